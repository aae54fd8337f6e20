"""A colour scale with its two ends, and a level to drag."""

from __future__ import annotations

from typing import Any

from qtpy.QtCore import QRectF, Qt, Signal
from qtpy.QtGui import QColor, QLinearGradient, QPainter, QPen
from qtpy.QtWidgets import QSizePolicy, QWidget

from napari_ttm.plugin.model.display.colours import Scale

_MARGIN = 4  # pixels, for the handle


class ColourBar(QWidget):
    """The bar spans a scale's values."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self.scale: Scale | None = None
        self._title = ""
        self.setToolTip(tip)
        self.setFixedHeight(20)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def show_scale(self, title: str, scale: Scale | None) -> None:
        """Without a scale it takes no room."""
        self._title, self.scale = title, scale
        self.setHidden(scale is None)
        self.update()

    def start(self) -> float:
        """The share of the bar at which the colours begin."""
        return 0.0

    def paintEvent(self, event: Any) -> None:
        """Draw the colours over grey, as they lie over a tomogram."""
        if (scale := self.scale) is None:
            return
        painter, font = QPainter(self), self.font()
        bar = QRectF(self.rect()).adjusted(_MARGIN, 2, -_MARGIN, -2)
        left = bar.left() + self.start() * bar.width()
        gradient = QLinearGradient(left, 0, bar.right(), 0)
        for index, colour in enumerate(scale.colours):
            gradient.setColorAt(index / (len(scale.colours) - 1), QColor.fromRgbF(*colour))
        painter.fillRect(bar, QColor(110, 110, 110))
        painter.fillRect(bar, gradient)
        self.paint_handle(painter, left)
        font.setPointSize(8)
        painter.setFont(font)
        text, sides = bar.adjusted(3, 0, -3, 0), Qt.AlignmentFlag
        painter.setPen(
            QColor("white" if QColor.fromRgbF(*scale.colours[0]).valueF() < 0.9 else "black")
        )
        painter.drawText(
            text, sides.AlignVCenter | sides.AlignLeft, f"{self._title} {scale.low:.2g}"
        )
        painter.setPen(QColor("black"))
        painter.drawText(text, sides.AlignVCenter | sides.AlignRight, f"{scale.high:.2g}")
        painter.end()

    def paint_handle(self, painter: QPainter, x: float) -> None:
        """For a subclass to mark where the colours begin."""


class LevelBar(ColourBar):
    """It runs from 0, and its colours begin at a level that the user drags."""

    level_moved = Signal(object)
    """With a share of the bar, or None on a double click."""

    def __init__(self, tip: str) -> None:
        super().__init__(tip)
        self.setCursor(Qt.CursorShape.SizeHorCursor)

    def start(self) -> float:
        """The level."""
        return self.scale.low / self.scale.high if self.scale else 0.0

    def paint_handle(self, painter: QPainter, x: float) -> None:
        """As the histogram's limits look."""
        painter.setPen(QPen(QColor("white"), 1))
        painter.setBrush(QColor("#1e9be0"))
        painter.drawRoundedRect(QRectF(x - 3, 0, 6, self.height() - 1), 2, 2)

    def mousePressEvent(self, event: Any) -> None:
        """Put the level under the mouse."""
        share = (event.position().x() - _MARGIN) / (self.width() - 2 * _MARGIN)
        self.level_moved.emit(min(max(share, 0.0), 1.0))

    def mouseMoveEvent(self, event: Any) -> None:
        """Drag it."""
        self.mousePressEvent(event)

    def mouseDoubleClickEvent(self, event: Any) -> None:
        """Go back to the level that suits the map."""
        self.level_moved.emit(None)
