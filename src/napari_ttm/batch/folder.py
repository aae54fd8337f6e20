"""A batch's results on disk, and the records that say which are done."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_ttm import __version__
from napari_ttm.batch.tasks import Task
from napari_ttm.curation import Decisions
from napari_ttm.errors import InputError
from napari_ttm.io.atomic import check_writable, write_text
from napari_ttm.io.picks import PICK_FORMATS, pick_format
from napari_ttm.io.results import ResultFile
from napari_ttm.io.session import Session, load_session, save_session
from napari_ttm.io.settings_file import settings_to_values
from napari_ttm.io.template_file import template_to_record
from napari_ttm.matching.decision.selection import select
from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks
from napari_ttm.template.tensorial import TensorialTemplate

RECORD_VERSION = 1
_OUTPUTS = (".csv", ".ttms", ".frobenius.mrc")


class ResultFolder:
    """<name>.csv, .settings.toml and .ttms for each tomogram, and one merged file.

    A record in .done is written last. It names what went in and digests what came out,
    so that nothing stale or half-written counts as done.
    """

    def __init__(
        self, path: Path, template_name: str, format: str | None, tilt_pixel_size: float | None
    ) -> None:
        self.path, self.template_name = path.absolute(), template_name
        suffix = (pick_format("", format) if format else PICK_FORMATS["relion5"]).suffixes[0]
        self.merged = ResultFile(path / f"merged{suffix}", format, tilt_pixel_size)
        self._kept: list[Path] = []

    def file(self, task: Task, suffix: str) -> Path:
        """One of a tomogram's results."""
        return self.path / (task.name + suffix)

    def prepare(self, tasks: Sequence[Task], inputs: Sequence[Path | None]) -> None:
        """Make the folder, and check that every result can be written, over no input."""
        try:
            (self.path / ".done").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"The folder {self.path} cannot be made ({error.strerror}); choose another.",
                "output",
            ) from error
        self._kept = [path for path in inputs if path]
        sources = [
            *self._kept,
            Path(self.template_name),
            *(p for t in tasks for p in (t.tomogram, t.mask) if p),
        ]
        self.merged.check(sources, tomograms=2)
        taken = {source.resolve() for source in sources}
        for task in tasks:
            for path in (self.file(task, s) for s in _OUTPUTS[: 2 + task.frobenius]):
                if path.resolve() in taken or path.is_dir():
                    check_writable(path, sources)

    def finished(self, task: Task, recipe: str) -> Picks | None:
        """The picks of an earlier run with the same `recipe`, if they are all there."""
        try:
            record = json.loads(self._record(task).read_text())
            if record == self._describe(task, recipe):
                return select(load_session(self.file(task, ".ttms")).result)
        except (OSError, ValueError):
            pass
        return None

    def store(
        self, task: Task, recipe: str, result: MatchResult, template: TensorialTemplate
    ) -> Picks:
        """Write a tomogram's results. Decisions made on an earlier run are kept."""
        self._record(task).unlink(missing_ok=True)
        result = replace(result, settings=task.settings)
        path, decisions = self.file(task, ".ttms"), Decisions()
        try:
            earlier = load_session(path)
            if earlier.tomogram_path == task.tomogram.resolve() and np.array_equal(
                earlier.template.density, template.density
            ):
                decisions = earlier.decisions
            elif len(earlier.decisions.verdicts):
                _set_aside(path)
        except InputError:
            _set_aside(path)
        save_session(
            path,
            Session(
                result, template, task.settings, task.tomogram, self.template_name, decisions
            ),
        )
        picks = select(result)
        ResultFile(self.file(task, ".csv")).write(picks, task.settings, self._kept)
        write_text(self._record(task), json.dumps(self._describe(task, recipe)))
        return picks

    def _record(self, task: Task) -> Path:
        return self.path / ".done" / f"{task.name}.json"

    def _describe(self, task: Task, recipe: str) -> dict[str, object]:
        return {
            "format_version": RECORD_VERSION,
            "recipe": recipe,
            "picks": hashlib.sha256(self.file(task, ".csv").read_bytes()).hexdigest(),
            "map": self.file(task, ".frobenius.mrc").stat().st_size if task.frobenius else None,
        }


def _set_aside(path: Path) -> None:
    """Keep a session that may hold someone's work under a free name."""
    number = 1
    while (spare := path.with_name(f"{path.name}.{number}.old")).exists():
        number += 1
    if path.exists():
        path.rename(spare)


def recipe_of(task: Task, template: TensorialTemplate) -> str:
    """A digest of everything that a tomogram's result depends on."""
    values, arrays = template_to_record(template)
    settings = settings_to_values(replace(task.settings, threads=None, template_mask=None))
    files = [
        (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns)
        for path in (task.tomogram, task.mask)
        if path and path.exists()
    ]
    digest = hashlib.sha256(repr([__version__, values, settings, files, task.region]).encode())
    for name in ("density", "envelope", "offset"):
        digest.update(arrays[name].tobytes())
    return digest.hexdigest()
