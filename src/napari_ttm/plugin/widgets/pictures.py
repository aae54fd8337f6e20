"""Slices of small volumes, as rows of tiles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget
from scipy import ndimage

_OUTLINE = (0, 200, 255)


def three_slices(volume: np.ndarray, half_thickness: int = 0) -> list[np.ndarray]:
    """Means over slabs through the middle of a zyx cube: xy, xz and yz."""
    middle = len(volume) // 2
    slab = range(middle - half_thickness, middle + half_thickness + 1)
    return [volume.take(slab, axis=axis).mean(axis=axis) for axis in range(3)]


def legible(patch: np.ndarray) -> list[np.ndarray]:
    """Three slices of a noisy patch, smoothed enough for the eye."""
    smooth = ndimage.gaussian_filter(patch, len(patch) / 40 + 0.4)
    low, middle, high = np.percentile(smooth, [16, 50, 84])
    if low < high:  # a gold bead nearby must not wash the particle out
        smooth = np.clip(smooth, middle - 3 * (high - low), middle + 3 * (high - low))
    return three_slices(smooth, len(patch) // 16)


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
    ) -> None:
        """Show square 2D images, with the outlines of `masks`; spare tiles go blank."""
        self.images = list(images)
        for index, (tile, caption) in enumerate(zip(self._tiles, self._captions, strict=True)):
            caption.setText(captions[index] if index < len(captions) else "")
            if index < len(images):
                tile.setPixmap(
                    self._draw(images[index], masks[index] if index < len(masks) else None)
                )
            else:
                tile.clear()

    def _draw(self, image: np.ndarray, mask: np.ndarray | None) -> QPixmap:
        def enlarged(values: np.ndarray) -> np.ndarray:
            zoom = np.divide(self._size, values.shape)
            return ndimage.zoom(values, zoom, order=1, grid_mode=True, mode="nearest")

        values = enlarged(np.nan_to_num(image.astype(np.float32)))
        low, high = np.percentile(values, [0.2, 99.8])
        grey = (
            np.interp(values, [low, high], [0, 255])
            if low < high
            else np.full(values.shape, 128)
        )
        pixels = np.repeat(grey.astype(np.uint8)[..., None], 3, axis=2)
        if mask is not None:
            inside = enlarged(mask) > 0.5
            pixels[inside & ~ndimage.binary_erosion(inside)] = _OUTLINE
        data, size = pixels.tobytes(), self._size
        return QPixmap.fromImage(
            QImage(data, size, size, 3 * size, QImage.Format.Format_RGB888).copy()
        )
