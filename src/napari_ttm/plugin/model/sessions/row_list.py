"""Which rows of a curation the table and the gallery list, and which is current."""

from __future__ import annotations

import numpy as np
from psygnal import Signal

from napari_ttm.curation import ACCEPTED, PLACED, REJECTED, Curation

NOT_SHARED = "Not shared"
LISTINGS = ("Candidates", "Set aside", "Contested", NOT_SHARED)
COLUMNS = ("rank", "score", "fdr", "x", "y", "z", "status")
_VERDICTS = {ACCEPTED: "accepted", REJECTED: "rejected", PLACED: "placed"}
_SAME_PLACE = 3  # voxels


class RowList:
    """`order` holds the listed rows, as sorted; `selected` those that a verdict is for."""

    relisted = Signal()
    current_changed = Signal(bool)
    """With whether the view should go there."""

    def __init__(self, curation: Curation) -> None:
        self._curation, self._table = curation, curation.table
        self.listing, self.sorting = LISTINGS[0], (COLUMNS[0], False)
        self.current: int | None = None
        self.selected = np.empty(0, dtype=int)
        self.in_other: np.ndarray | None = None
        """Whether the run that is being compared has a pick at each row."""
        self._sort()

    @property
    def place(self) -> int | None:
        """The current row's index in `order`, if it is listed."""
        found = np.flatnonzero(self.order == self.current)
        return int(found[0]) if len(found) else None

    def belonging(self, listing: str) -> np.ndarray:
        """Whether each row of the table belongs in one of the `LISTINGS`."""
        table = self._curation.table
        if listing == NOT_SHARED:
            accepted = self._curation.accepted
            return accepted != (accepted if self.in_other is None else self.in_other)
        if listing == "Set aside":
            return table.set_aside != ""
        standing = (table.set_aside == "") | (self._curation.verdicts > 0)
        return standing & (table.runner_up != "") if listing == "Contested" else standing

    def status(self, row: int) -> str:
        """A word or two on whether a row is a pick, and why."""
        curation = self._curation
        if verdict := _VERDICTS.get(int(curation.verdicts[row])):
            return verdict
        if curation.table.set_aside[row]:
            return "set aside"
        return "pick" if curation.accepted[row] else "left out"

    def remarks(self, row: int) -> str:
        """Why a row was set aside, or else the template that contests it."""
        reason, runner_up = self._table.set_aside[row], self._table.runner_up[row]
        return f"Set aside: {reason}." if reason else runner_up and f"Runner-up: {runner_up}."

    def show(self, listing: str) -> None:
        """List other rows."""
        self.listing = listing
        self._sort()
        self.relisted.emit()

    def sort_by(self, column: str, falling: bool) -> None:
        """Sort by one of the `COLUMNS`."""
        self.sorting = column, falling
        self.show(self.listing)

    def choose(self, row: int | None, look: bool = True, with_rows: object = ()) -> None:
        """Make a row the current one, and select it along with any `with_rows`."""
        self.current = row
        wanted = np.append(np.asarray(with_rows, dtype=int), [] if row is None else row)
        is_range = len(wanted) > 1
        self.selected = (
            self.order[np.isin(self.order, wanted)] if is_range else wanted.astype(int)
        )
        self.current_changed.emit(look)

    def step(self, by: int) -> None:
        """Go forward or back in the list."""
        if len(self.order):
            target = 0 if self.place is None else self.place + by
            self.choose(int(self.order[np.clip(target, 0, len(self.order) - 1)]))

    def row_at(self, position: np.ndarray) -> int | None:
        """The row within a few voxels of an xyz position."""
        distances = np.linalg.norm(self._table.positions - position, axis=1)
        return int(distances.argmin()) if distances.min(initial=np.inf) < _SAME_PLACE else None

    def follow_table(self) -> None:
        """The curation has new rows; the current one stays at its place."""
        before, self._table = self._table, self._curation.table
        if self.current is not None:
            self.current = self.row_at(before.positions[self.current])
        self.selected = np.array([] if self.current is None else [self.current], dtype=int)
        self._sort()

    def _sort(self) -> None:
        table, (column, falling) = self._table, self.sorting
        status = 2 * self._curation.verdicts + self._curation.accepted
        keys = (np.arange(len(table)), table.scores, table.fdr, *table.positions.T, status)
        listed = np.flatnonzero(self.belonging(self.listing))
        key = keys[COLUMNS.index(column)][listed]
        self.order = listed[np.argsort(-key if falling else key, kind="stable")]
