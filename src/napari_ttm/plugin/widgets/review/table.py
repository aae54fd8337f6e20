"""The sortable table of picks, and the box that says which rows it lists."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QComboBox, QHeaderView, QTableView

from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.row_list import COLUMNS, LISTINGS
from napari_ttm.plugin.model.sessions.session_list import Sessions
from napari_ttm.plugin.widgets.common.parts import fill

_TOP = QModelIndex()
_WIDTHS = {"rank": 42, "score": 44, "fdr": 40, "x": 32, "y": 32, "z": 32}


class ListingBox(QComboBox):
    """Chooses the rows that the table and the gallery list. Empty listings are left out."""

    def __init__(self, sessions: Sessions) -> None:
        super().__init__()
        self._listings: list[str] = []
        self.setToolTip(
            "Which rows to list. Those set aside are no picks at any threshold, unless you "
            "accept them; contested ones fit another template too."
        )
        self.activated.connect(
            lambda at: (
                sessions.current.rows.show(self._listings[at]) if sessions.current else None
            )
        )

    def show_listings(self, session: OpenSession) -> None:
        """Count each listing's rows."""
        rows = session.rows
        counts = {listing: int(rows.belonging(listing).sum()) for listing in LISTINGS}
        self._listings = [n for n in LISTINGS if counts[n] or n in (LISTINGS[0], rows.listing)]
        texts = (f"{listing} ({counts[listing]:,})" for listing in self._listings)
        fill(self, texts, self._listings.index(rows.listing))


def number(value: float, digits: int) -> str:
    """With a dash for NaN."""
    return "–" if np.isnan(value) else f"{value:.{digits}f}"


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.session: OpenSession | None = None
        self.order = np.empty(0, dtype=int)

    def rowCount(self, parent: Any = _TOP) -> int:
        return 0 if parent.isValid() else len(self.order)

    def columnCount(self, parent: Any = _TOP) -> int:
        return len(COLUMNS)

    def headerData(self, section: int, orientation: Any, role: int = 0) -> str | None:
        shown = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return COLUMNS[section] if shown else None

    def data(self, index: Any, role: int = 0) -> Any:
        session = self.session
        if session is None or self.order is not session.rows.order:
            return None
        row, table = int(self.order[index.row()]), session.curation.table
        if role == Qt.ItemDataRole.ForegroundRole and not session.curation.accepted[row]:
            return QColor("#888888")
        if role == Qt.ItemDataRole.ToolTipRole:
            return session.rows.remarks(row) or None
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        status = session.rows.status(row)
        if status == "set aside":
            status = str(table.set_aside[row])
        elif table.runner_up[row]:
            status += f", or {table.runner_up[row]}"
        place = (f"{value:.0f}" for value in table.positions[row])
        scores = number(table.scores[row], 3), number(table.fdr[row], 2)
        return (str(row + 1), *scores, *place, status)[index.column()]


class PickTable(QTableView):
    """Its current row and the session's follow each other."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = _Rows()
        self._following = False
        self.setModel(self._rows)
        self.setToolTip(
            "Positions are voxels; fdr is the estimated false share down to that score. "
            "Click a heading to sort."
        )
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setStyleSheet(
            "QTableView, QHeaderView::section { font-size: 8pt; }"
            "QTableView::item:selected { background: #e6c700; color: black; }"
        )
        self.setMinimumHeight(100)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(16)
        self.verticalHeader().setDefaultSectionSize(18)
        header = self.horizontalHeader()
        header.setMinimumSectionSize(24)
        header.setSectionResizeMode(len(COLUMNS) - 1, QHeaderView.ResizeMode.Stretch)
        for name, width in _WIDTHS.items():
            self.setColumnWidth(COLUMNS.index(name), width)
        header.sectionClicked.connect(self._sort)
        self.selectionModel().currentRowChanged.connect(self._on_row)

    def show_rows(self, session: OpenSession) -> None:
        """List a session's rows."""
        rows, order = self._rows, session.rows.order
        if len(order) == len(rows.order):  # a reset would scroll to the top
            rows.session, rows.order = session, order
            self.viewport().update()
        else:
            rows.beginResetModel()
            rows.session, rows.order = session, order
            rows.endResetModel()
            self.updateGeometries()

    def show_current(self) -> None:
        """Select the session's current row."""
        place = self._rows.session and self._rows.session.rows.place
        self._following = True
        self.setCurrentIndex(_TOP if place is None else self._rows.index(place, 0))
        self._following = False
        self.scrollTo(self.currentIndex())

    def resizeEvent(self, event: Any) -> None:
        """Keep the current row in sight."""
        super().resizeEvent(event)
        self.scrollTo(self.currentIndex())

    def focusInEvent(self, event: Any) -> None:
        """Qt would choose the first row, and so move the view."""
        self.viewport().update()

    def _sort(self, column: int) -> None:
        if session := self._rows.session:
            again = session.rows.sorting == (COLUMNS[column], False)
            session.rows.sort_by(COLUMNS[column], falling=again)

    def _on_row(self, index: QModelIndex) -> None:
        if (session := self._rows.session) and index.isValid() and not self._following:
            session.rows.choose(int(self._rows.order[index.row()]))
