"""The work on one tomogram, on whichever machine. None of it returns a tomogram or a map."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from napari_ttm.batch.search import Results, Templates, read_limits, search
from napari_ttm.batch.tasks import Task
from napari_ttm.io.volumes import read_tomogram, write_volume
from napari_ttm.matching.pipeline import prepared_searches
from napari_ttm.matching.pooling.average import PickSums
from napari_ttm.matching.pooling.calibration import Trial
from napari_ttm.matching.pooling.shared import Shared
from napari_ttm.picks import Picks
from napari_ttm.volume import Volume


@dataclass(frozen=True)
class Order:
    """A task with all that it needs. Mappings are by kind.

    Attributes
    ----------
    maps : where the Frobenius maps go.
    job : "match" gives `Results`, "pilot" a `Trial` of each kind, and "sum" `PickSums`.
    shared : what the data set has learnt, if it is pooled.
    picks : to sum, each with the `grid` of `PickSums.of`.
    """

    task: Task
    templates: Templates
    competitors: tuple[str, ...]
    maps: Mapping[str, Path]
    job: Literal["match", "pilot", "sum"] = "match"
    shared: Mapping[str, Shared] = field(default_factory=dict)
    picks: Mapping[str, tuple[Picks, tuple[float, int]]] = field(default_factory=dict)


def run_order(order: Order, threads: int, report: Callable[[float], None]) -> Mapping[str, Any]:
    """Do the order's job; `report` is called often, with the share that is done."""
    task = order.task
    tomogram, _ = read_tomogram(
        task.tomogram, task.settings.voxel_size, task.metadata.other_half
    )
    limits = read_limits(task.tomogram, task.mask, task.membranes)
    settings = replace(task.settings, threads=threads)
    if order.shared:  # its rounds are the data set's
        settings = replace(settings, rounds=1)
    if order.job == "match":
        results = search(
            tomogram, task.name, order.templates, order.competitors, settings,
            lambda progress: report(progress.fraction), order.shared, region=task.region,
            frobenius=task.frobenius, **limits,
        )  # fmt: skip
        return _without_maps(order, results, tomogram)
    checkpoint = partial(report, 0.0)
    with prepared_searches(
        tomogram, order.templates, settings, order.shared, order.competitors,
        limits.get("membranes"), checkpoint,
    ) as searches:  # fmt: skip
        if order.job == "pilot":
            return {
                kind: Trial(
                    s.calibration, s.conditioning.voxel_size, s.conditioning.spectrum.skewness
                )
                for kind, s in searches.items()
            }
        return {
            kind: PickSums.of(
                picks,
                searches[kind].first_model,
                partial(searches[kind].patch, checkpoint),
                grid,
            )
            for kind, (picks, grid) in order.picks.items()
        }


def _without_maps(order: Order, results: Results, tomogram: Volume) -> Results:
    for kind, path in order.maps.items():
        write_volume(path, Volume(results[kind].frobenius, tomogram.voxel_size))
    asked = order.task.settings
    return {
        kind: replace(
            result,
            frobenius=None,
            settings=replace(result.settings, threads=asked.threads, rounds=asked.rounds),
        )
        for kind, result in results.items()
    }
