"""A batch's results on disk."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from napari_ttm import __version__
from napari_ttm.batch import records
from napari_ttm.batch.carry_over import EarlierWork
from napari_ttm.batch.records import Record
from napari_ttm.batch.search import Lineup, Results, Templates, picks_of, read_limits, renamed
from napari_ttm.batch.tasks import Task
from napari_ttm.errors import InputError
from napari_ttm.io.atomic import check_writable, make_folder
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.packed_mask import pack_limits
from napari_ttm.io.picks import PICK_FORMATS, pick_format
from napari_ttm.io.recipe import rivals_of
from napari_ttm.io.results import ResultFile
from napari_ttm.io.session import Session, load_session
from napari_ttm.io.settings_file import settings_to_values
from napari_ttm.io.template_file import template_to_record
from napari_ttm.io.volumes import read_mask
from napari_ttm.io.volumes.layout import upright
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
        self.merged, self._objects = [], dict(objects or {})
        if pick_format("", format) is PICK_FORMATS["copick"]:
            self.merged.append(
                ResultFile(path, format, kinds=lineup.sought, objects=self._objects)
            )
            format = "relion5"
        name = f"merged{pick_format('', format).suffixes[0]}"
        self.merged.append(ResultFile(path / name, format, tilt_pixel_size, lineup.sought))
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

    def finished(self, task: Task, recipe: str, templates: Templates) -> Results | None:
        """The results of an earlier run with the same `recipe`, if they are all there."""
        record = records.read_record(self.path, task.stem)
        try:
            now = self._record(task, recipe)
            if not record or (record.recipe, record.picks, record.map) != (
                now.recipe,
                now.picks,
                now.map,
            ):
                return None
            results = {
                kind: renamed(load_session(path).result, task.name)
                for kind, path in self.sessions(task).items()
            }
        except (OSError, InputError):
            return None
        if record != now:  # a new name needs no new match
            self.store(task, recipe, results, templates)
        return results

    def store(
        self, task: Task, recipe: str, results: Results, templates: Templates
    ) -> list[str]:
        """Write a tomogram's results, and say what became of any work on earlier ones."""
        earlier = EarlierWork(self.path, task.stem, self.sessions(task).values())
        tomogram = Volume(upright(read_mask(task.tomogram).data, task.geometry.layout))
        limits, lineup = read_limits(task.tomogram, task.mask, task.membranes), self.lineup
        common = pack_limits(
            tomogram.shape, task.settings.membrane_label, task.region, **limits
        )
        common |= {"tomogram_fingerprint": fingerprint(tomogram)}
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
        records.write_record(self.path, task.stem, self._record(task, recipe))
        return earlier.notes

    def _record(self, task: Task, recipe: str) -> Record:
        return Record(
            recipe,
            hashlib.sha256(self._csv(task).read_bytes()).hexdigest(),
            sum(path.stat().st_size for path in self.maps(task).values()) or None,
            [path.name for path in self.sessions(task).values()],
            task.name,
            tilt_pixel_size=task.metadata.tilt_pixel_size,
            geometry=task.geometry,
            objects=self._objects,
        )


def digest_templates(templates: Templates, competitors: Sequence[str]) -> str:
    """A digest of what a result takes from its templates. Only several need their names."""
    names = [list(templates), competitors] if len(templates) > 1 else []
    digest = hashlib.sha256(repr(names).encode())
    for template in templates.values():
        values, arrays = template_to_record(template)
        digest.update(repr(values).encode())
        for name in ("density", "envelope", "offset"):
            digest.update(arrays[name].tobytes())
    return digest.hexdigest()


def recipe_of(task: Task, templates_digest: str) -> str:
    """A digest of everything that a tomogram's result depends on."""
    settings = settings_to_values(replace(task.settings, threads=None, template_mask=None))
    files = [
        (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns)
        for path in task.files
        if path.exists()
    ]
    parts = [__version__, templates_digest, settings, files, task.region, bool(task.mask)]
    parts.append(task.geometry.layout)
    return hashlib.sha256(ascii(parts).encode()).hexdigest()
