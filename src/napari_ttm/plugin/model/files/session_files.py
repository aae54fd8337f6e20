"""A session on disk: its .ttms file, and its map beside it.

The map is a file of its own, as a batch writes it, so that a decision does not cost
writing a volume.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import Session
from napari_ttm.io.volumes import read_mask
from napari_ttm.plugin.model.lazy_array import LazyArray
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.volume import Volume

Stamp = tuple[int, int] | None


def map_path(session_path: Path) -> Path:
    """Where a session's Frobenius map lies."""
    return session_path.with_suffix(".frobenius.mrc")


class MapFile(LazyArray):
    """A map on disk, which is mapped into memory only while it is read.

    Windows cannot replace a mapped file, and the next run must. It then reads as zeros.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._stamp = path, stamp_of(path)
        super().__init__(read_mask(path).shape, np.float32)

    @property
    def is_gone(self) -> bool:
        """Whether the file no longer holds this map."""
        return stamp_of(self._path) != self._stamp

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(self.borrow(key), dtype=np.float32)

    def borrow(self, key: Any) -> np.ndarray:
        """A part that keeps the file mapped for as long as it lives."""
        if not self.is_gone:
            with suppress(InputError):
                return read_mask(self._path).data[key]
        return self.blank(key)


def with_map_beside(stored: Session, path: Path) -> tuple[Session, str]:
    """A session with the map beside its file given to its run; and that map's fingerprint.

    The maps that a batch writes have no fingerprint in the session, and are the newest run's.
    """
    try:
        values: Any = MapFile(map_path(path))
    except InputError:
        return stored, ""
    mark, newest = fingerprint(Volume(values)), stored.runs[-1].run_number

    def given(run: Session) -> Session:
        of_a_batch = run.run_number == newest and not (run.map_fingerprint or run.run_time)
        fits = run.result.candidates.tomogram_shape == values.shape
        if not (run.map_fingerprint == mark or (of_a_batch and fits)):
            return run
        return replace(run, result=replace(run.result, frobenius=values), map_fingerprint=mark)

    return replace(given(stored), other_runs=tuple(map(given, stored.other_runs))), mark


def stamp_of(path: Path) -> Stamp:
    """Changes whenever the file is written."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def file_stem(*sessions: OpenSession) -> str:
    """A default file name, which tells the tomogram, the template and a partial match."""
    extents = dict.fromkeys(session.extent for session in sessions)
    parts = (sessions[0].export_name, *(session.kind for session in sessions), *extents)
    return re.sub(r'[\\/:*?"<>|]', "-", "_".join(filter(None, parts)))


def input_files(session: OpenSession) -> list[Path | None]:
    """The files that nothing may be written over."""
    mask = session.result.settings.template_mask
    return [session.tomogram.path, Path(session.template_name), Path(mask) if mask else None]
