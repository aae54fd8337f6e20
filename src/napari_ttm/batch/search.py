"""One template or several, sought in one tomogram, as `match` and `batch` both do it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_ttm.errors import InputError, blamed_on, warn
from napari_ttm.io.names import kind_name, portable
from napari_ttm.io.templates import load_template
from napari_ttm.io.volumes import on_grid_of, read_as_stored, read_mask
from napari_ttm.matching import pipeline
from napari_ttm.matching.decision.selection import expected_false, select
from napari_ttm.matching.pooling.shared import Shared
from napari_ttm.matching.result import MatchResult, Progress
from napari_ttm.matching.workers import single_threaded_blas
from napari_ttm.picks import Picks, concatenate
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

Templates = Mapping[str, TensorialTemplate]
Results = Mapping[str, MatchResult]
"""By kind."""


@dataclass(frozen=True)
class Lineup:
    """The templates of a search, as the user named them, by kind."""

    sources: dict[str, str]
    competitors: tuple[str, ...] = ()

    @classmethod
    def of(cls, templates: Sequence[str], competitors: Sequence[str] = ()) -> Lineup:
        """A competitor may also be among `templates`; it then only competes."""
        sources: dict[str, str] = {}
        for source in (*templates, *(c for c in competitors if c not in templates)):
            kind = kind_name(source)
            if twin := next((k for k in sources if k.casefold() == kind.casefold()), None):
                raise InputError(
                    f"The templates {sources[twin]} and {source} have the same name, {kind}, "
                    "which their picks would carry; rename one.",
                    "template",
                )
            sources[kind] = source
        lineup = cls(sources, tuple(map(kind_name, competitors)))
        if not lineup.sought:
            raise InputError("Every template is a competitor; leave one out.", "competitor")
        return lineup

    @property
    def sought(self) -> list[str]:
        """The kinds whose picks are wanted."""
        return [kind for kind in self.sources if kind not in self.competitors]

    def file_for(self, kind: str, stem: Path, suffix: str) -> Path:
        """STEM.SUFFIX, or with several kinds STEM.KIND.SUFFIX."""
        middle = f".{portable(kind)}" if len(self.sought) > 1 else ""
        return stem.with_name(stem.name + middle + suffix)

    def load(self, voxel_size: float, settings: Settings) -> Templates:
        """Build each template. The settings apply to all; a .ttm file brings its own."""
        templates = {}
        for kind, source in self.sources.items():
            try:
                with single_threaded_blas():
                    templates[kind] = load_template(source, voxel_size, settings)
            except InputError as error:
                if len(self.sources) == 1:
                    raise
                own = (
                    " Settings apply to every template, unless it is a .ttm file with its own."
                )
                hint = own * (
                    error.field in ("symmetry", "template_mask", "template_voxel_size")
                )
                raise InputError(f"{kind}: {error}{hint}", error.field) from error
        return templates


def check_fit(tomogram: Volume, templates: Templates) -> None:
    """A particle that is larger than the tomogram is most likely a slip."""
    longest = max(tomogram.shape)
    for kind, template in templates.items():
        message = (
            f"The template {kind} is {2 * template.radius:.0f} voxels across, and the tomogram "
            f"at most {longest}; check that the two are not swapped, and both voxel sizes."
        )
        if template.radius > longest:
            raise InputError(message, "template")
        if template.radius > 0.75 * longest:
            warn(message)


def read_limits(tomogram: Path, mask: Path | None, membranes: Path | None) -> dict[str, Any]:
    """The volumes that say where to search, as keywords of `search`."""
    limits: dict[str, Volume] = {}
    with blamed_on("mask"):
        limits |= {"mask": on_grid_of(tomogram, read_mask(mask))} if mask else {}
    with blamed_on("membranes"):
        if membranes:
            limits["membranes"] = on_grid_of(tomogram, read_as_stored(membranes))
    return limits


def search(
    tomogram: Volume,
    name: str,
    templates: Templates,
    competitors: Sequence[str],
    settings: Settings,
    report: Callable[[Progress], None],
    shared: Mapping[str, Shared] | None = None,
    **limits: Any,
) -> Results:
    """The result of each kind that is sought, with `name` as the tomogram's."""
    named, lent, only = templates, shared or {}, ""
    if len(templates) == 1:  # its picks have no kind
        (only,) = templates
        named, lent = {"": templates[only]}, {"": lent[only]} if lent else {}
    reports = pipeline.iter_match_shared(
        tomogram, named, settings, lent, competitors=competitors, **limits
    )
    latest = {}
    with closing(reports):
        for progress in reports:
            report(progress)
            latest[only or progress.kind] = progress
    results = {kind: latest[kind].result for kind in templates if kind not in competitors}
    return {kind: renamed(result, name) for kind, result in results.items() if result}


def renamed(result: MatchResult, name: str) -> MatchResult:
    """The result, with `name` as its tomogram's."""
    return replace(result, candidates=replace(result.candidates, tomogram_name=name))


def picks_of(results: Results) -> tuple[Picks, float | None]:
    """All kinds' picks, best first, and how many are expected to be false."""
    parts = [select(result) for result in results.values()]
    false = [expected_false(part) for part in parts if len(part)]
    known = [count for count in false if count is not None]
    return concatenate(parts).best_first(), sum(known) if known and known == false else None
