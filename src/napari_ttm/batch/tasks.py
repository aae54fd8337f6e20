"""What is to be done for each tomogram of a batch, and doing it."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io.text import Table, read_table
from napari_ttm.io.tilts import read_tilt_range
from napari_ttm.io.volumes import read_mask, read_tomogram, write_volume
from napari_ttm.matching.pipeline import iter_match
from napari_ttm.matching.result import MatchResult
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Region, Volume, name_of

_COLUMNS = ("tomogram", "tilt_min", "tilt_max", "tilt_file", "defocus", "mask")


@dataclass(frozen=True)
class Task:
    """One tomogram. `name` is its own among the batch's; paths are absolute."""

    tomogram: Path
    name: str
    settings: Settings
    mask: Path | None = None
    region: Region | None = None
    frobenius: bool = False


def plan_tasks(tomograms: Sequence[Path], common: Task, table: Path | None) -> list[Task]:
    """A copy of `common` for each distinct tomogram, changed by its row of `table`."""
    paths = list(dict.fromkeys(path.absolute() for path in tomograms))
    mask = common.mask and common.mask.absolute()
    tasks = [
        replace(common, tomogram=path, name=name, mask=mask)
        for path, name in zip(paths, _distinct_names(paths), strict=True)
    ]
    if table is None:
        return tasks
    with blamed_on("per_tomogram"):
        rows = read_table(table, ["tomogram"], width=len(_COLUMNS) + 1)
        if unknown := set(rows.header) - {*_COLUMNS, ""}:
            raise InputError(
                f"{table.name} has the unknown column {min(unknown)}; use "
                f"{', '.join(_COLUMNS)}."
            )
        return [_with_row(task, rows) for task in tasks]


def _distinct_names(paths: list[Path]) -> list[str]:
    """Stems; where two are alike, with the folder's name, and then with a digest."""
    names = [name_of(path) for path in paths]
    longer: list[Callable[[Path], str]] = [
        lambda path: f"{path.parent.name}_{name_of(path)}",
        lambda path: f"{name_of(path)}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}",
    ]
    for rename in longer:
        counts = Counter(name.casefold() for name in (*names, "merged"))
        names = [
            rename(p) if counts[n.casefold()] > 1 else n
            for p, n in zip(paths, names, strict=True)
        ]
    return names


def _with_row(task: Task, table: Table) -> Task:
    folder, path = table.path.parent.absolute(), task.tomogram
    found = [
        index
        for index, cell in enumerate(table.texts("tomogram"))
        if cell in (task.name, path.name, name_of(path))
        or (folder / cell).resolve() == path.resolve()
    ]
    if len(found) != 1:
        raise InputError(
            f"{table.path.name} has {len(found)} rows for {path.name}; give it one."
        )
    row = replace(table, rows=[table.rows[found[0]]], lines=[table.lines[found[0]]])

    def given(column: str) -> str:
        return row.texts(column)[0] if row.has(column) else ""

    settings = task.settings
    if given("tilt_file"):
        settings = replace(settings, tilt_range=read_tilt_range(folder / given("tilt_file")))
    if given("tilt_min") or given("tilt_max"):
        low, high = row.numbers("tilt_min", "tilt_max")[0].tolist()
        settings = replace(settings, tilt_range=(low, high))
    if given("defocus"):
        settings = replace(settings, defocus=float(row.numbers("defocus")[0, 0]))
    return replace(
        task, settings=settings, mask=folder / given("mask") if given("mask") else task.mask
    )


def run_task(
    task: Task,
    template: TensorialTemplate,
    map_path: Path,
    report: Callable[[float], None] | None = None,
) -> MatchResult:
    """Match one tomogram, on whichever machine. The map is written, and not returned."""
    tomogram, voxel_size = read_tomogram(task.tomogram, task.settings.voxel_size)
    mask = read_mask(task.mask) if task.mask else None
    reports = iter_match(
        tomogram,
        template,
        task.settings,
        mask=mask,
        region=task.region,
        frobenius=task.frobenius,
    )
    with closing(reports):
        for progress in reports:
            if report:
                report(progress.fraction)
    result = progress.result
    assert result is not None
    if isinstance(result.frobenius, np.ndarray):
        write_volume(map_path, Volume(result.frobenius, voxel_size))
    candidates = replace(result.candidates, tomogram_name=task.name)
    return replace(result, candidates=candidates, frobenius=None)
