"""The cells of a table, in about as much memory as their text."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator

BLOCK_ROWS = 4096
"""Rows that are turned into text, or out of it, at a time."""


class Rows:
    """A list of rows that packs each block of equally wide ones into a string a column.

    A Python string for every cell would take 60 bytes, however short it is. Cells hold no
    line breaks.
    """

    def __init__(self, rows: Iterable[list[str]] = ()) -> None:
        self._blocks: list[list[str]] = []
        self._ends = [0]
        self._newest: list[list[str]] = []
        for row in rows:
            self.append(row)

    def append(self, row: list[str]) -> None:
        """Add a row. It can be changed until the next is added."""
        newest = self._newest
        if newest and (len(newest) == BLOCK_ROWS or len(row) != len(newest[0])):
            self._blocks.append(["\n".join(cells) for cells in zip(*newest, strict=True)])
            self._ends.append(self._ends[-1] + len(newest))
            self._newest = []
        self._newest.append(row)

    def __len__(self) -> int:
        return self._ends[-1] + len(self._newest)

    def __getitem__(self, index: int) -> list[str]:
        if index >= self._ends[-1]:
            return self._newest[index - self._ends[-1]]
        block = bisect_right(self._ends, index) - 1
        place = index - self._ends[block]
        return [column.split("\n", place + 1)[place] for column in self._blocks[block]]

    def __iter__(self) -> Iterator[list[str]]:
        for block, start, end in zip(self._blocks, self._ends, self._ends[1:], strict=False):
            columns = [column.split("\n") for column in block]
            yield from map(list, zip(*columns, strict=True) if block else [()] * (end - start))
        yield from self._newest

    def widths(self) -> Iterator[tuple[int, int]]:
        """The first row of each block, and the number of cells in its rows."""
        yield from zip(self._ends, map(len, self._blocks), strict=False)
        if self._newest:
            yield self._ends[-1], len(self._newest[0])

    def column(self, index: int) -> Iterator[tuple[int, list[str]]]:
        """The first row of each block that has this column, and the column's cells."""
        for start, block in zip(self._ends, self._blocks, strict=False):
            if index < len(block):
                yield start, block[index].split("\n")
        if self._newest and index < len(self._newest[0]):
            yield self._ends[-1], [row[index] for row in self._newest]
