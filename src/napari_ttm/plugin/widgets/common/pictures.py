"""Small pictures of particles, and rows of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPixmap
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget
from scipy import ndimage

from napari_ttm.plugin.layers.styles import BAND

_OUTLINE = (0, 220, 255)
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


class _Tile(QLabel):
    pressed = Signal()

    def mousePressEvent(self, event: object) -> None:
        self.pressed.emit()


class Tiles(QWidget):
    """A row of square pictures, `size` pixels a side, each with a caption."""

    clicked = Signal(int)

    def __init__(self, count: int, size: int, tip: str, captioned: bool = True) -> None:
        super().__init__()
        self._size = size
        self.images: list[np.ndarray] = []
        self.masks: list[np.ndarray] = []
        self._tiles = [_Tile() for _ in range(count)]
        self._captions = [QLabel() for _ in range(count)]
        self.setToolTip(tip)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setHorizontalSpacing(3)
        layout.setVerticalSpacing(0)
        for index, (tile, caption) in enumerate(zip(self._tiles, self._captions, strict=True)):
            tile.setFixedSize(size, size)
            tile.setStyleSheet("background: rgba(128, 128, 128, 40); padding: 0;")
            tile.pressed.connect(lambda index=index: self.clicked.emit(index))
            layout.addWidget(tile, 0, index)
            caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
            caption.setStyleSheet("font-size: 8pt;")
            if captioned:
                layout.addWidget(caption, 1, index)

    def display(
        self,
        images: Sequence[np.ndarray],
        captions: Sequence[str] = (),
        masks: Sequence[np.ndarray] = (),
        limits: Limits | None = None,
    ) -> None:
        """Show square 2D images, with the outlines of `masks`; spare tiles go blank."""
        self.images, self.masks = list(images), list(masks)
        for index, (tile, caption) in enumerate(zip(self._tiles, self._captions, strict=True)):
            caption.setText(captions[index] if index < len(captions) else "")
            if index < len(images):
                mask = masks[index] if index < len(masks) else None
                tile.setPixmap(picture(images[index], self._size, limits, mask))
            else:
                tile.clear()

    def draw_on_membrane(self, index: int, right: float, down: float) -> None:
        """On a side view, draw a membrane through a point, and the z axis that leaves it.

        The point is given in fractions of the tile.
        """
        pixmap, size = self._tiles[index].pixmap().copy(), self._size
        x, y, tip = round(right * size), round(down * size), size - 2
        painter = QPainter(pixmap)
        painter.setPen(QPen(QColor(BAND), 1, Qt.PenStyle.DashLine))
        painter.drawLine(0, y, size, y)
        painter.setPen(QPen(QColor(BAND), 2))
        for start in ((x, y), (x - 4, tip - 6), (x + 4, tip - 6)):
            painter.drawLine(*start, x, tip)
        painter.end()
        self._tiles[index].setPixmap(pixmap)

    def emphasise(self, which: np.ndarray) -> None:
        """Colour the captions of these tiles, as the histogram colours what is kept."""
        for caption, is_in in zip(self._captions, which, strict=False):
            style = "font-size: 8pt;" + "color: #1e9be0; font-weight: bold;" * bool(is_in)
            if style != caption.styleSheet():
                caption.setStyleSheet(style)
