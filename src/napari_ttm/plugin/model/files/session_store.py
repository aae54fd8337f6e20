"""Read and write a session's latest state, wherever that could be saved.

A session whose own file cannot be written, or was changed by another program, goes to the
recovery folder. That copy stands in for the file, so what reopens is what was shown.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from napari_ttm.errors import InputError
from napari_ttm.io import recovery
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import Session, load_session, read_stands_in_for, save_session
from napari_ttm.io.volumes import write_volume
from napari_ttm.plugin.model.files.session_files import MapFile, Stamp, map_path, stamp_of
from napari_ttm.plugin.model.sessions.history import without_map
from napari_ttm.volume import Volume


@dataclass
class OnDisk:
    """What is known of a session's files. Only the thread that writes it changes it.

    Attributes
    ----------
    stamp : of its own file, when that was last read or written.
    map_fingerprint : of the map that lies beside that.
    spare : its file in the recovery folder, which is newer where there are both.
    """

    stamp: Stamp = None
    map_fingerprint: str = ""
    spare: Path | None = None


class SessionStore:
    """`folder` is the recovery folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def stand_ins(self) -> dict[Path, Path]:
        """By a session's own file, the copy that is newer than it."""
        found: dict[Path, Path] = {}
        for spare in recovery.left_behind(self.folder.resolve()):
            own = _own_file(spare, stamp := stamp_of(spare))
            if own and stamp and stamp[0] >= (stamp_of(own) or (0,))[0]:
                found.setdefault(own, spare)
        return found

    def read(self, path: Path) -> tuple[Session, Path | None, OnDisk]:
        """A session's latest state, and its own file if it has one."""
        is_spare = path.parent == self.folder.resolve()
        spare = path if is_spare else self.stand_ins().get(path)
        if spare is None:
            on_disk = OnDisk(stamp_of(path))  # before reading, lest a change pass unseen
            return load_session(path), path, on_disk
        stored = load_session(spare)
        if (own := stored.stands_in_for) is None:
            return stored, None, OnDisk(spare=spare)
        stamp = own["stamp"] and tuple(own["stamp"])
        return stored, Path(own["path"]), OnDisk(stamp, spare=spare)

    def write(self, stored: Session, path: Path | None, on_disk: OnDisk) -> str:
        """Save a session in `path`, or else for recovery. Return a warning, or ""."""
        values, warning = stored.result.frobenius, ""
        if values is not None and stored.result.complete and not stored.map_fingerprint:
            stored = replace(stored, map_fingerprint=fingerprint(Volume(values)))
        stored = replace(without_map(stored), stands_in_for=None)
        if path is not None:
            try:
                if stamp_of(path) not in (on_disk.stamp, None):
                    raise InputError(f"Another program has changed {path.name}.")
                is_held = not (
                    values is None or (isinstance(values, MapFile) and values.is_gone)
                )
                if is_held and stored.map_fingerprint not in ("", on_disk.map_fingerprint):
                    write_volume(map_path(path), Volume(values, stored.template.voxel_size))
                    on_disk.map_fingerprint = stored.map_fingerprint
                save_session(path, stored)
            except InputError as error:
                warning = f"{error} Your changes are kept in your user data folder instead."
                own = {"path": str(path), "stamp": on_disk.stamp}
                stored = replace(stored, stands_in_for=own)
            else:
                on_disk.stamp = stamp_of(path)
                if on_disk.spare:
                    on_disk.spare.unlink(missing_ok=True)
                on_disk.spare = None
                return ""
        with suppress(OSError):  # writing the file will say why
            self.folder.mkdir(parents=True, exist_ok=True)
        spare = on_disk.spare or recovery.new_path(self.folder.resolve())
        save_session(spare, stored)
        on_disk.spare = spare
        return warning


@lru_cache(maxsize=4096)
def _own_file(spare: Path, _: Stamp) -> Path | None:
    """Remembered, as each session of a read-only batch asks about every copy."""
    return read_stands_in_for(spare)
