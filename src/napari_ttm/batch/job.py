"""A batch from its tasks to its merged file and report, for the CLI, the API and the plugin."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from napari_ttm.batch.folder import ResultFolder, merged_files
from napari_ttm.batch.gather import common_settings
from napari_ttm.batch.pooled.deciding import Pooled, decide_folder
from napari_ttm.batch.pooled.steps import PooledBatch
from napari_ttm.batch.report.overview import Overview, read_overview
from napari_ttm.batch.report.page import REPORT, write_report
from napari_ttm.batch.run import Listener, Outcome, run_batch
from napari_ttm.batch.tasks import Task
from napari_ttm.errors import InputError
from napari_ttm.io.picks.export import Export
from napari_ttm.io.results import ResultFile
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings

_FEW = 30  # picks; fewer leave a tomogram's own threshold and error rate unsure


@dataclass(frozen=True)
class BatchResult:
    """What a batch has written to its folder.

    Attributes
    ----------
    picks : by tomogram's name, as in the merged file; curation does not change them.
    errors : by name, why a tomogram was skipped.
    notes : sentences on the whole data set.
    report : the HTML file; None if no tomogram could be matched.
    """

    picks: dict[str, Picks]
    errors: dict[str, InputError] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    report: Path | None = None
    _exports: tuple[Export, ...] = field(default=(), repr=False)


def run_job(
    tasks: Sequence[Task],
    settings: Settings,
    folder: ResultFolder,
    scheduler: str | None,
    pool: bool,
    listener: Listener,
    inputs: Sequence[Path] = (),
) -> BatchResult:
    """In a folder that is prepared. Settings files among `inputs` are not overwritten."""
    ended: dict[str, Outcome] = {}

    def note(outcome: Outcome) -> None:
        ended[outcome.task.stem] = outcome
        listener.ended(outcome)

    noting, pooled = replace(listener, ended=note), None
    if pool:
        pooled = PooledBatch(tasks, settings, folder, scheduler, noting).run()
    else:
        run_batch(tasks, folder, scheduler, noting)
    done = [ended[task.stem] for task in tasks if not ended[task.stem].error]
    errors = {own.task.name: own.error for own in ended.values() if own.error}
    if not done:
        return BatchResult({}, errors)
    if pooled is not None:
        if more := len(pooled.tomograms) - len(done):
            pooled.notes.append(
                f"{more} more tomograms have sessions in the folder, and are pooled and merged "
                "too; move those sessions out to leave them out."
            )
        return _conclude(folder.path, pooled, folder.merged, errors, inputs)
    geometries = {own.task.name: own.task.geometry for own in done}
    shared, lists = common_settings(own.task.settings for own in done), [o.picks for o in done]
    exports = [
        replace(m, geometries=geometries).write(lists, shared, inputs) for m in folder.merged
    ]
    overview = read_overview(folder.path, listener.progress, folder.lineup.sought)
    return BatchResult(
        {own.task.name: own.picks for own in done},
        errors,
        _pooling_would_help(overview),
        write_report(folder.path / REPORT, overview, errors),
        tuple(exports),
    )


def pool_matched(
    folder: Path, listener: Listener, format: str | None = None, **options: Any
) -> BatchResult:
    """Pool a folder that is already matched; `options` are those of `decide_folder`."""
    pooled = decide_folder(folder, listener.progress, **options)
    gathered, merged = pooled.gathered, []
    if format := format or pooled.format:
        pixel, kinds = gathered.tilt_pixel_size, gathered.kinds
        merged = merged_files(folder, format, pixel, kinds, gathered.objects)
    elif any(folder.glob("merged.*")):
        pooled.notes.append(
            "Warning: the merged file still holds the earlier picks, since its format is not "
            "on record; pool again with that format, or export the folder."
        )
    return _conclude(folder, pooled, merged, {}, ())


def _conclude(
    folder: Path,
    pooled: Pooled,
    merged: Sequence[ResultFile],
    errors: Mapping[str, InputError],
    inputs: Sequence[Path],
) -> BatchResult:
    gathered = pooled.gathered
    exports = [
        replace(own, geometries=gathered.geometries).write(
            gathered.lists, gathered.settings, inputs
        )
        for own in merged
    ]
    return BatchResult(
        {picks.tomogram_name: picks for picks in gathered.lists},
        dict(errors),
        (*pooled.notes, *pooled.overview.oddities()),
        write_report(folder / REPORT, pooled.overview, errors),
        tuple(exports),
    )


def _pooling_would_help(overview: Overview) -> tuple[str, ...]:
    notes = list(overview.oddities())
    for section in overview.sections:
        rows = [row for row in section.rows if row.can_be_pooled]
        if len(rows) > 1 and (few := sum(row.picks < _FEW for row in rows)):
            notes.append(
                f"Pooling would help: {few} of {len(rows)} tomograms have fewer than {_FEW} "
                f"picks of {section.kind}, too few to judge alone. The same command with "
                "--pool decides on all together, without matching again."
            )
    return tuple(notes)
