"""The folder that holds every session without a file of its own."""

from __future__ import annotations

import os
import re
import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil
from platformdirs import user_data_path

from napari_ttm.errors import warn
from napari_ttm.io.session import SUFFIX, read_stands_in_for

_NAME = re.compile(r"autosave-(\d+)-\w+")


def default_folder() -> Path:
    """In the user's data folder, where release 0.1.0 left its rescued sessions too."""
    return user_data_path("napari-ttm")


def new_path(folder: Path) -> Path:
    """A free name, which says what process writes it."""
    return folder / f"autosave-{os.getpid()}-{secrets.token_hex(4)}{SUFFIX}"


def left_behind(folder: Path) -> list[Path]:
    """The sessions that no other running process is writing, newest first."""
    dated = []
    for path in folder.glob(f"*{SUFFIX}"):
        with suppress(OSError):
            written = path.stat().st_mtime
            if not _has_a_writer(path, written):
                dated.append((written, path))
    return [path for _, path in sorted(dated, reverse=True)]


def _has_a_writer(path: Path, written: float) -> bool:
    """A process that began after the file was written only has the same number."""
    name = _NAME.fullmatch(path.stem)
    with suppress(psutil.Error):
        if name and int(name[1]) != os.getpid():
            return psutil.Process(int(name[1])).create_time() <= written
    return False


def warn_of_stand_ins(sessions: Iterable[Path]) -> None:
    """For a reader of these files alone, where the window could not save work in one."""
    wanted, behind = {path.resolve() for path in sessions}, []
    for spare in default_folder().glob(f"*{SUFFIX}"):
        with suppress(OSError):
            own = read_stands_in_for(spare)
            if own and own in wanted and spare.stat().st_mtime >= own.stat().st_mtime:
                behind.append(own.name)
    if behind:
        warn(
            f"Work in napari could not be saved in {', '.join(sorted(set(behind)))}, and is "
            "not used here; open the session in napari, which has it, and export from there."
        )
