"""The table that gives each tomogram of a batch its own settings."""

from __future__ import annotations

import difflib
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_ttm.batch.tasks import Task
from napari_ttm.errors import InputError, blamed_on, warn
from napari_ttm.io.names import ExportName, on_disk, readable
from napari_ttm.io.projects.aretomo import series_of
from napari_ttm.io.text import Table, read_table
from napari_ttm.io.tilts import read_tilt_range
from napari_ttm.volume import name_of

_DEGREES = "°|deg|degrees?"
_UNITS = {
    "tilt_min": _DEGREES,
    "tilt_max": _DEGREES,
    "phase_shift": _DEGREES,
    "defocus": "[uµμ]m|microns?",
}
_COLUMNS = ("tomogram", "name", "tilt_file", "mask", "membranes", *_UNITS)
_WITH_UNIT = re.compile(r"(.+?)_?(?:[(\[](.+)[)\]]|_([uµμn]m|deg|degrees|rad|[aå]))")
_MISSPELT = 0.85  # likeness to a known column: one letter in seven


def apply_table(tasks: Sequence[Task], path: Path) -> list[Task]:
    """Each task, changed by its row."""
    with blamed_on("per_tomogram"):
        table = _with_known_columns(read_table(path, ["tomogram"], width=10**6))
        folder = path.parent.absolute()
        by_text: dict[str, list[int]] = defaultdict(list)
        by_file: dict[str, list[int]] = defaultdict(list)
        for index, cell in enumerate(table.texts("tomogram")):
            by_text[_key(cell)].append(index)
            by_file[os.path.realpath(_file(folder, cell))].append(index)
        changed = []
        for task in tasks:
            file = task.tomogram
            rows = {
                *by_file[os.path.realpath(file)],
                *(
                    i
                    for text in (task.stem, file.name, name_of(file))
                    for i in by_text[_key(text)]
                ),
            } or {
                i for name in (task.name, series_of(file)) if name for i in by_text[_key(name)]
            }
            if len(rows) != 1:
                raise InputError(
                    f"{path.name} has {len(rows)} rows for {file.name}; give it one."
                )
            changed.append(_with_row(task, table.row(rows.pop()), folder))
        return changed


def _key(text: str) -> str:
    return unicodedata.normalize("NFC", readable(text))


def _file(folder: Path, cell: str) -> Path:
    return folder / on_disk(cell.replace("\\", "/"))


def _with_known_columns(table: Table) -> Table:
    """Headings may have spaces, hyphens and units. Other columns are passed over."""
    file, header = table.path.name, []
    for heading in table.header:
        label = heading.replace("-", "_")
        if (parts := _WITH_UNIT.fullmatch(label)) and parts[1] in _UNITS:
            if not re.fullmatch(_UNITS[parts[1]], parts[2] or parts[3]):
                raise InputError(f"{file} has the column {heading}; give degrees and µm.")
            label = parts[1]
        if label in header and label in _COLUMNS:
            raise InputError(f"{file} has the column {label} twice; remove one.")
        header.append(label)
    others = [label for label in header if label and label not in _COLUMNS]
    absent = [column for column in _COLUMNS if column not in header]
    for label in others:
        if close := difflib.get_close_matches(label, absent, 1, _MISSPELT):
            raise InputError(f"{file} has the unknown column {label}; write {close[0]}.")
    if others:
        warn(
            f"These columns of {file} are not used: {', '.join(others)}. The known ones are "
            f"{', '.join(_COLUMNS)}."
        )
    return replace(table, header=header)


def _with_row(task: Task, row: Table, folder: Path) -> Task:
    cells = {label: cell for label, cell in zip(row.header, row.rows[0], strict=False) if cell}
    values: dict[str, Any] = {}
    if "tilt_file" in cells:
        values["tilt_range"] = read_tilt_range(_file(folder, cells["tilt_file"]))
    given = dict(task.given) | dict.fromkeys(values, cells.get("tilt_file", ""))
    typed: dict[str, Any] = {
        key: float(row.numbers(key)[0, 0]) for key in ("defocus", "phase_shift") if key in cells
    }
    if "tilt_min" in cells or "tilt_max" in cells:
        typed["tilt_range"] = tuple(row.numbers("tilt_min", "tilt_max")[0].tolist())
    try:
        settings = replace(task.settings, **values | typed)
    except InputError as error:
        raise InputError(f"{row.path.name}, line {row.lines[0]}: {error}") from None
    own: dict[str, Any] = {
        key: _file(folder, cells[key]) for key in ("mask", "membranes") if key in cells
    }
    if "name" in cells:
        own["name"] = ExportName(_key(cells["name"]))
    given |= dict.fromkeys([*typed, *own], row.path.name)
    return replace(task, settings=settings, given=given, **own)
