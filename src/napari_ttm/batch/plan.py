"""From what the command names to a task for each tomogram."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari_ttm.batch.table import apply_table
from napari_ttm.batch.tasks import Task, file_stems, with_distinct_names
from napari_ttm.errors import InputError
from napari_ttm.io.names import tomogram_name
from napari_ttm.io.projects import (
    Metadata,
    Project,
    find_metadata,
    is_project_path,
    read_project,
)


def list_inputs(
    paths: Sequence[Path], voxel_size: float | None, tomogram_type: str | None, metadata: bool
) -> tuple[list[Metadata], list[Project]]:
    """The distinct tomograms that files and projects stand for, and those projects.

    `metadata` says whether to look beside the tomograms that are named one by one.
    """
    found: dict[Path, Metadata] = {}
    projects = []
    for path in dict.fromkeys(path.absolute() for path in paths):
        if path.name.startswith("._") and len(paths) > 1:  # macOS keeps attributes in these
            continue
        if is_project_path(path):
            projects.append(read_project(path, voxel_size, tomogram_type))
            found |= {each.tomogram: each for each in projects[-1].tomograms}
        elif path not in found:
            found[path] = (
                find_metadata(path) if metadata else Metadata(path, tomogram_name(path))
            )
    if not found:
        raise InputError("Only macOS's ._ files are named; give the tomograms themselves.")
    return list(found.values()), projects


def plan_tasks(
    tomograms: Sequence[Metadata],
    projects: Sequence[Project],
    folder: Path,
    table: Path | None,
    **common: Any,
) -> list[Task]:
    """A task with the `common` fields for each tomogram, changed by its row of `table`."""
    in_project = {each.tomogram for project in projects for each in project.tomograms}
    stems = file_stems(tomograms, in_project, folder)
    tasks = [
        Task(found, stem, found.name, **common)
        for found, stem in zip(tomograms, stems, strict=True)
    ]
    return with_distinct_names(apply_table(tasks, table) if table else tasks)
