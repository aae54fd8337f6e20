"""Settings as a TOML file, which the plugin and the command line share."""

from __future__ import annotations

import difflib
import re
import tomllib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from napari_ttm import __version__
from napari_ttm.errors import InputError
from napari_ttm.io.archive import check_version
from napari_ttm.io.atomic import PathLike, write_text
from napari_ttm.io.names import on_disk, readable
from napari_ttm.io.text import read_text
from napari_ttm.settings import Settings

VERSION = 2


def settings_to_values(settings: Settings) -> dict[str, Any]:
    """The settings that are set, as plain values."""
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in asdict(settings).items()
        if value is not None
    }


def settings_path(result: PathLike) -> Path:
    """Where the settings of a result go: picks.csv has picks.settings.toml."""
    return Path(result).with_suffix(".settings.toml")


def write_settings(path: PathLike, settings: Settings) -> None:
    """Write settings, with the versions of the format and of napari-ttm."""
    values = settings_to_values(settings)
    if settings.template_mask:
        values["template_mask"] = readable(str(Path(settings.template_mask).resolve()))
    header = {"format_version": VERSION, "written_by": f"napari-ttm {__version__}"}
    write_text(path, tomli_w.dumps(header | values))


def read_settings(path: PathLike) -> Settings:
    """Read settings; those left out keep their defaults. Paths count from the file."""
    path = Path(path)
    try:
        written = tomllib.loads(read_text(path).replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}; correct it.") from None
    values = {re.sub(r"[\s-]+", "_", key.strip().lower()): v for key, v in written.items()}
    if len(values) < len(written):
        raise InputError(f"{path.name} has one setting under two spellings; remove one.")
    version = values.pop("format_version", VERSION)
    check_version(path, int(version) if str(version).isdecimal() else version, VERSION)
    values.pop("written_by", None)
    known = [field.name for field in fields(Settings)]
    for name in values.keys() - known:
        close = difflib.get_close_matches(name, known, n=1)
        fix = f"write {close[0]}" if close else "remove it"
        raise InputError(f"{path.name} has the unknown setting {name!r}; {fix}.")
    if isinstance(values.get("template_mask"), str):
        values["template_mask"] = str(path.parent / on_disk(values["template_mask"]))
    try:
        return Settings(**values)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
