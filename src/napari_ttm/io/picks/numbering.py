"""Numbers for tomograms and kinds, and the file beside the picks that explains them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from napari_ttm.io import names
from napari_ttm.io.archive import check_version
from napari_ttm.io.text import read_table, shielded, unshielded
from napari_ttm.picks import Picks

VERSION = 1
_HEADER = ("what", "number", "name", "ttm_names_version")

Legend = list[tuple[str, int, str]]
"""Rows of "tomogram" or "kind", a number, and the name that it stands for."""


def tomogram_legend(lists: Sequence[Picks]) -> Legend:
    """A row for each list."""
    short = names.distinct_series_names([picks.tomogram_name for picks in lists])
    numbers = names.tomogram_numbers(short)
    return [("tomogram", number, name) for number, name in zip(numbers, short, strict=True)]


def class_numbers(lists: Sequence[Picks], absent: Iterable[str] = ()) -> dict[str, int]:
    """Kinds count from 1 in alphabetical order, unless they are numbers already.

    `absent` kinds are counted too, so that a class means the same in every tomogram.
    """
    kinds = sorted({*absent, *(kind for picks in lists for kind in set(picks.kinds.tolist()))})
    if all(kind.isdecimal() and kind == str(int(kind)) and len(kind) < 7 for kind in kinds):
        return {kind: int(kind) for kind in kinds}
    return {kind: number for number, kind in enumerate(kinds, start=1)}


def whole_number(text: str) -> str:
    """A number as a spreadsheet or a data frame saved it, such as 1.0, without its zeros."""
    return saved[1] if (saved := re.fullmatch(r"(\d+)[.,]0*", text)) else text


def legend_path(picks: Path) -> Path:
    """picks.tbl has picks.tbl.names.csv."""
    return picks.with_name(f"{picks.name}.names.csv")


def encode_legend(legend: Legend) -> bytes:
    """The content of the file beside the picks."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER)
    writer.writerows((what, number, shielded(name), VERSION) for what, number, name in legend)
    return text.getvalue().encode()


def read_legend(picks: Path) -> tuple[dict[str, str], dict[str, str]]:
    """The names of tomograms, and of kinds, by their number as text. They may be empty."""
    found: dict[str, dict[str, str]] = {"tomogram": {}, "kind": {}}
    if (path := legend_path(picks)).is_file():
        table = read_table(path, _HEADER, width=len(_HEADER))
        check_version(path, int(table.numbers(_HEADER[3]).max(initial=1)), VERSION)
        for what, number, name in zip(*map(table.texts, _HEADER[:3]), strict=True):
            found.get(what.lower(), {})[whole_number(number)] = names.ExportName(
                unshielded(name)
            )
    return found["tomogram"], found["kind"]
