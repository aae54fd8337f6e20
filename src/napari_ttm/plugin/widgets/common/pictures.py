"""Small pictures of particles, and rows of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRect, Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPixmap
from qtpy.QtWidgets import QSizePolicy, QWidget
from scipy import ndimage

from napari_ttm.plugin.model.display.colours import axis_colours

_OUTLINE = (0, 220, 255)
_CAPTION, _GAP = 15, 3  # pixels
Limits = tuple[float, float]


def three_slices(volume: np.ndarray, half_thickness: int = 0) -> list[np.ndarray]:
    """Means over slabs through the middle of a zyx cube: xy, xz and yz."""
    middle = len(volume) // 2
    slab = range(middle - half_thickness, middle + half_thickness + 1)
    return [volume.take(slab, axis=axis).mean(axis=axis) for axis in range(3)]


def common_limits(images: Sequence[np.ndarray]) -> Limits:
    """One grey scale for all, so that what is faint looks it. A gold bead does not set it."""
    reach = np.median([np.abs(image).max() for image in images] or [1])
    return -1.1 * float(reach), 1.1 * float(reach)


def picture(
    image: np.ndarray, size: int, limits: Limits | None = None, mask: np.ndarray | None = None
) -> QPixmap:
    """A square image, `size` pixels a side, with an outline where `mask` crosses 0.5."""

    def enlarged(values: np.ndarray) -> np.ndarray:
        zoom = np.divide(size, values.shape)
        return ndimage.zoom(values, zoom, order=1, grid_mode=True, mode="nearest")

    values = enlarged(np.nan_to_num(image.astype(np.float32)))
    low, high = limits or np.percentile(values, [0.2, 99.8])
    grey = (
        np.interp(values, [low, high], [0, 255]) if low < high else np.full(values.shape, 128)
    )
    pixels = np.repeat(grey.astype(np.uint8)[..., None], 3, axis=2)
    if mask is not None:
        inside = enlarged(mask) > 0.5
        pixels[inside & ~ndimage.binary_erosion(inside)] = _OUTLINE
    data = pixels.tobytes()
    return QPixmap.fromImage(
        QImage(data, size, size, 3 * size, QImage.Format.Format_RGB888).copy()
    )


def draw_axes(
    painter: QPainter, middle: QPointF, length: float, matrix: np.ndarray, plane: Sequence[int]
) -> None:
    """The shadows of a pose's three axes, in a view whose xyz axes to the right and down
    are `plane`. Those that point away from the viewer are pale, and lie behind.
    """
    right, down = np.eye(3)[list(plane[:2])]
    away = np.cross(right, down)
    colours = axis_colours(matrix.T[None], [0, 1, 2], away)
    for index in np.argsort(-away @ matrix):
        step = length * QPointF(float(matrix[:, index] @ right), float(matrix[:, index] @ down))
        painter.setPen(QPen(QColor.fromRgbF(*colours[index]), 2))
        painter.drawLine(middle + 0.2 * step, middle + step)


class Tiles(QWidget):
    """Square pictures with captions, as large as the widget allows.

    They stand in rows of one of the lengths in `columns`, whichever makes them largest.
    """

    def __init__(self, count: int, least: int, tip: str, columns: Sequence[int] = ()) -> None:
        super().__init__()
        self.count, self._columns = count, columns or (count,)
        self.images: list[np.ndarray] = []
        self.masks: list[np.ndarray | None] = []
        self.captions: list[str] = []
        self._limits: list[Limits | None] = []
        self._emphasised: set[int] = set()
        self._pixmaps: dict[tuple[int, int], QPixmap] = {}
        self.setToolTip(tip)
        policy = QSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        policy.setVerticalStretch(3)
        self.setSizePolicy(policy)
        self.setMinimumHeight(self._rows(max(self._columns)) * (least + _CAPTION))

    def display(
        self,
        images: Sequence[np.ndarray],
        captions: Sequence[str] = (),
        masks: Sequence[np.ndarray | None] = (),
        limits: Limits | list[Limits] | None = None,
    ) -> None:
        """Show square 2D images, with the outlines of `masks`; spare tiles go blank."""
        self.images, self.masks, self.captions = list(images), list(masks), list(captions)
        self._limits = list(limits) if isinstance(limits, list) else [limits] * len(images)
        self._pixmaps = {}
        self.update()

    def emphasise(self, which: np.ndarray) -> None:
        """Colour the captions of these tiles, as the histogram colours what is kept."""
        self._emphasised = set(np.flatnonzero(which).tolist())
        self.update()

    def tile_rect(self, index: int) -> QRect:
        """Where a picture is."""
        size, columns = max((self._size(columns), columns) for columns in self._columns)
        line, column = divmod(index, columns)
        left = (self.width() - columns * (size + _GAP) + _GAP) // 2
        top = (self.height() - self._rows(columns) * (size + _CAPTION)) // 2
        return QRect(left + column * (size + _GAP), top + line * (size + _CAPTION), size, size)

    def tile_at(self, event: Any) -> int | None:
        """The index of the picture under the mouse."""
        point = event.position().toPoint()
        return next((i for i in range(self.count) if self.tile_rect(i).contains(point)), None)

    def paint_over(self, painter: QPainter, index: int, tile: QRect) -> None:
        """For a subclass to draw on a picture."""

    def _rows(self, columns: int) -> int:
        return -(-self.count // columns)

    def _size(self, columns: int) -> int:
        widest = (self.width() + _GAP) // columns - _GAP
        return max(min(widest, self.height() // self._rows(columns) - _CAPTION), 8)

    def resizeEvent(self, event: Any) -> None:
        """Take no height that the pictures cannot use."""
        columns = min(self._columns)
        useful = self._rows(columns) * (self.width() // columns + _CAPTION)
        self.setMaximumHeight(max(useful, self.minimumHeight()))
        self._pixmaps = {}

    def paintEvent(self, event: Any) -> None:
        """Draw the pictures and their captions."""
        painter, font = QPainter(self), self.font()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        font.setPointSize(8)
        for index in range(self.count):
            tile, is_in = self.tile_rect(index), index in self._emphasised
            if index < len(self.images):
                if (key := (index, tile.width())) not in self._pixmaps:
                    mask = self.masks[index] if index < len(self.masks) else None
                    self._pixmaps[key] = picture(
                        self.images[index], key[1], self._limits[index], mask
                    )
                painter.drawPixmap(tile, self._pixmaps[key])
                self.paint_over(painter, index, tile)
            else:
                painter.fillRect(tile, QColor(128, 128, 128, 40))
            font.setBold(is_in)
            painter.setFont(font)
            painter.setPen(QColor("#1e9be0") if is_in else self.palette().windowText().color())
            below = QRect(tile.left() - _GAP, tile.bottom(), tile.width() + 2 * _GAP, _CAPTION)
            painter.drawText(
                below, Qt.AlignmentFlag.AlignCenter, "".join(self.captions[index : index + 1])
            )
        painter.end()


class ClickableTiles(Tiles):
    """Tiles that say which picture was clicked."""

    clicked = Signal(int)

    def mousePressEvent(self, event: Any) -> None:
        """Emit its index."""
        if (index := self.tile_at(event)) is not None:
            self.clicked.emit(index)
