"""A session on disk: its .ttms file, and its map beside it.

The map is a file of its own, as a batch writes it, so that a decision does not cost
writing a volume.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from napari_ttm.errors import InputError
from napari_ttm.io.session import Session, load_session
from napari_ttm.io.volumes import read_mask
from napari_ttm.plugin.model.sessions.open_session import OpenSession

Stamp = tuple[int, int] | None


def map_path(session_path: Path) -> Path:
    """Where a session's Frobenius map lies."""
    return session_path.with_suffix(".frobenius.mrc")


def with_map_beside(stored: Session, path: Path) -> Session:
    """A session with the map that lies beside its file, if there is one that fits."""
    with suppress(InputError):
        values = read_mask(map_path(path))
        if values.shape == stored.result.candidates.tomogram_shape:
            return replace(stored, result=replace(stored.result, frobenius=values.data))
    return stored


def stamp_of(path: Path) -> Stamp:
    """Changes whenever the file is written."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def read_stamped(path: Path) -> tuple[Session, Stamp]:
    """A session, and its file's stamp from before it was read."""
    stamp = stamp_of(path)
    return load_session(path), stamp


def file_stem(*sessions: OpenSession) -> str:
    """A default file name, which tells the tomogram, the template and a partial match."""
    extents = dict.fromkeys(session.extent for session in sessions)
    parts = (sessions[0].export_name, *(session.kind for session in sessions), *extents)
    return re.sub(r'[\\/:*?"<>|]', "-", "_".join(filter(None, parts)))


def input_files(session: OpenSession) -> list[Path | None]:
    """The files that nothing may be written over."""
    mask = session.result.settings.template_mask
    return [session.tomogram.path, Path(session.template_name), Path(mask) if mask else None]
