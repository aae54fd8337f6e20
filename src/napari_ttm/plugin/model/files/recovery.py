"""The folder that holds every session without a file of its own."""

from __future__ import annotations

import os
import re
import secrets
import time
from contextlib import suppress
from pathlib import Path

import psutil
from platformdirs import user_data_path

from napari_ttm.errors import InputError
from napari_ttm.io.names import kind_name
from napari_ttm.io.session import SUFFIX, read_summary
from napari_ttm.plugin.model.messages import counted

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


def describe(path: Path) -> str:
    """A line by which the user knows a session again."""
    try:
        summary = read_summary(path)
        when = time.strftime("%d %b %H:%M", time.localtime(path.stat().st_mtime))
    except (InputError, OSError):
        return f"{path.name} (cannot be read)"
    what = f"{kind_name(summary.template_name)} in {summary.tomogram_name or 'a tomogram'}"
    return f"{what}, {counted(summary.picks, 'pick')}, {when}"
