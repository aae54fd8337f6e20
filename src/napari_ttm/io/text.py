"""Text files as people, Windows and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError, InputWarning
from napari_ttm.io.atomic import reading
from napari_ttm.io.names import readable

MAX_TEXT_BYTES = 2**31
MAX_ROWS = 5_000_000
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# A line that opens with a spreadsheet's #N/A or #REF! is damaged data, not a comment.
_SKIPPED = re.compile(r"\s*($|#(?!N/A|[A-Z/0]+[!?]))")
_HEADINGS = re.compile(r"[^,;\t]+(,[^\s,;][^,;\t]*)+")
_BLANKS = {"", "nan", "na", "n/a", "none", "null"}
_FORMULA_STARTS = tuple("=+-@'")


def read_text(path: Path) -> str:
    """A file's text with \\n line ends: UTF-8, UTF-16, UTF-32, or else Windows-1252."""
    with reading(path):
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path.name} is over 2 GiB; split it by tomogram.")
        return decode(path.read_bytes(), path)


def decode(data: bytes, path: Path) -> str:
    """As `read_text`, from the content of `path`."""
    encodings = ["utf-8-sig", "cp1252"]
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path.name} is not a text file; check its format and extension.")


def read_lines(path: Path) -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, trimmed, with their numbers."""
    text = read_text(path)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path.name} has over {MAX_ROWS:,} lines; split it by tomogram.")
    numbered = enumerate(text.split("\n"), start=1)
    return [(n, line) for n, line in numbered if not _SKIPPED.match(line)]


@dataclass(frozen=True)
class Table:
    """Cells as text. `header` is in lower case; `lines` are the rows' line numbers.

    Without a header, `title` holds the cells of the line above the rows, in lower case.
    """

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_comma: bool = False
    title: Sequence[str] = ()

    def has(self, *names: str) -> bool:
        """Whether all these columns exist, in any letter case."""
        return all(name.lower() in self.header for name in names)

    def row(self, index: int) -> Table:
        """A table of one row."""
        return replace(self, rows=[self.rows[index]], lines=[self.lines[index]])

    def texts(self, column: str | int) -> list[str]:
        """One column, by name or by index."""
        if isinstance(column, str) and not self.has(column):
            raise InputError(
                f"{self.path.name} has no column {column}; add it, or check the format."
            )
        index = self.header.index(column.lower()) if isinstance(column, str) else column
        for row, line in zip(self.rows, self.lines, strict=True):
            if len(row) <= index:
                raise InputError(
                    f"{self.path.name}, line {line}: there are {len(row)} values, and "
                    f"{index + 1} are needed; complete or remove the line."
                )
        return [row[index] for row in self.rows]

    def numbers(self, *columns: str | int, optional: bool = False) -> np.ndarray:
        """(rows, columns) floats. Only `optional` cells may be blank, which gives NaN."""
        values = np.empty((len(self.rows), len(columns)))
        for place, column in enumerate(columns):
            cells = self.texts(column)
            if (plain := _plain_numbers(cells)) is not None:
                values[:, place] = plain
                continue
            for row, cell in enumerate(cells):
                if optional and cell.lower() in _BLANKS:
                    values[row, place] = np.nan
                else:
                    values[row, place] = self._number(cell, column, self.lines[row])
        return values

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
    spaced = ((number, line.replace("\xa0", " ")) for number, line in read_lines(path))
    lines = [(number, line) for number, line in spaced if line.strip(' \t,;"')]
    for start, (_, line) in enumerate(lines[:20]):
        # Commas may be decimal ones in a row of numbers, but not in a header.
        for delimiter in ";\t, " if known else "":
            header = [_label(cell) for cell in _split(line, delimiter)]
            if set(known) <= set(header):
                return _table(path, header, lines[start + 1 :], delimiter)
        # 1,60 is one number, unless the line above heads two columns.
        headed = start and _HEADINGS.fullmatch(lines[start - 1][1]) and "," in line
        for delimiter in ",;\t " if headed else ";\t ,":
            cells = _split(line, delimiter)
            if len(cells) >= width and all(map(_NUMBER.fullmatch, cells[:width])):
                _check_title(path, lines[:start])
                above = _split(lines[start - 1][1].lower(), delimiter) if start else []
                return _table(path, [], lines[start:], delimiter, above)
    if lines:
        wanted = f"a header that names {', '.join(known)}, or " if known else ""
        raise InputError(
            f"{path.name}, line {lines[0][0]}: expected {wanted}rows of at least "
            f"{width} numbers; check the file and its format."
        )
    return Table(path, [], [], [])


def _label(cell: str) -> str:
    return "_".join(cell.lower().split())


def _table(
    path: Path,
    header: list[str],
    body: list[tuple[int, str]],
    delimiter: str,
    title: Sequence[str] = (),
) -> Table:
    rows = [_split(text, delimiter) for _, text in body]
    table = Table(path, header, rows, [number for number, _ in body], delimiter != ",", title)
    check_widths(table, len(header) or None)
    if foreign := next(((n, text) for n, text in body if not text.isascii()), None):
        _check_encoding(path, *foreign)
    return table


def _check_encoding(path: Path, number: int, line: str) -> None:
    """A code page leaves no mark, so another than Windows-1252 would garble names."""
    data = path.read_bytes()
    if b"\0" not in data and "\ufffd" in data.decode(errors="replace"):
        warnings.warn(
            f"{path.name} is not UTF-8, so line {number} was read as Windows-1252: "
            f"{line.strip()[:60]!r}; if that is wrong, save the file as UTF-8.",
            InputWarning,
            stacklevel=2,
        )


def check_widths(table: Table, expected: int | None) -> None:
    """Refuse a row whose cells would slide into the wrong columns."""
    expected = expected or len(table.rows[0])
    least = expected - _trailing_blanks(table)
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
