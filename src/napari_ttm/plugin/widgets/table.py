"""The sortable table of picks."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_ttm.curation import ACCEPTED, PLACED, REJECTED
from napari_ttm.plugin.work import Work

_COLUMNS = ("rank", "score", "x", "y", "z", "status")
_VERDICTS = {ACCEPTED: "accepted", REJECTED: "rejected", PLACED: "placed"}
_TOP = QModelIndex()


class _Rows(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.work: Work | None = None
        self.sorting = (0, Qt.SortOrder.AscendingOrder)

    def rowCount(self, parent: Any = _TOP) -> int:
        return 0 if self.work is None or parent.isValid() else len(self.work.order)

    def columnCount(self, parent: Any = _TOP) -> int:
        return len(_COLUMNS)

    def headerData(self, section: int, orientation: Any, role: int = 0) -> str | None:
        shown = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return _COLUMNS[section] if shown else None

    def data(self, index: Any, role: int = 0) -> Any:
        if self.work is None or index.row() >= len(self.work.order):
            return None
        row, curation = self.work.order[index.row()], self.work.curation
        if role == Qt.ItemDataRole.ForegroundRole and not curation.accepted[row]:
            return QColor("#888888")
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        status = _VERDICTS.get(
            int(curation.verdicts[row]), "pick" if curation.accepted[row] else "left out"
        )
        place = (f"{value:.1f}" for value in curation.table.positions[row])
        return (str(row + 1), f"{curation.table.scores[row]:.3f}", *place, status)[
            index.column()
        ]

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self.sorting = (column, order)
        self.beginResetModel()
        if self.work is not None:
            table, curation = self.work.curation.table, self.work.curation
            status = 2 * curation.verdicts + curation.accepted
            keys = (np.arange(len(table)), table.scores, *table.positions.T, status)[column]
            rising = order == Qt.SortOrder.AscendingOrder
            self.work.order = np.argsort(keys if rising else -keys, kind="stable")
        self.endResetModel()


class PickTable(QTableView):
    """Its current row and the work's follow each other."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = _Rows()
        self._following = False
        self.setModel(self._rows)
        self.setToolTip("Every candidate; positions are voxels. Click a heading to sort.")
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setSortingEnabled(True)
        self.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.setStyleSheet("QTableView, QHeaderView::section { font-size: 8pt; }")
        self.setMinimumHeight(110)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(16)
        self.verticalHeader().setDefaultSectionSize(18)
        self.horizontalHeader().setMinimumSectionSize(30)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.horizontalHeader().setSectionResizeMode(
            len(_COLUMNS) - 1, QHeaderView.ResizeMode.Fixed
        )
        self.setColumnWidth(
            len(_COLUMNS) - 1, self.fontMetrics().horizontalAdvance("accepted") + 12
        )
        self.selectionModel().currentRowChanged.connect(self._on_row)
        self._rows.modelReset.connect(self.show_current)

    def show_rows(self, work: Work) -> None:
        """List a work's rows, in the order that the user chose."""
        self._rows.work = work
        self._rows.sort(*self._rows.sorting)

    def show_current(self) -> None:
        """Select the work's current row."""
        work = self._rows.work
        if work is not None and work.current is not None:
            self._following = True
            self.setCurrentIndex(
                self._rows.index(int(np.argmax(work.order == work.current)), 0)
            )
            self._following = False

    def _on_row(self, index: QModelIndex) -> None:
        work = self._rows.work
        if work is not None and index.isValid() and not self._following:
            work.choose(int(work.order[index.row()]))
