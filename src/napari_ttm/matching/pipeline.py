"""The one pipeline, which the plugin, the command line and batches all drive."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from contextlib import contextmanager

from napari_ttm.errors import InputError
from napari_ttm.matching.first_run import compile_loops
from napari_ttm.matching.full.driver import FullMatch
from napari_ttm.matching.full.template_search import TemplateSearch
from napari_ttm.matching.inputs import built_for, with_voxel_size
from napari_ttm.matching.pooling.shared import Shared
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.result import MatchResult, Progress
from napari_ttm.matching.tomogram.area import SearchArea
from napari_ttm.matching.workers import Workers, single_threaded_blas
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Region, Volume

Template = Volume | TensorialTemplate


def match(
    tomogram: Volume,
    template: Template,
    settings: Settings | None = None,
    *,
    mask: Volume | None = None,
    region: Region | None = None,
    frobenius: bool = True,
    membranes: Volume | None = None,
) -> MatchResult:
    """Find a template in a tomogram; `select` then makes picks from the result.

    Parameters
    ----------
    mask : with the tomogram's shape; particles are sought where it is positive.
    region : zyx slices of the tomogram, to which the search is limited.
    frobenius : whether to keep the map, which takes four bytes a voxel.
    membranes : a segmentation with the tomogram's shape. The template's voxel n // 2 is
        then sought in a membrane, with its z axis along the normal.
    """
    reports = iter_match(
        tomogram,
        template,
        settings,
        mask=mask,
        region=region,
        frobenius=frobenius,
        membranes=membranes,
    )
    result = deque(reports, maxlen=1)[0].result
    assert result is not None
    return result


def iter_match(
    tomogram: Volume,
    template: Template,
    settings: Settings | None = None,
    *,
    mask: Volume | None = None,
    region: Region | None = None,
    frobenius: bool = True,
    membranes: Volume | None = None,
) -> Generator[Progress, None, None]:
    """As `match`, but report several times a second. Closing the generator cancels."""
    return iter_match_together(
        tomogram,
        {"": template},
        settings,
        mask=mask,
        region=region,
        frobenius=frobenius,
        membranes=membranes,
    )


def match_together(
    tomogram: Volume,
    templates: Mapping[str, Template],
    settings: Settings | None = None,
    *,
    competitors: Collection[str] = (),
    mask: Volume | None = None,
    region: Region | None = None,
    frobenius: bool = True,
    membranes: Volume | None = None,
) -> dict[str, MatchResult]:
    """Find several templates, by name, which compete for each piece of density.

    Each gets its own result, threshold and error rate, except those named in
    `competitors`, which only take their places from the others, and are sought
    everywhere even with `membranes`. The other arguments are those of `match`.
    """
    reports = iter_match_together(
        tomogram, templates, settings, competitors=competitors, mask=mask, region=region,
        frobenius=frobenius, membranes=membranes,
    )  # fmt: skip
    last = {report.kind: report for report in reports}
    return {
        kind: result for kind in templates if kind in last and (result := last[kind].result)
    }


def iter_match_together(
    tomogram: Volume,
    templates: Mapping[str, Template],
    settings: Settings | None = None,
    *,
    competitors: Collection[str] = (),
    mask: Volume | None = None,
    region: Region | None = None,
    frobenius: bool = True,
    membranes: Volume | None = None,
) -> Generator[Progress, None, None]:
    """As `match_together`, with reports; each kind's last one has its complete result."""
    return iter_match_shared(
        tomogram, templates, settings or Settings(), {}, competitors=competitors, mask=mask,
        region=region, frobenius=frobenius, membranes=membranes,
    )  # fmt: skip


def iter_match_shared(
    tomogram: Volume,
    templates: Mapping[str, Template],
    settings: Settings,
    shared: Mapping[str, Shared],
    *,
    competitors: Collection[str] = (),
    mask: Volume | None = None,
    region: Region | None = None,
    frobenius: bool = True,
    membranes: Volume | None = None,
) -> Generator[Progress, None, None]:
    """As `iter_match_together`, with what a data set has learnt of each kind."""
    _check_request(templates, competitors, settings, membranes)
    with single_threaded_blas(), Workers(settings.threads or usable_cores()) as workers:

        def prepare() -> Generator[Progress, None, None]:
            area = SearchArea(tomogram.shape, mask, region)
            scaled = with_voxel_size(tomogram, settings)
            if settings.method == "full" and settings.threads != 1:
                compile_loops(workers.checkpoint)
            built = {kind: built_for(scaled, own, settings) for kind, own in templates.items()}
            if settings.method == "full":
                return FullMatch(
                    scaled, built, competitors, settings, area, frobenius, membranes, workers,
                    shared,
                ).run()  # fmt: skip
            from napari_ttm.matching.paper.job import PaperJob  # slow to import

            ((kind, only),) = built.items()
            return PaperJob(scaled, only, settings, area, frobenius, workers).run(kind)

        reports = yield from workers.one(prepare, Progress("Preparing", 0.0))
        yield from reports


@contextmanager
def prepared_searches(
    tomogram: Volume,
    templates: Mapping[str, Template],
    settings: Settings,
    shared: Mapping[str, Shared],
    competitors: Collection[str],
    membranes: Volume | None,
    report: Callable[[], None],
) -> Iterator[Mapping[str, TemplateSearch]]:
    """The searches of the method "full" after their pilots. `report` is called often."""
    with single_threaded_blas(), Workers(1) as workers:

        def prepare() -> FullMatch:
            scaled, area = (
                with_voxel_size(tomogram, settings),
                SearchArea(tomogram.shape, None, None),
            )
            if settings.threads != 1:
                compile_loops(workers.checkpoint)
            built = {kind: built_for(scaled, own, settings) for kind, own in templates.items()}
            return FullMatch(
                scaled, built, competitors, settings, area, False, membranes, workers, shared
            )

        for finished in workers.each(lambda _: prepare(), [None]):
            report()
            if finished:
                yield finished[0].searches


def _check_request(
    templates: Mapping[str, Template],
    competitors: Collection[str],
    settings: Settings,
    membranes: Volume | None,
) -> None:
    if unknown := set(competitors) - set(templates):
        raise InputError(
            f"The competitor {min(unknown)!r} is not among the templates; add it to them.",
            "template",
        )
    if not set(templates) - set(competitors):
        raise InputError(
            "There is no template to find; give one that is no competitor.", "template"
        )
    if len(templates) > 1 and not all(templates):
        raise InputError("One of the templates has no name; give each its own.", "template")
    needs = {
        "several templates": len(templates) > 1,
        "membranes": membranes is not None,
        "a second round": settings.rounds > 1,
        "filaments or lattices": settings.assembly in ("filament", "lattice"),
    }
    for what, wanted in needs.items():
        if wanted and settings.method != "full":
            raise InputError(
                f"Method {settings.method} cannot use {what}; choose full.", "method"
            )
