"""Linked xy, xz and yz views of the whole tomogram, in a window of their own."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen
from qtpy.QtWidgets import QWidget

from napari_ttm.plugin.layers import styles
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.background import Delay, Task, Ticket
from napari_ttm.plugin.model.display.colours import Scale, row_colours
from napari_ttm.plugin.model.display.geometry import RING_REACH
from napari_ttm.plugin.model.display.heat_map import HEAT
from napari_ttm.plugin.model.display.view_options import ARROWS
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common.page import listen_for_keys
from napari_ttm.plugin.widgets.common.pictures import draw_axes

PANES = {0: (2, 1), 1: (2, 0), 2: (0, 1)}
"""By the zyx axis that a view cuts across, the axes that run to its right and down."""
_GAP = 6  # pixels
_MOST_ZOOM, _ZOOM_STEP = 16.0, 1.25
_MOST_AXES = 300  # picks in one view; the axes of more would only clutter it


class LinkedViews(QWidget):
    """xy, with xz below and yz beside it, at one scale. Their cross is the viewer's point.

    A click or a drag moves the cross, the wheel goes through a view, and with Ctrl it zooms.
    """

    def __init__(self, model: PickingModel, canvas: Canvas, parent: QWidget) -> None:
        super().__init__(parent, Qt.WindowType.Window)
        self._model, self._canvas, self._navigator = model, canvas, canvas.navigator
        self.zoom, self._corner = 1.0, np.zeros(3)
        self.pixels: dict[int, np.ndarray] = {}
        """(rows, columns, 3) RGB of each view."""
        self._drawn: dict[int, object] = {}
        self._slicer = Task(model.scheduler, model.messages.failed.emit)
        self._soon = Delay(model.scheduler, 0, self._slice)
        self.setWindowTitle("XYZ: click to move, wheel to slice, Ctrl+wheel to zoom")
        self.resize(parent.size() * 0.85)
        listen_for_keys(self, model)
        sessions = model.sessions
        for signal in (
            canvas.moved, model.view.events, sessions.rows_changed, sessions.limits_changed,
            sessions.current_row_changed,
        ):  # fmt: skip
            signal.connect(self._follow)

    @property
    def _shape(self) -> np.ndarray:
        return np.array(self._canvas.slabs.shape if self._canvas.slabs else (1, 1, 1))

    @property
    def _scale(self) -> float:
        """Pixels a voxel, at which all three views just fit."""
        nz, ny, nx = self._shape
        return min((self.width() - _GAP) / (nx + nz), (self.height() - _GAP) / (ny + nz))

    def pane(self, axis: int) -> QRectF:
        """Where the view across a zyx axis is."""
        (nz, ny, nx), (right, down) = self._scale * self._shape, PANES[axis]
        left = (self.width() - nx - nz - _GAP) / 2 + (nx + _GAP) * (axis == 2)
        top = (self.height() - ny - nz - _GAP) / 2 + (ny + _GAP) * (axis == 1)
        return QRectF(left, top, *(self._scale * self._shape[[right, down]]))

    def point_of(self, axis: int, voxel: np.ndarray) -> QPointF:
        """Where a zyx voxel is in a view."""
        x, y = ((voxel + 0.5 - self._corner) * self._scale * self.zoom)[list(PANES[axis])]
        return self.pane(axis).topLeft() + QPointF(x, y)

    def _follow(self) -> None:
        if self.isVisible() and not self._model.scheduler.closed:
            offset = self._navigator.voxel + 0.5 - self._corner
            if np.any((offset < 0) | (offset > self._shape / self.zoom)):
                self._centre()
            self._soon.start()
            self.update()

    def _centre(self) -> None:
        span = self._shape / self.zoom
        self._corner = np.clip(self._navigator.voxel - span / 2, 0, self._shape - span)

    def _slice(self) -> None:
        slabs, view = self._canvas.slabs, self._model.view
        if slabs is None:
            self.pixels, self._drawn = {}, {}
            return
        if self._slicer.busy:  # a drag gets each picture that is begun
            self._soon.start()
            return
        heat = self._model.heat_map() if view.map_shown else None
        limits = heat and heat.limits(view.map_level)
        at = np.clip(self._navigator.voxel.round(), 0, self._shape - 1).astype(int)
        wanted = {axis: (slabs, heat, limits, at[axis]) for axis in PANES}
        missing = [axis for axis in PANES if wanted[axis] != self._drawn.get(axis)]

        def colour(axis: int, ticket: Ticket) -> np.ndarray:
            ticket.checkpoint()
            key = (*[slice(None)] * axis, at[axis])
            rgb = np.interp(slabs[key], styles.GREY_LIMITS, [0, 1])[..., None].repeat(3, axis=2)
            if heat and limits:
                tint = Scale(HEAT, *limits)(heat[key])
                rgb += tint[..., 3:] * (tint[..., :3] - rgb)
            return np.ascontiguousarray(
                255 * (rgb.swapaxes(0, 1) if axis == 2 else rgb), np.uint8
            )

        def show(pixels: dict[int, np.ndarray]) -> None:
            self.pixels |= pixels
            self._drawn = dict(wanted)
            self.update()

        if missing:
            self._slicer.start(lambda ticket: {a: colour(a, ticket) for a in missing}, show)

    def paintEvent(self, event: Any) -> None:
        """Draw each view with its picks and the cross."""
        painter, voxel, hints = QPainter(self), self._navigator.voxel, QPainter.RenderHint
        painter.setRenderHints(hints.Antialiasing | hints.SmoothPixmapTransform)
        painter.fillRect(self.rect(), QColor("black"))
        for axis, pixels in self.pixels.items():
            pane, (height, width, _) = self.pane(axis), pixels.shape
            painter.setClipRect(pane)
            image = QImage(pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)
            ends = (self.point_of(axis, end - 0.5) for end in (np.zeros(3), self._shape))
            painter.drawImage(QRectF(*ends), image)
            self._paint_picks(painter, axis, voxel)
            cross = self.point_of(axis, voxel)
            painter.setPen(QPen(QColor("yellow"), 1))
            for step in (QPointF(1, 0), QPointF(-1, 0), QPointF(0, 1), QPointF(0, -1)):
                painter.drawLine(cross + 12 * step, cross + 5000 * step)
            label = f"{('xy', 'xz', 'zy')[axis]} at {'zyx'[axis]} = {voxel[axis]:.0f}"
            box = painter.boundingRect(pane, Qt.AlignmentFlag.AlignLeft, f" {label} ")
            painter.fillRect(box, QColor(0, 0, 0, 170))
            painter.drawText(box, f" {label} ")
        painter.end()

    def _paint_picks(self, painter: QPainter, axis: int, voxel: np.ndarray) -> None:
        sessions, view = self._model.sessions, self._model.view
        plane = [2 - along for along in PANES[axis]]
        for session in sessions.alongside():
            table, radius = session.curation.table, session.template.radius
            is_near = np.abs(table.positions[:, 2 - axis] - voxel[axis]) <= RING_REACH * radius
            rows = np.flatnonzero(session.curation.accepted & is_near)
            colours = row_colours(session, sessions.colour(session.kind), view.colour_by)[rows]
            picks, size = table[rows], radius * self._scale * self.zoom
            has_axes = (
                session is sessions.current and ARROWS[view.arrows] and len(rows) <= _MOST_AXES
            )
            for place, matrix, colour in zip(
                picks.positions, picks.rotations.as_matrix(), colours, strict=True
            ):
                middle = self.point_of(axis, place[::-1])
                painter.setPen(QPen(QColor.fromRgbF(*colour), 1.5))
                painter.drawEllipse(middle, size, size)
                if has_axes:
                    draw_axes(painter, middle, size, matrix, plane)

    def _pane_at(self, event: Any) -> int | None:
        return next(
            (axis for axis in PANES if self.pane(axis).contains(event.position())), None
        )

    def mousePressEvent(self, event: Any) -> None:
        """Move the cross there."""
        if (axis := self._pane_at(event)) is not None:
            voxel, along = self._navigator.voxel, list(PANES[axis])
            offset = (event.position() - self.pane(axis).topLeft()) / (self._scale * self.zoom)
            voxel[along] = np.floor(self._corner[along] + (offset.x(), offset.y()))
            self._navigator.go_to(voxel)

    def mouseMoveEvent(self, event: Any) -> None:
        """Drag the cross."""
        self.mousePressEvent(event)

    def wheelEvent(self, event: Any) -> None:
        """Go through the view under the mouse, or zoom about the cross."""
        step = int(np.sign(event.angleDelta().y()))
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.zoom = float(np.clip(self.zoom * _ZOOM_STEP**step, 1, _MOST_ZOOM))
            self._centre()
            self.update()
        elif (axis := self._pane_at(event)) is not None:
            self._navigator.go_to(self._navigator.voxel + step * np.eye(3)[axis])

    def showEvent(self, event: Any) -> None:
        """Start at the middle of the canvas, unless a row is chosen."""
        session = self._model.sessions.current
        if session is None or session.rows.current is None:
            self._navigator.go_to_middle_of_view()
        self._follow()

    def closeEvent(self, event: Any) -> None:
        """The switch in the dock follows."""
        self._model.view.linked = False
