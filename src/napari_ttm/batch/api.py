"""Batches, for programs."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from napari_ttm.batch.folder import ResultFolder
from napari_ttm.batch.job import BatchResult, pool_matched, run_job
from napari_ttm.batch.plan import list_inputs, plan_tasks
from napari_ttm.batch.run import Listener
from napari_ttm.batch.search import Lineup
from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike
from napari_ttm.io.copick_objects import choose_objects
from napari_ttm.settings import Settings


def match_batch(
    tomograms: PathLike | Sequence[PathLike],
    template: PathLike | Sequence[PathLike],
    output: PathLike,
    settings: Settings | None = None,
    *,
    pool: bool = False,
    competitors: Sequence[PathLike] = (),
    per_tomogram: PathLike | None = None,
    mask: PathLike | None = None,
    membranes: PathLike | None = None,
    format: str | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> BatchResult:
    """Match many tomograms into the folder `output`, as `napari-ttm batch` does.

    The same call resumes where it stopped. A bad tomogram is skipped, and is among the
    result's `errors`. Settings that differ from the defaults override a project's.

    Parameters
    ----------
    tomograms, template : files, or a project; one or several of each.
    pool : calibrate, decide and average once for all the tomograms.
    competitors, per_tomogram, mask, membranes, format, scheduler : as the command's flags.
    progress : is called with a few words on the stage, and the share of it that is done.
    """
    settings, paths, folder = settings or Settings(), _listed(tomograms), Path(output)
    if not paths:
        raise InputError("There are no tomograms; give at least one.", "tomogram")
    lineup = Lineup.of(_listed(template), _listed(competitors))
    found, projects = list_inputs([*map(Path, paths)], settings.voxel_size, None, True)
    table = Path(per_tomogram) if per_tomogram else None
    changed = [k for k, default in vars(Settings()).items() if getattr(settings, k) != default]
    tasks = plan_tasks(
        found, projects, folder, table, settings=settings,
        given=dict.fromkeys(changed, "the settings"),
        mask=Path(mask).absolute() if mask else None,
        membranes=Path(membranes).absolute() if membranes else None,
    )  # fmt: skip
    pixels = {own.tilt_pixel_size for own in found}
    format = format or (projects[0].format if projects else "relion5")
    known = (
        [own for project in projects for own in project.objects] if format == "copick" else []
    )
    results = ResultFolder(
        folder, lineup, format, pixels.pop() if len(pixels) == 1 else None,
        choose_objects(lineup.sought, [], known),
    )  # fmt: skip
    results.prepare(tasks, [table, *map(Path, paths)])
    return run_job(tasks, settings, results, scheduler, pool, _listener(progress))


def pool_folder(
    folder: PathLike,
    *,
    format: str | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> BatchResult:
    """Decide once for all the sessions of a folder, without matching again.

    Sessions, CSV files, the merged file and the report are rewritten; users' limits and
    decisions stay. `format` is the merged file's, by default the one that the batch used.
    """
    return pool_matched(Path(folder), _listener(progress), format)


def _listed(paths: PathLike | Sequence[PathLike]) -> list[str]:
    return [str(paths)] if isinstance(paths, str | os.PathLike) else [*map(str, paths)]


def _listener(progress: Callable[[str, float], None] | None) -> Listener:
    return Listener(progress) if progress else Listener()
