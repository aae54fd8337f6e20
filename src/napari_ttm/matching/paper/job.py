"""A match by one of the paper's methods: peaks block by block, then a pose at each."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from functools import cache, partial

import numpy as np

from napari_ttm.matching.decision.contrast import SIGNS, Contrast
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.field.frobenius import full_size_map
from napari_ttm.matching.field.tensor_field import MapParts
from napari_ttm.matching.full.pilot import run_pilot
from napari_ttm.matching.full.working_grid import on_working_grid
from napari_ttm.matching.notes import method_notes, reading_notes
from napari_ttm.matching.paper.method import PaperMethod
from napari_ttm.matching.poses import SAME_PARTICLE, Poses
from napari_ttm.matching.result import MatchResult, Progress, name_aids
from napari_ttm.matching.schedule import Schedule, bytes_per_voxel
from napari_ttm.matching.tomogram.area import AreaPart, SearchArea
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.workers import Workers
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_PREPARED, _SCANNED = 0.05, 0.5  # of the work
_PEAK_BATCHES = 20


class PaperJob:
    """Making one prepares the match, and `run` does it."""

    def __init__(
        self,
        tomogram: Volume,
        template: TensorialTemplate,
        settings: Settings,
        area: SearchArea,
        frobenius: bool,
        workers: Workers,
    ) -> None:
        self._tomogram, self._template, self._settings = tomogram, template, settings
        self._area, self._workers = area, workers
        self._method = method = PaperMethod(tomogram, template, settings)
        self._notes = method_notes(template, settings, 1)
        self._map = np.zeros(tomogram.shape, dtype=np.float32) if frobenius else None
        voxel_bytes = bytes_per_voxel(method.modes, method.step)
        self._schedule = Schedule(method.reader, area, method.halo, voxel_bytes, settings)
        method.kernels(self._schedule.blocks[0].shape)
        if settings.contrast == "auto":
            working = on_working_grid(tomogram, template, settings)
            pilot = run_pilot(working, "auto", workers.checkpoint)
            self._contrast: Contrast = pilot.contrast
            self._notes.insert(0, pilot.notes[0])
        else:
            self._contrast = settings.contrast

    def run(self, kind: str) -> Generator[Progress, None, None]:
        """The last report's result is complete."""
        peaks, schedule = dict[int, Poses | None](), self._schedule
        workers = self._workers
        nothing = cache(partial(self._result, {}, False))
        for finished in schedule.scan(self._scan):
            peaks |= finished
            fraction = _PREPARED + (_SCANNED - _PREPARED) * len(peaks) / len(schedule.blocks)
            if not finished:
                yield Progress("Matching", fraction)
            for index in finished:
                yield Progress(
                    "Matching", fraction, nothing, schedule.box(schedule.blocks[index]), kind
                )

        voxels = float(np.prod([part.stop - part.start for part in self._area.bounds]))
        centres, orienter = yield from workers.one(
            lambda: (self._method.merge(Poses.in_order(peaks), voxels), self._method.orienter),
            Progress("Merging", _SCANNED),
        )

        def poses(batch: np.ndarray) -> Iterator[Poses]:
            for peak in batch:
                workers.checkpoint()
                yield Poses.of([orienter.orient(peak, SIGNS[self._contrast])])

        parts: dict[int, Poses | None] = {}
        batches = np.array_split(centres, _PEAK_BATCHES)
        for done in workers.each(lambda batch: Poses.best_first(poses(batch)), batches):
            parts |= done
            fraction = _SCANNED + (1 - _SCANNED) * len(parts) / len(batches)
            so_far = cache(partial(self._result, dict(parts), False)) if done else None
            yield Progress("Finding rotations", fraction, so_far, kind=kind)
        result = self._result(parts, True)
        yield Progress("Done", 1.0, lambda: result, kind=kind)

    def _scan(self, block: Block, part: AreaPart, checkpoint: Callable[[], None]) -> Poses:
        method, box = self._method, self._schedule.box(block)

        def show(field: MapParts, whole: np.ndarray) -> None:
            part.paste(full_size_map(field, block, method.reader, method.step), box, whole)

        shown = None if self._map is None else partial(show, whole=self._map)
        return method.scan(block, part, checkpoint, shown)

    def _result(self, parts: dict[int, Poses | None], complete: bool) -> MatchResult:
        found, template = Poses.in_order(parts), self._template
        distinct = found[exclude(found.centres, template.exclusion_radius)]
        judgement = self._method.judge(distinct.scores, distinct.centres)
        found = found[exclude(found.centres, SAME_PARTICLE)]
        return MatchResult(
            candidates=found.to_picks(template.offset, self._tomogram),
            frobenius=self._map,
            suggested_threshold=judgement.threshold,
            exclusion_distance=template.exclusion_radius * template.voxel_size,
            contrast=self._contrast,
            settings=self._settings,
            notes=(
                *self._notes,
                *reading_notes(self._method.reader),
                *judgement.notes * complete,
            ),
            complete=complete,
            detected=judgement.detected,
            aids=name_aids(self._area.is_masked),
        )
