"""Settings as a TOML file, which the plugin and the command line share."""

from __future__ import annotations

import difflib
import re
import tomllib
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from napari_ttm import __version__, score_scale
from napari_ttm.errors import InputError
from napari_ttm.io.archive import check_version
from napari_ttm.io.atomic import PathLike, write_text
from napari_ttm.io.names import on_disk, readable
from napari_ttm.io.text import read_text
from napari_ttm.settings import Settings

VERSION = 3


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
    if score_scale.foreign_limits(settings):
        header["score_scale"] = 1
    write_text(path, tomli_w.dumps(header | values))


def read_settings(path: PathLike) -> Settings:
    """Read settings; those left out keep their defaults. Paths count from the file.

    A limit on the score that release 0.1.0 stored draws an InputWarning, since the scale of
    scores has changed.
    """
    settings = read_stored_settings(Path(path))
    score_scale.warn_of_foreign_limits(settings)
    return settings


def read_stored_settings(path: Path) -> Settings:
    """As `read_settings`, for callers that may replace the limits or not use them."""
    text = read_text(path).replace("\xa0", " ")
    try:
        written = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}; correct it.") from None
    values = {re.sub(r"[\s-]+", "_", key.strip().lower()): v for key, v in written.items()}
    if len(values) < len(written):
        raise InputError(f"{path.name} has one setting under two spellings; remove one.")
    version = _typed(values.pop("format_version", VERSION), "int")
    check_version(path, version, VERSION)
    is_first = str(values.pop("written_by", "")).startswith("napari-ttm 0.1.") or version == 1
    is_first |= _typed(values.pop("score_scale", None), "int") == 1
    known = {field.name: str(field.type) for field in fields(Settings)}
    for name in values.keys() - known:
        close = difflib.get_close_matches(name[:99], known, n=1)
        fix = f"write {close[0]}" if close else "remove it"
        raise InputError(f"{path.name} has the unknown setting {name!r}; {fix}.")
    values = {name: _typed(value, known[name]) for name, value in values.items()}
    if isinstance(values.get("template_mask"), str):
        values["template_mask"] = str(path.parent / on_disk(values["template_mask"]))
    try:
        return score_scale.marked(Settings(**values), 1 if is_first else score_scale.CURRENT)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _typed(value: Any, annotation: str) -> Any:
    """A value that is in quotes, or has a needless .0, as a field of this type takes it."""
    if annotation.startswith("tuple"):
        parts = re.findall(r"[^\s,;\[\]()]+", value) if isinstance(value, str) else value
        return [_typed(part, "float") for part in parts] if isinstance(parts, list) else value
    if isinstance(value, str) and annotation.startswith("bool"):
        return {"true": True, "false": False}.get(value.strip().lower(), value)
    if isinstance(value, str) and annotation.startswith(("float", "int")):
        with suppress(ValueError):
            value = float(value.replace(",", ".").replace("−", "-"))
    if isinstance(value, float) and annotation.startswith("int") and value.is_integer():
        return int(value)
    return value
