"""Text files as people, Windows and spreadsheets save them."""

from __future__ import annotations

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, MutableSequence, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError, warn
from napari_ttm.io.atomic import reading
from napari_ttm.io.encodings import CODE_PAGES, decode
from napari_ttm.io.names import readable
from napari_ttm.io.rows import Rows

MAX_TEXT_BYTES = 2**31
MAX_ROWS = 5_000_000
MAX_LINE = 2**16
_PIECE = 2**20  # characters
_TITLE_LINES = 20
_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
# A line that opens with a spreadsheet's #N/A or #REF! is damaged data, not a comment.
_SKIPPED = re.compile(r"\s*($|#(?!N/A|[A-Z/0]+[!?]))")
_HEADINGS = re.compile(r"[^,;\t]+(,[^\s,;][^,;\t]*)+")
_BLANKS = {"", "nan", "na", "n/a", "none", "null"}
_FORMULA_STARTS = tuple("=+-@'")


def read_text(path: Path) -> str:
    """A file's text with \\n line ends: UTF-8, UTF-16, UTF-32, or a code page."""
    return _read(path)[0]


def _read(path: Path) -> tuple[str, str]:
    with reading(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path.name} is over 2 GiB; split it by tomogram.")
        return decode(path.read_bytes(), path)


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers."""
    return _lines(read_text(path), path)


def _lines(text: str, path: Path) -> Iterator[tuple[int, str]]:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path.name} has over {MAX_ROWS:,} lines; split it by tomogram.")
    start = number = 0
    while start < len(text):  # a piece at a time, since each line is an object of its own
        end = text.find("\n", start + _PIECE) % (len(text) + 1)
        for line in text[start:end].split("\n"):
            number += 1
            if _SKIPPED.match(line):
                continue
            if len(line) > MAX_LINE:
                raise InputError(
                    f"{path.name}, line {number}: it has over {MAX_LINE:,} characters; check "
                    "the file and its format."
                )
            yield number, line
        start = end + 1


@dataclass(frozen=True)
class Table:
    """Cells as text. `header` is in lower case; `lines` are the rows' line numbers.

    Without a header, `title` holds the cells of the line above the rows, in lower case.
    """

    path: Path
    header: list[str]
    rows: Rows = field(default_factory=Rows)
    lines: MutableSequence[int] = field(default_factory=lambda: array("i"))
    decimal_comma: bool = False
    title: Sequence[str] = ()

    @classmethod
    def of(cls, path: Path, header: list[str], rows: Iterable[tuple[int, list[str]]]) -> Table:
        """From line numbers and cells, whose numbers may have decimal commas."""
        table = cls(path, header, decimal_comma=True)
        for line, cells in rows:
            table.append(line, cells)
        return table

    def append(self, line: int, cells: list[str]) -> None:
        """Add the row that stands on a line."""
        self.rows.append(cells)
        self.lines.append(line)

    def has(self, *names: str) -> bool:
        """Whether all these columns exist, in any letter case."""
        return all(name.lower() in self.header for name in names)

    def row(self, index: int) -> Table:
        """A table of one row."""
        return replace(self, rows=Rows([self.rows[index]]), lines=[self.lines[index]])

    def texts(self, column: str | int) -> list[str]:
        """One column, by name or by index."""
        known: dict[str, str] = {}  # a name that many rows repeat is kept once
        return [known.setdefault(c, c) for _, cells in self._column(column) for c in cells]

    def numbers(self, *columns: str | int, optional: bool = False) -> np.ndarray:
        """(rows, columns) floats. Only `optional` cells may be blank, which gives NaN."""
        values = np.empty((len(self.rows), len(columns)))
        for place, column in enumerate(columns):
            for start, cells in self._column(column):
                if (plain := _plain_numbers(cells)) is not None:
                    values[start : start + len(cells), place] = plain
                    continue
                for row, cell in enumerate(cells, start):
                    if optional and cell.lower() in _BLANKS:
                        values[row, place] = np.nan
                    else:
                        values[row, place] = self._number(cell, column, self.lines[row])
        return values

    def _column(self, column: str | int) -> Iterator[tuple[int, list[str]]]:
        if isinstance(column, str) and not self.has(column):
            raise InputError(
                f"{self.path.name} has no column {column}; add it, or check the format."
            )
        index = self.header.index(column.lower()) if isinstance(column, str) else column
        for row, width in self.rows.widths():
            if width <= index:
                raise InputError(
                    f"{self.path.name}, line {self.lines[row]}: there are {width} values, and "
                    f"{index + 1} are needed; complete or remove the line."
                )
        return self.rows.column(index)

    def _number(self, cell: str, column: str | int, line: int) -> float:
        if _NUMBER.fullmatch(cell) and (self.decimal_comma or "," not in cell):
            value = float(cell.replace(",", ".").replace("−", "-"))
            if abs(value) < 1e15:
                return value
        name = column if isinstance(column, str) else f"column {column + 1}"
        raise InputError(
            f"{self.path.name}, line {line}: {cell[:40]!r} in {name} is not a usable "
            "number; correct or remove the line."
        )


def _plain_numbers(cells: list[str]) -> np.ndarray | None:
    """The fast way through a column that needs no care."""
    with suppress(ValueError):
        values = np.array(list(map(float, cells)))
        if np.all(np.abs(values) < 1e15) and "_" not in "".join(cells):
            return values
    return None


def read_table(path: Path, known: Sequence[str] = (), width: int = 1) -> Table:
    """A table parted by commas, semicolons, tabs or spaces, below any title rows.

    The header, if any, is the line that names all of the `known` columns. Without one,
    the data begin at the first line that opens with `width` numbers.
    """
    text, encoding = _read(path)
    spaced = _lines(text.replace("\xa0", " "), path)
    rest = ((number, line) for number, line in spaced if line.strip(' \t,;"'))
    lines = list(islice(rest, _TITLE_LINES))
    for start, (_, line) in enumerate(lines):
        # Commas may be decimal ones in a row of numbers, but not in a header.
        for delimiter in ";\t, " if known else "":
            header = [_label(cell) for cell in _split(line, delimiter)]
            if set(known) <= set(header):
                body = chain(lines[start + 1 :], rest)
                return _filled(Table(path, header), body, delimiter, encoding)
        # 1,60 is one number, unless the line above heads two columns.
        headed = start and _HEADINGS.fullmatch(lines[start - 1][1]) and "," in line
        for delimiter in ",;\t " if headed else ";\t ,":
            cells = _split(line, delimiter)
            if len(cells) >= width and all(map(_NUMBER.fullmatch, cells[:width])):
                _check_title(path, lines[:start])
                above = _split(lines[start - 1][1].lower(), delimiter) if start else []
                body = chain(lines[start:], rest)
                return _filled(Table(path, [], title=above), body, delimiter, encoding)
    if lines:
        wanted = f"a header that names {', '.join(known)}, or " if known else ""
        raise InputError(
            f"{path.name}, line {lines[0][0]}: expected {wanted}rows of at least "
            f"{width} numbers; check the file and its format."
        )
    return Table(path, [])


def _label(cell: str) -> str:
    return "_".join(cell.lower().split())


def _filled(
    table: Table, body: Iterable[tuple[int, str]], delimiter: str, encoding: str
) -> Table:
    doubted = CODE_PAGES.get(encoding)  # a code page leaves no mark, so it may be another
    for number, line in body:
        table.append(number, _split(line, delimiter))
        if doubted and not line.isascii():
            warn(
                f"{table.path.name} is not UTF-8, so line {number} was read as {doubted}: "
                f"{line.strip()[:60]!r}; if that is wrong, save the file as UTF-8."
            )
            doubted = None
    check_widths(table, len(table.header) or None)
    return replace(table, decimal_comma=delimiter != ",")


def check_widths(table: Table, expected: int | None) -> None:
    """Refuse a row whose cells would slide into the wrong columns."""
    expected = expected or len(table.rows[0])
    least = expected - _trailing_blanks(table)
    if all(least <= width <= expected for _, width in table.rows.widths()):
        return
    for row, line in zip(table.rows, table.lines, strict=True):
        if len(row) < least or any(row[expected:]):
            raise InputError(
                f"{table.path.name}, line {line}: there are {len(row)} values where "
                f"{expected} are expected; complete or remove the line."
            )


def _trailing_blanks(table: Table) -> int:
    first = table.header or table.rows[0]
    return int(first[-1] == "")


def _check_title(path: Path, skipped: list[tuple[int, str]]) -> None:
    """A line that opens with a number is damaged data, and must not pass as a title."""
    for number, line in skipped:
        cells = [cell for cell in re.split(r"[\s,;]+", line) if cell]
        if 2 * sum(bool(_NUMBER.fullmatch(c)) for c in cells) > len(cells):
            raise InputError(
                f"{path.name}, line {number}: {line.strip()[:40]!r} is not a row of "
                "numbers; correct or remove the line."
            )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def printable(name: str) -> str:
    """A name with line breaks and other control characters made harmless."""
    return "".join(letter if letter.isprintable() else "_" for letter in readable(name))


def shielded(name: str) -> str:
    """A name for a CSV cell. One that a spreadsheet would run starts with '."""
    return "'" * name.startswith(_FORMULA_STARTS) + printable(name)


def unshielded(cell: str) -> str:
    """The inverse of `shielded`."""
    return cell.removeprefix("'")
