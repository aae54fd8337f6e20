"""The one pipeline, which the plugin, the command line and batches all drive."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator, Iterator
from functools import cache, partial

import numpy as np

from napari_ttm.matching.decision.contrast import SIGNS
from napari_ttm.matching.job import Job
from napari_ttm.matching.paper.method import PaperMethod
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.result import MatchResult, Progress
from napari_ttm.matching.tomogram.area import SearchArea
from napari_ttm.matching.workers import Workers, single_threaded_blas
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Region, Volume

_PREPARED = 0.05  # of the work
_PEAK_BATCHES = 20


def match(
    tomogram: Volume,
    template: Volume | TensorialTemplate,
    settings: Settings | None = None,
    *,
    mask: Volume | None = None,
    region: Region | None = None,
    frobenius: bool = True,
) -> MatchResult:
    """Find a template in a tomogram; `select` then makes picks from the result.

    Parameters
    ----------
    mask : with the tomogram's shape; particles are sought where it is positive.
    region : zyx slices of the tomogram, to which the search is limited.
    frobenius : whether to keep the map, which takes four bytes a voxel.
    """
    reports = iter_match(
        tomogram, template, settings, mask=mask, region=region, frobenius=frobenius
    )
    result = deque(reports, maxlen=1)[0].result
    assert result is not None
    return result


def iter_match(
    tomogram: Volume,
    template: Volume | TensorialTemplate,
    settings: Settings | None = None,
    *,
    mask: Volume | None = None,
    region: Region | None = None,
    frobenius: bool = True,
) -> Generator[Progress, None, None]:
    """As `match`, but report several times a second. Closing the generator cancels."""
    settings = settings or Settings()
    with single_threaded_blas(), Workers(settings.threads or usable_cores()) as workers:

        def prepare() -> Job:
            area = SearchArea(tomogram.shape, mask, region)
            return Job(tomogram, template, settings, area, frobenius)

        job = yield from workers.one(prepare, Progress("Preparing", 0.0))
        for _ in workers.each(lambda step: step(workers.checkpoint), job.last_preparations()):
            yield Progress("Preparing", _PREPARED / 2)
        if isinstance(job.method, PaperMethod):
            peaks = yield from _scan_blocks(job, 0.5, has_poses=False)
            found = yield from _orient_peaks(job, job.method, peaks, workers)
        else:
            found = yield from _scan_blocks(job, 1.0, has_poses=True)
    result = job.result(found, complete=True)
    yield Progress("Done", 1.0, lambda: result)


def _scan_blocks(job: Job, end: float, has_poses: bool) -> Generator[Progress, None, Poses]:
    """Scan every block, as the work goes from `_PREPARED` to `end`."""
    parts: dict[int, Poses] = {}
    with Workers(job.block_threads) as workers:
        scan = partial(job.scan, checkpoint=workers.checkpoint)
        for finished in workers.each(scan, job.blocks):
            parts |= finished
            fraction = _PREPARED + (end - _PREPARED) * len(parts) / len(job.blocks)
            if not finished:
                yield Progress("Matching", fraction)
                continue
            result = _so_far(job, parts if has_poses else {})
            for index in finished:
                yield Progress("Matching", fraction, result, job.box(job.blocks[index]))
    return _joined(parts)


def _orient_peaks(
    job: Job, method: PaperMethod, peaks: Poses, workers: Workers
) -> Generator[Progress, None, Poses]:
    voxels = float(np.prod([part.stop - part.start for part in job.area.bounds]))
    centres, orienter = yield from workers.one(
        lambda: (method.merge(peaks, voxels), method.orienter), Progress("Merging", 0.5)
    )

    def poses(batch: np.ndarray) -> Iterator[Poses]:
        for peak in batch:
            workers.checkpoint()
            yield Poses.of([orienter.orient(peak, SIGNS[job.contrast])])

    parts: dict[int, Poses] = {}
    batches = np.array_split(centres, _PEAK_BATCHES)
    for finished in workers.each(lambda b: Poses.best_first(poses(b)), batches):
        parts |= finished
        result = _so_far(job, parts) if finished else None
        yield Progress("Finding rotations", 0.5 + 0.5 * len(parts) / len(batches), result)
    return _joined(parts)


def _so_far(job: Job, parts: dict[int, Poses]) -> Callable[[], MatchResult]:
    """A partial result, which is put together only if someone looks at it."""
    done = dict(parts)
    return cache(lambda: job.result(_joined(done), complete=False))


def _joined(parts: dict[int, Poses]) -> Poses:
    """In an order that does not depend on which thread finished first."""
    return Poses.best_first(parts[index] for index in sorted(parts))
