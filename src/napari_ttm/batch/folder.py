"""A batch's results on disk."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from napari_ttm.batch import records
from napari_ttm.batch.carry_over import EarlierWork, same_frame
from napari_ttm.batch.recipes import Recipe, search_settings
from napari_ttm.batch.records import Record
from napari_ttm.batch.report.thumbnails import keep_thumbnail
from napari_ttm.batch.search import Lineup, Results, Templates, picks_of, read_limits, renamed
from napari_ttm.batch.tasks import Task
from napari_ttm.errors import InputError
from napari_ttm.io.atomic import check_writable, make_folder
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.names import kind_name
from napari_ttm.io.packed_mask import pack_limits
from napari_ttm.io.picks import PICK_FORMATS, pick_format
from napari_ttm.io.recipe import rivals_of
from napari_ttm.io.results import ResultFile
from napari_ttm.io.session import Session, load_session
from napari_ttm.io.volumes import read_mask
from napari_ttm.io.volumes.layout import upright
from napari_ttm.matching.pooling.evidence import evidence_in
from napari_ttm.matching.pooling.results import decided_alone
from napari_ttm.settings import SELECTION_FIELDS
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume


class ResultFolder:
    """<stem>.csv, .settings.toml and .ttms for each tomogram, and the merged files.

    A record in .done is written last. It names what went in and digests what came out,
    so that nothing stale or half-written counts as done.
    """

    def __init__(
        self,
        path: Path,
        lineup: Lineup,
        format: str,
        tilt_pixel_size: float | None,
        objects: Mapping[str, str] | None = None,
    ) -> None:
        self.path, self.lineup = path.absolute(), lineup
        self._format, self._objects = format, dict(objects or {})
        self.merged = merged_files(path, format, tilt_pixel_size, lineup.sought, self._objects)
        self._kept: list[Path] = []

    def sessions(self, task: Task) -> dict[str, Path]:
        """A tomogram's session of each kind."""
        return self._files(task, ".ttms")

    def maps(self, task: Task) -> dict[str, Path]:
        """A tomogram's Frobenius map of each kind, if they are wanted."""
        return self._files(task, ".frobenius.mrc") if task.frobenius else {}

    def _files(self, task: Task, suffix: str) -> dict[str, Path]:
        stem = self.path / task.stem
        return {kind: self.lineup.file_for(kind, stem, suffix) for kind in self.lineup.sought}

    def _csv(self, task: Task) -> Path:
        return self.path / f"{task.stem}.csv"

    def prepare(self, tasks: Sequence[Task], inputs: Sequence[Path | None]) -> None:
        """Make the folder, and check that every result can be written, over no input."""
        make_folder(self.path / records.FOLDER)
        self._kept = [path for path in inputs if path]
        sources = [
            *self._kept,
            *map(Path, self.lineup.sources.values()),
            *(path for task in tasks for path in task.files),
        ]
        for merged in self.merged:
            merged.check(sources, tomograms=2)
        taken = {source.resolve() for source in sources}
        for task in tasks:
            for path in (
                self._csv(task),
                *self.sessions(task).values(),
                *self.maps(task).values(),
            ):
                if path.exists() and (path.resolve() in taken or path.is_dir()):
                    check_writable(path, sources)

    def finished(self, task: Task, recipe: Recipe, templates: Templates) -> Results | None:
        """The results that `match` would give, if an earlier run has left them all."""
        record = self._intact_record(task)
        if not record or record.recipe != recipe.whole or record.round:
            return None
        if (sessions := self._load(task)) is None:
            return None
        results = {kind: renamed(own.result, task.name) for kind, own in sessions.items()}
        pooled = any(own.evidence and own.evidence.pooled for own in results.values())
        if pooled:
            results = {kind: decided_alone(result) for kind, result in results.items()}
        # A new name needs no new match.
        if pooled or record != self._record(task, recipe) or not self._is_named(task, sessions):
            self.store(task, recipe, results, templates)
        return results

    def adopt(self, task: Task, recipe: Recipe, templates: Templates) -> Record | None:
        """The record of an earlier search that can be pooled; it takes the task's limits."""
        record = self._intact_record(task)
        if not record or record.search not in ("", recipe.search):
            return None
        if (sessions := self._load(task)) is None or not (
            record.search
            or all(self._fits(task, own, templates[kind]) for kind, own in sessions.items())
        ):
            return None
        limits = {name: getattr(task.settings, name) for name in SELECTION_FIELDS}
        settings = {k: replace(own.result.settings, **limits) for k, own in sessions.items()}
        origin = record.round, record.average
        if self._is_named(task, sessions) and all(
            settings[kind] == own.result.settings for kind, own in sessions.items()
        ):
            now = self._record(task, Recipe(record.recipe, recipe.search), *origin)
            if now != record:
                records.write_record(self.path, task.stem, now)
            return record
        results = {
            kind: replace(renamed(own.result, task.name), settings=settings[kind])
            for kind, own in sessions.items()
        }
        # `match` might now search deeper, so only pooling may take these for done.
        self.store(task, Recipe("", recipe.search), results, templates, *origin)
        return record

    def _is_named(self, task: Task, sessions: Mapping[str, Session]) -> bool:
        """Whether the tomogram and the templates are still called as they were."""
        record = records.read_record(self.path, task.stem)
        kinds = [kind_name(own.template_name) for own in sessions.values()]
        return record is not None and record.name == task.name and kinds == list(sessions)

    def _intact_record(self, task: Task) -> Record | None:
        """The tomogram's record, if the CSV and the maps are those that it describes."""
        record = records.read_record(self.path, task.stem)
        try:
            now = self._record(task, Recipe("", ""))
        except OSError:
            return None
        return record if record and (record.picks, record.map) == (now.picks, now.map) else None

    def _load(self, task: Task) -> dict[str, Session] | None:
        try:
            return {kind: load_session(path) for kind, path in self.sessions(task).items()}
        except InputError:
            return None

    def _fits(self, task: Task, session: Session, template: TensorialTemplate) -> bool:
        """Whether release 0.2.0, whose digests differ, matched what the task asks for."""
        rivals = len(self.lineup.sources) - 1
        written = (self.path / records.FOLDER / f"{task.stem}.json").stat().st_mtime
        return (
            evidence_in(session.result) is not None
            and search_settings(session.result.settings) == search_settings(task.settings)
            and same_frame(session.template, template)
            and session.tomogram_fingerprint == fingerprint(_upright(task))
            and len(session.result.aids) == bool(task.mask) + bool(task.membranes) + rivals
            and all(f.stat().st_mtime <= written for f in (task.mask, task.membranes) if f)
        )

    def store(
        self, task: Task, recipe: Recipe, results: Results, templates: Templates,
        round: int = 0, average: str = "",
    ) -> list[str]:  # fmt: skip
        """Write a tomogram's results, and say what became of any work on earlier ones.

        `round` and `average` are as in `Record`.
        """
        earlier = EarlierWork(self.path, task.stem, self.sessions(task).values())
        tomogram = _upright(task)
        limits, lineup = read_limits(task.tomogram, task.mask, task.membranes), self.lineup
        common = pack_limits(
            tomogram.shape, task.settings.membrane_label, task.region, **limits
        )
        common |= {"tomogram_fingerprint": fingerprint(tomogram)}
        keep_thumbnail(self.path, common["tomogram_fingerprint"], tomogram)
        sessions = {}
        for kind, path in self.sessions(task).items():
            source = self.lineup.sources[kind]
            new = Session(results[kind], templates[kind], task.settings, task.tomogram, source)
            rivals = rivals_of(kind, lineup.sources, templates, lineup.competitors)
            sessions[path] = earlier.carry_into(replace(new, rivals=rivals, **common), path)
        earlier.replace_with(sessions)
        ResultFile(self._csv(task), kinds=self.lineup.sought).write(
            picks_of(results)[0], task.settings, self._kept
        )
        records.write_record(self.path, task.stem, self._record(task, recipe, round, average))
        return earlier.notes

    def _record(self, task: Task, recipe: Recipe, round: int = 0, average: str = "") -> Record:
        return Record(
            recipe.whole,
            records.digest_of(self._csv(task)),
            sum(path.stat().st_size for path in self.maps(task).values()) or None,
            [path.name for path in self.sessions(task).values()],
            task.name,
            tilt_pixel_size=task.metadata.tilt_pixel_size,
            geometry=task.geometry,
            objects=self._objects,
            format=self._format,
            search=recipe.search,
            round=round,
            average=average,
        )


def merged_files(
    folder: Path,
    format: str,
    tilt_pixel_size: float | None,
    kinds: Sequence[str],
    objects: Mapping[str, str],
) -> list[ResultFile]:
    """Where the picks of all tomograms go."""
    files = []
    if pick_format("", format) is PICK_FORMATS["copick"]:
        files.append(ResultFile(folder, format, kinds=kinds, objects=objects))
        format = "relion5"
    name = f"merged{pick_format('', format).suffixes[0]}"
    return [*files, ResultFile(folder / name, format, tilt_pixel_size, kinds)]


def _upright(task: Task) -> Volume:
    return Volume(upright(read_mask(task.tomogram).data, task.geometry.layout))
