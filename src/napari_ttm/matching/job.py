"""A match by the method "full": one template or several, in one round or more."""

from __future__ import annotations

from collections.abc import Callable, Collection, Generator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from napari_ttm.matching.assemblies.matcher import Search
from napari_ttm.matching.assemblies.recognition import recognise
from napari_ttm.matching.assemblies.stage import assemble
from napari_ttm.matching.decision.competition import Entrant, compete
from napari_ttm.matching.decision.contrast import SIGNS
from napari_ttm.matching.decision.verdict import Verdict
from napari_ttm.matching.membranes.surface import trace_surface
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.result import MatchResult, Progress, name_aids
from napari_ttm.matching.schedule import Schedule, bytes_per_voxel
from napari_ttm.matching.template_search import TemplateSearch
from napari_ttm.matching.tomogram.area import AreaPart, SearchArea
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.conditioning import binning_for, condition
from napari_ttm.matching.workers import Workers
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_PREPARED = 0.05  # of the work
Found = dict[str, dict[int, Poses | None]]
"""By kind, then by block."""


class FullJob:
    """Making one prepares the match, and `run` does it.

    Templates that need the same binning share the reading of each block and its transform.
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
    ) -> None:
        self._settings, self._area, self._workers = settings, area, workers
        surface = None
        if membranes is not None:
            surface = trace_surface(
                membranes, tomogram, settings.membrane_label, workers.checkpoint
            )
        self._on_membranes = surface is not None
        self._sought = [kind for kind in templates if kind not in competitors]
        self._surface = surface
        self._repeats = {
            kind: repeat
            for kind in self._sought
            if (repeat := recognise(templates[kind], settings.assembly))
        }
        groups: dict[int, list[str]] = {}
        # The largest particle is the likeliest to settle the contrast for all.
        for kind in sorted(templates, key=lambda kind: -templates[kind].envelope.sum()):
            groups.setdefault(binning_for(tomogram, templates[kind], settings), []).append(kind)
        self._groups = list(groups.values())
        self._searches: dict[str, TemplateSearch] = {}
        contrast = settings.contrast
        for kinds in self._groups:
            conditioning, working = condition(tomogram, [templates[k] for k in kinds], settings)
            for kind, own in zip(kinds, working, strict=True):
                sought = kind in self._sought
                # An assembly is sought everywhere, and kept where it lies on the membranes.
                band = surface if sought and kind not in self._repeats else None
                search = self._searches[kind] = TemplateSearch(
                    conditioning, templates[kind], own, contrast, band,
                    frobenius and sought, workers.checkpoint,
                )  # fmt: skip
                if search.calibration.density:
                    contrast = search.calibration.contrast

    def run(self) -> Generator[Progress, None, None]:
        """The last report of each kind that is sought has its complete result."""
        found: Found = {kind: {} for kind in self._searches}
        groups, rounds = self._groups, self._settings.rounds
        for number in range(1, rounds + 1):
            share = (1 - _PREPARED) / rounds
            start = _PREPARED + (number - 1) * share
            if number > 1:
                averaging = partial(self._take_averages, found, groups, number)
                groups = yield from self._workers.one(averaging, Progress("Averaging", start))
            edges = np.linspace(start, start + share, len(groups) + 1).tolist()
            for kinds, (first, last) in zip(groups, pairwise(edges), strict=True):
                yield from self._scan(kinds, found, first, last)
        results = self._results(found, complete=True)
        for kind in self._repeats:
            assembling = partial(self._assemble, kind, found, results)
            results[kind] = yield from self._workers.one(
                assembling, Progress("Assembling", 0.99)
            )
        for kind in self._sought:
            yield Progress("Done", 1.0, partial(results.__getitem__, kind), kind=kind)

    def _assemble(
        self, kind: str, found: Found, results: dict[str, MatchResult]
    ) -> MatchResult:
        own = self._searches[kind]
        search = Search(
            own.conditioning, own.calibration.band, SIGNS[own.calibration.contrast],
            own.method.search.contestants, own.rules.deviation, self._area,
            self._workers.checkpoint,
        )  # fmt: skip
        numbered = max(int(r.candidates.assembly.max(initial=0)) for r in results.values())
        poses, repeat = Poses.in_order(found[kind]), self._repeats[kind]
        return assemble(results[kind], poses, repeat, search, self._surface, numbered)

    def _take_averages(
        self, found: Found, groups: list[list[str]], number: int
    ) -> list[list[str]]:
        """The kinds of `groups` that have a new template; what they had found is cleared."""
        verdicts, renewed = self._verdicts(found), []
        for kind in (kind for kinds in groups for kind in kinds if kind in self._sought):
            search = self._searches[kind]
            picks = verdicts[kind][0].particles(search.rules.exclusion)
            if search.take_average(picks, number, self._workers.checkpoint):
                renewed.append(kind)
                found[kind] = {}
        return [some for kinds in groups if (some := [k for k in kinds if k in renewed])]

    def _scan(
        self, kinds: list[str], found: Found, start: float, end: float
    ) -> Generator[Progress, None, None]:
        searches = {kind: self._searches[kind] for kind in kinds}
        methods = [search.method for search in searches.values()]
        conditioning, bands = searches[kinds[0]].conditioning, [m.band for m in methods]
        schedule = Schedule(
            conditioning.reader,
            self._area,
            max(method.halo for method in methods),
            max(bytes_per_voxel(m.modes, m.step) for m in methods) + 4 * (len(kinds) - 1),
            self._settings,
        )

        def scan(
            block: Block, part: AreaPart, checkpoint: Callable[[], None]
        ) -> dict[str, Poses]:
            spectrum = conditioning.transform(block.corner, block.shape, bands)
            box = schedule.box(block)
            return {
                kind: search.scan(
                    block,
                    spectrum if kind == kinds[-1] else spectrum.copy(),
                    part,
                    box,
                    checkpoint,
                )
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
            so_far = cache(partial(self._results, dict(found), complete=False))
            shown = [(i, kind) for i in finished for kind in kinds if kind in self._sought]
            if not shown:
                yield Progress("Matching", fraction)
            for index, kind in shown:
                gather = partial(_one_of, so_far, kind)
                yield Progress(
                    "Matching", fraction, gather, schedule.box(schedule.blocks[index]), kind
                )

    def _verdicts(self, found: Found) -> dict[str, tuple[Verdict, np.ndarray]]:
        entrants = {
            kind: Entrant(
                Poses.in_order(found[kind]),
                search.rules,
                search.method.model,
                search.method.reader.binning,
            )
            for kind, search in self._searches.items()
        }
        return compete(entrants)

    def _results(self, found: Found, complete: bool) -> dict[str, MatchResult]:
        results = {}
        for kind, (verdict, runner_up) in self._verdicts(found).items():
            rivals = (other for other in self._searches if other != kind)
            results[kind] = replace(
                self._searches[kind].result(
                    verdict, kind, runner_up, complete and kind not in self._repeats
                ),
                aids=name_aids(self._area.is_masked, self._on_membranes, rivals),
            )
        return results


def _one_of(results: Callable[[], dict[str, MatchResult]], kind: str) -> MatchResult:
    return results()[kind]
