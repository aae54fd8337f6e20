"""A scrolling grid of all listed rows. Only the tiles in sight are cut and drawn."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPixmap
from qtpy.QtWidgets import QAbstractScrollArea

from napari_ttm.curation import REJECTED
from napari_ttm.plugin.model.background import Delay, Task, Ticket
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.pictures import Limits, common_limits, picture
from napari_ttm.plugin.widgets.review.table import number

_CAPTION, _GAP = 14, 3  # pixels
_LEAST_TILE, _MOST_TILE = 76, 125  # pixels
_MOST_KEPT = 4000  # tiles
_SCALE_FROM = 12  # of the best rows
_STEPS = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, -1),
    Qt.Key.Key_Down: (0, 1),
}


class Gallery(QAbstractScrollArea):
    """A click goes to a row; with Shift it selects a range, and with Ctrl adds a row."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__()
        self._model = model
        self.session: OpenSession | None = None
        self.images: dict[bytes, np.ndarray] = {}
        self._pixmaps: dict[tuple[bytes, int], QPixmap] = {}
        self._recipe: object = None
        self._limits: list[Limits] = []
        self._followed: object = None
        self._cutter = Task(model.scheduler, model.messages.failed.emit)
        self._pause = Delay(model.scheduler, 0.03, self._cut_missing)
        self.setToolTip(
            "Picks have a coloured bar. Click to go there; Shift-click selects a range, and "
            "Ctrl-click adds one."
        )
        self.setMinimumHeight(100)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self.verticalScrollBar().valueChanged.connect(lambda: self._pause.start())

    def show_rows(self, session: OpenSession | None) -> None:
        """Show a session's listed rows."""
        recipe = session and (
            session.images,
            self._model.tile_filter(),
            self._model.view.aligned,
        )
        if session is not self.session:
            self.verticalScrollBar().setValue(0)
        if recipe != self._recipe or len(self.images) > _MOST_KEPT:
            self._cutter.cancel()
            self.images, self._pixmaps, self._limits = {}, {}, []
        self.session, self._recipe = session, recipe
        self._lay_out()

    def show_current(self) -> None:
        """Scroll the current row into sight, if it is a new one."""
        place = self.session.rows.place if self.session else None
        if place is not None and place != self._followed:
            tile, bar = self.tile_rect(place), self.verticalScrollBar()
            below = tile.bottom() + _CAPTION + _GAP - self.viewport().height()
            bar.setValue(bar.value() + min(tile.top() - _GAP, max(below, 0)))
        self._followed = place
        self.viewport().update()

    def tile_rect(self, place: int) -> QRect:
        """Where the picture at an index of the list is, in the viewport."""
        columns, size = self._grid()
        line, column = divmod(place, columns)
        top = _GAP + line * (size + _CAPTION + _GAP) - self.verticalScrollBar().value()
        return QRect(_GAP + column * (size + _GAP), top, size, size)

    def _grid(self) -> tuple[int, int]:
        """The number of columns, and the pixels a side of a picture."""
        width = self.viewport().width() - _GAP
        columns = max(min(width // (_LEAST_TILE + _GAP), 4), width // _MOST_TILE, 1)
        return columns, max(width // columns - _GAP, 16)

    def _in_sight(self, screens: int = 1) -> range:
        (columns, size), top = self._grid(), self.verticalScrollBar().value()
        pitch = size + _CAPTION + _GAP
        end = ((top + screens * self.viewport().height()) // pitch + 1) * columns
        return range(top // pitch * columns, min(end, self._count()))

    def _count(self) -> int:
        return len(self.session.rows.order) if self.session else 0

    def _lay_out(self) -> None:
        (columns, size), bar = self._grid(), self.verticalScrollBar()
        height = -(-self._count() // columns) * (size + _CAPTION + _GAP) + _GAP
        bar.setRange(0, max(height - self.viewport().height(), 0))
        bar.setPageStep(self.viewport().height())
        bar.setSingleStep(size // 3)
        self._pause.start()
        self.viewport().update()

    def _key(self, row: int) -> bytes:
        assert self.session is not None
        table = self.session.curation.table
        return (
            table.positions[row].tobytes() + table.rotations[row].as_quat().round(6).tobytes()
        )

    def _cut_missing(self) -> None:
        if (session := self.session) is None or not self.isVisible():
            return
        if len(self.images) > _MOST_KEPT:
            self.images, self._pixmaps = {}, {}
        table, images, limits, cutter = (
            session.curation.table,
            self.images,
            self._limits,
            session.images,
        )
        look = self._model.tile_filter(), self._model.view.aligned
        rows = session.rows.order[self._in_sight(screens=2)].tolist()
        missing = {key: row for row in rows if (key := self._key(row)) not in images}

        def cut(ticket: Ticket) -> None:
            if not limits:
                best = range(min(_SCALE_FROM, len(table)))
                limits.append(common_limits([cutter.view(table[[row]], *look) for row in best]))
            wanted = table[list(missing.values())]
            for index, key in enumerate(missing):
                images[key] = cutter.view(wanted[[index]], *look)
                ticket.report(key)

        if missing:
            self._cutter.start(cut, self._repaint, self._repaint)

    def _repaint(self, _: object) -> None:
        self.viewport().update()

    def resizeEvent(self, event: Any) -> None:
        """Fill the width."""
        self._pixmaps, self._followed = {}, None
        self._lay_out()
        self.show_current()

    def paintEvent(self, event: Any) -> None:
        """Draw the tiles in sight."""
        if (session := self.session) is None:
            return
        painter = QPainter(self.viewport())
        font = painter.font()
        font.setPointSize(8)
        painter.setFont(font)
        places = self._in_sight()
        rows = session.rows.order[places]
        selected = np.isin(rows, session.rows.selected)
        for place, row, is_selected in zip(places, rows.tolist(), selected, strict=True):
            self._paint_tile(painter, session, self.tile_rect(place), row, is_selected)
        painter.end()

    def _paint_tile(
        self, painter: QPainter, session: OpenSession, tile: QRect, row: int, is_selected: bool
    ) -> None:
        curation, key = session.curation, (self._key(row), tile.width())
        if key not in self._pixmaps and key[0] in self.images:
            self._pixmaps[key] = picture(self.images[key[0]], tile.width(), self._limits[0])
        if key in self._pixmaps:
            painter.drawPixmap(tile, self._pixmaps[key])
        else:
            painter.fillRect(tile, QColor(128, 128, 128, 60))
        bar = QRect(tile.left(), tile.bottom() + 1, tile.width(), _CAPTION)
        if curation.accepted[row]:
            own = QColor.fromRgbF(*self._model.sessions.colour(session.kind))
            painter.fillRect(
                bar, (QColor("#4dff66") if curation.verdicts[row] > 0 else own).darker(230)
            )
        painter.setPen(QColor("white" if curation.accepted[row] else "#888888"))
        caption = number(curation.table.scores[row], 3)
        painter.drawText(bar, Qt.AlignmentFlag.AlignCenter, caption)
        if curation.verdicts[row] == REJECTED:
            painter.setPen(QPen(QColor("#e8483c"), 2))
            painter.drawLine(tile.bottomLeft(), tile.topRight())
        if is_selected:
            painter.setPen(QPen(QColor("yellow"), 3))
            painter.drawRect(tile.united(bar))

    def mousePressEvent(self, event: Any) -> None:
        """Choose the row under the mouse."""
        point = event.position().toPoint()
        for place in self._in_sight():
            if self.tile_rect(place).adjusted(0, 0, 0, _CAPTION).contains(point):
                self._choose(place, event.modifiers())

    def keyPressEvent(self, event: Any) -> None:
        """Arrows move through the grid."""
        step = next((step for key, step in _STEPS.items() if key == event.key()), None)
        if step and self.session and self._count():
            target = (self.session.rows.place or 0) + step[0] + step[1] * self._grid()[0]
            self._choose(int(np.clip(target, 0, self._count() - 1)), event.modifiers())
        else:
            super().keyPressEvent(event)

    def _choose(self, place: int, modifiers: Any) -> None:
        assert self.session is not None
        rows = self.session.rows
        others = np.empty(0, dtype=int)
        if modifiers & Qt.KeyboardModifier.ShiftModifier and rows.place is not None:
            first, last = sorted((rows.place, place))
            others = np.union1d(rows.selected, rows.order[first : last + 1])
        elif modifiers & Qt.KeyboardModifier.ControlModifier:
            others = rows.selected
        rows.choose(int(rows.order[place]), with_rows=others)
