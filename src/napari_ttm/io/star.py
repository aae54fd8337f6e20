"""The syntax of STAR files.

starfile reads only UTF-8, turns names such as 001 into numbers and cannot say which
line is at fault, so it serves as the tests' independent reader instead.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.rows import BLOCK_ROWS
from napari_ttm.io.text import Table, check_widths, printable, read_lines

_TOKEN = re.compile(r""""(.*?)(?:"(?=\s|$)|$)|'(.*?)(?:'(?=\s|$)|$)|(#.*)|(\S+)""")
_NEEDS_QUOTES = re.compile(r"""\s|#|^$|^[_'"$;]|^(data|loop|save|stop|global)_""", re.I)

Columns = Mapping[str, Sequence[object] | np.ndarray]


def read_star(path: Path) -> dict[str, Table]:
    """The tables by block name. Names and labels are in lower case, without _."""
    blocks: dict[str, Table] = {}
    table = None
    for number, line in read_lines(path):
        text = line.strip()
        lowered = text[:5].lower()
        if lowered == "data_" and len(_cells(text)) == 1:
            table = blocks[_cells(text)[0][5:].lower()] = Table(path, [])
        elif table is None or lowered == "loop_":
            continue
        elif text[0] == "_":
            label, *values = _cells(text)
            table.header.append(label[1:].lower())
            if values:  # a block of pairs is a table of one row
                if len(table.rows) > 1:
                    raise InputError(
                        f"{path.name}, line {number}: a label follows the rows; remove it."
                    )
                if not table.rows:
                    table.append(number, [])
                table.rows[0].append(values[0])
        else:
            table.append(number, _cells(text))
    if not any(table.header for table in blocks.values()):
        raise InputError(f"{path.name} has no STAR table; check the file and its format.")
    for table in blocks.values():
        if table.header:
            check_widths(table, len(table.header))
    return blocks


def _cells(line: str) -> list[str]:
    if not any(mark in line for mark in "\"'#"):
        return line.split()
    found = _TOKEN.findall(line)
    return [double or single or bare for double, single, note, bare in found if not note]


def star_block(name: str, columns: Columns, numbered: bool = True) -> str:
    """One loop block. `numbered` adds RELION's column numbers to the labels."""
    labels = [
        f"_{label} #{place}" if numbered else f"_{label}"
        for place, label in enumerate(columns, start=1)
    ]
    rows = []
    for start in range(0, max(map(len, columns.values())), BLOCK_ROWS):
        cells = (_column(values[start : start + BLOCK_ROWS]) for values in columns.values())
        rows.append("\n".join(map("\t".join, zip(*cells, strict=True))))
    gap = [] if numbered else [""]  # STOPGAP expects a blank line before the rows
    return "\n".join(["", f"data_{name}", "", "loop_", *labels, *gap, *rows, ""])


def _column(values: Sequence[object] | np.ndarray) -> list[str]:
    plain = values.tolist() if isinstance(values, np.ndarray) else values
    if len(plain) and isinstance(plain[0], str):
        quoted = {text: _quoted(str(text)) for text in set(plain)}
        return [quoted[text] for text in plain]
    return [f"{value:.7f}" if isinstance(value, float) else str(value) for value in plain]


def _quoted(name: str) -> str:
    """STAR has no escapes; a quote ends a value only where a space follows it."""
    text = printable(name)
    if not _NEEDS_QUOTES.search(text):
        return text
    for mark in sorted("\"'", key=text.count):
        if f"{mark} " not in text:
            return mark + text + mark
    raise InputError(f"A STAR file cannot hold the name {text}; rename the tomogram.", "name")
