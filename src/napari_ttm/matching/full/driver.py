"""A match by the method "full", in the steps of docs/method.md."""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from napari_ttm.matching.assemblies.matcher import Search
from napari_ttm.matching.assemblies.recognition import recognise
from napari_ttm.matching.assemblies.stage import assemble
from napari_ttm.matching.decision.competition import SearchedKind, compete
from napari_ttm.matching.decision.verdict import Verdict
from napari_ttm.matching.full.template_search import TemplateSearch
from napari_ttm.matching.full.working_grid import on_working_grids
from napari_ttm.matching.membranes.surface import trace_surface
from napari_ttm.matching.notes import unused_notes
from napari_ttm.matching.pooling.shared import Shared
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.result import MatchResult, Progress, name_aids
from napari_ttm.matching.schedule import Schedule, bytes_per_voxel
from napari_ttm.matching.tomogram.area import AreaPart, SearchArea
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.workers import Workers
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_PREPARED, _SCANNED = 0.05, 0.95  # of the work
Found = dict[str, dict[int, Poses | None]]
"""By kind, then by block."""
Verdicts = dict[str, tuple[Verdict, np.ndarray]]
"""By kind, each with the runner-up at its poses."""
Reports = Generator[Progress, None, None]


class FullMatch:
    """Making one prepares the match, and `run` does it.

    What a data set has `shared` takes the place of the pilots of the kinds that it names.
    """

    def __init__(
        self,
        tomogram: Volume,
        templates: Mapping[str, TensorialTemplate],
        competitors: Collection[str],
        settings: Settings,
        area: SearchArea,
        frobenius: bool,
        membranes: Volume | None,
        workers: Workers,
        shared: Mapping[str, Shared] | None = None,
    ) -> None:
        self._settings, self._area, self._workers = settings, area, workers
        self._sought = [kind for kind in templates if kind not in competitors]
        self._repeats = {
            kind: repeat
            for kind in self._sought
            if (repeat := recognise(templates[kind], settings.assembly))
        }
        self._lone = [kind for kind in self._sought if kind not in self._repeats]
        self._surface = None
        if membranes is not None:
            label = settings.membrane_label
            self._surface = trace_surface(membranes, tomogram, label, workers.checkpoint)

        # Steps 1 and 2: choose the grid, and run a pilot. The largest particle goes first,
        # since it is the likeliest to settle the contrast for all.
        self._searches: dict[str, TemplateSearch] = {}
        contrast = settings.contrast
        for kind, working in on_working_grids(tomogram, templates, settings).items():
            # An assembly is sought everywhere, and kept where it lies on the membranes.
            surface = self._surface if kind in self._lone else None
            search = self._searches[kind] = TemplateSearch(
                templates[kind], working, (shared or {}).get(kind, contrast),
                surface, frobenius and kind in self._sought, workers.checkpoint,
                self._repeats.get(kind),
            )  # fmt: skip
            if search.calibration.count:
                contrast = search.calibration.contrast
        self._found: Found = {kind: {} for kind in self._searches}

    @property
    def searches(self) -> Mapping[str, TemplateSearch]:
        """Each template's, as prepared."""
        return self._searches

    def run(self) -> Reports:
        """The last report of each kind that is sought has its complete result."""
        kinds, step = list(self._searches), self._workers.one
        edges = np.linspace(_PREPARED, _SCANNED, self._settings.rounds + 1).tolist()
        for number, (start, end) in enumerate(pairwise(edges), start=1):
            if number > 1:
                averaging = partial(self._take_averages, kinds, number)
                kinds = yield from step(averaging, Progress("Averaging", start))
            # Steps 3 to 6, block by block: the field, the sweep, the polish and the artefacts.
            yield from self._scan(kinds, start, end)

        # Steps 7 and 8: decide, and measure the completeness. Where particles turn out to
        # be weaker than the pilot's, search again down to the noise.
        checking = Progress("Checking", _SCANNED)
        verdicts = yield from step(partial(self._decide_and_plant, self._lone), checking)
        if again := [kind for kind in self._lone if self._searches[kind].lower_floor()]:
            yield from self._scan(again, _SCANNED, _SCANNED)
            verdicts = yield from step(partial(self._decide_and_plant, again), checking)

        results = yield from step(partial(self._results, verdicts, True), checking)

        # Step 9: grow filaments and lattices from the poses of their repeats.
        for kind in self._repeats:
            assembling = partial(self._assemble, kind, results)
            results[kind] = yield from step(assembling, Progress("Assembling", _SCANNED))
        for kind in self._sought:
            yield Progress("Done", 1.0, partial(results.__getitem__, kind), kind=kind)

    def _take_averages(self, kinds: list[str], number: int) -> list[str]:
        """Those of `kinds` that have a new template for round `number`."""
        verdicts, renewed = self._decide(self._found), []
        for kind in (kind for kind in kinds if kind in self._sought):
            search = self._searches[kind]
            picks = verdicts[kind][0].particles(search.rules.exclusion)
            if search.take_average(picks, number, self._workers.checkpoint):
                renewed.append(kind)
        return renewed

    def _scan(self, kinds: list[str], start: float, end: float) -> Reports:
        """Templates on one grid share the reading of each block, and its transform."""
        groups: dict[int, list[str]] = {}
        for kind in kinds:
            groups.setdefault(id(self._searches[kind].conditioning), []).append(kind)
            self._found[kind] = {}
        edges = np.linspace(start, end, len(groups) + 1).tolist()
        for group, (first, last) in zip(groups.values(), pairwise(edges), strict=True):
            yield from self._scan_grid(group, first, last)

    def _scan_grid(self, kinds: list[str], start: float, end: float) -> Reports:
        searches, found = {kind: self._searches[kind] for kind in kinds}, self._found
        own = [search.blocks for search in searches.values()]
        conditioning, bands = own[0].conditioning, [each.band for each in own]
        schedule = Schedule(
            conditioning.reader,
            self._area,
            max(each.halo for each in own),
            max(bytes_per_voxel(each.modes, each.step) for each in own) + 4 * (len(kinds) - 1),
            self._settings,
        )

        def scan(
            block: Block, part: AreaPart, checkpoint: Callable[[], None]
        ) -> dict[str, Poses]:
            spectrum = conditioning.transform(block.corner, block.shape, bands)
            return {
                kind: search.scan(block, spectrum, part, schedule.box(block), checkpoint)
                for kind, search in searches.items()
            }

        for finished in schedule.scan(scan):
            for kind in kinds:
                news = {
                    i: None if poses is None else poses[kind] for i, poses in finished.items()
                }
                found[kind] = found[kind] | news
            fraction = start + (end - start) * len(found[kinds[0]]) / len(schedule.blocks)
            # Partial results are put together only if someone looks at them.
            so_far = cache(partial(self._partial_results, dict(found)))
            shown = [(i, kind) for i in finished for kind in kinds if kind in self._sought]
            if not shown:
                yield Progress("Matching", fraction)
            for index, kind in shown:
                gather = partial(_one_of, so_far, kind)
                yield Progress(
                    "Matching", fraction, gather, schedule.box(schedule.blocks[index]), kind
                )

    def _decide(self, found: Found) -> Verdicts:
        searched = {
            kind: SearchedKind(
                Poses.in_order(found[kind]),
                search.rules,
                search.blocks.model,
                search.blocks.reader.binning,
            )
            for kind, search in self._searches.items()
        }
        return compete(searched)

    def _decide_and_plant(self, kinds: list[str]) -> Verdicts:
        verdicts = self._decide(self._found)
        for kind in kinds:
            self._searches[kind].plant(verdicts[kind][0], self._workers.checkpoint)
        return verdicts

    def _assemble(self, kind: str, results: dict[str, MatchResult]) -> MatchResult:
        own = self._searches[kind]
        search = Search(
            own.conditioning, own.band, own.sign, own.blocks.search.contestants,
            own.rules.deviation, self._area, self._workers.checkpoint,
        )  # fmt: skip
        numbered = max(int(r.candidates.assembly.max(initial=0)) for r in results.values())
        poses, repeat = Poses.in_order(self._found[kind]), self._repeats[kind]
        return assemble(results[kind], poses, repeat, search, self._surface, numbered)

    def _partial_results(self, found: Found) -> dict[str, MatchResult]:
        return self._results(self._decide(found), complete=False)

    def _results(self, verdicts: Verdicts, complete: bool) -> dict[str, MatchResult]:
        results = {}
        for kind, (verdict, runner_up) in verdicts.items():
            decided = complete and kind not in self._repeats
            rivals = (other for other in self._searches if other != kind)
            own = self._searches[kind].result(
                verdict, kind, runner_up, decided, self._area.voxels
            )
            results[kind] = replace(
                own,
                notes=(*own.notes, *unused_notes(self._settings, self._repeats.get(kind))),
                aids=name_aids(self._area.is_masked, self._surface is not None, rivals),
            )
        return results


def _one_of(results: Callable[[], dict[str, MatchResult]], kind: str) -> MatchResult:
    return results()[kind]
