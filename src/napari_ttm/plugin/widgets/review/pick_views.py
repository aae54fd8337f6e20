"""The current row above the template as it would look there. Dragging turns the pick."""

from __future__ import annotations

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRect, Qt
from qtpy.QtGui import QPainter
from scipy.spatial.transform import Rotation

from napari_ttm.picks import Picks
from napari_ttm.plugin.model.background import Delay, Task
from napari_ttm.plugin.model.display.particle_images import PLANES
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common.pictures import Tiles, common_limits, draw_axes

_CAPTIONS = [*PLANES, *(f"template, {plane}" for plane in PLANES)]
_BALL = 0.4  # of a tile's side; outside this radius, a drag spins the pick in the plane
_LEAST_TURN = np.radians(2)  # less is a click


class PickViews(Tiles):
    """Three slabs through the tomogram, and the same through the template."""

    def __init__(self, model: PickingModel) -> None:
        tip = (
            "Above, the tomogram with the template's outline. Below, the template at this "
            "pose, through the same missing wedge and filter. Drag to turn the pick like a "
            "ball; drag round the edge to spin it."
        )
        super().__init__(6, 72, tip, columns=(3,))
        self._model = model
        self._matrix = np.eye(3)
        self._grabbed: tuple[int, np.ndarray] | None = None
        self._turn = Rotation.identity()
        self._cutter = Task(model.scheduler, model.messages.failed.emit)
        self._soon = Delay(model.scheduler, 0, self._cut)
        self.setCursor(Qt.CursorShape.OpenHandCursor)

    def show_current(self) -> None:
        """Cut out the current row. Any drag was of another."""
        self._grabbed, self._turn = None, Rotation.identity()
        self._cutter.cancel()
        self._soon.start()

    def _pick(self) -> Picks | None:
        session = self._model.sessions.current
        if session is None or session.rows.current is None:
            return None
        return session.turned(session.rows.current, self._turn, self._model.view.aligned)

    def _cut(self) -> None:
        session, pick = self._model.sessions.current, self._pick()
        if session is None or pick is None:
            self.display([], _CAPTIONS)
            return
        if self._cutter.busy:  # a drag gets each picture that is begun
            self._soon.start()
            return
        images, aligned = session.images, self._model.view.aligned
        what = pick, self._model.display_filter(), aligned

        def cut(_: object) -> list[list[np.ndarray]]:
            seen, outlines = (
                [of(*what, p) for p in PLANES] for of in (images.view, images.silhouette)
            )
            return [seen, images.expected(*what), outlines]

        def show(cuts: list[list[np.ndarray]]) -> None:
            seen, expected, outlines = cuts
            self._matrix = np.eye(3) if aligned else pick.rotations.as_matrix()[0]
            limits = [common_limits(seen)] * 3 + [common_limits(expected)] * 3
            self.display(seen + expected, _CAPTIONS, outlines, limits)

        self._cutter.start(cut, show)

    def paint_over(self, painter: QPainter, index: int, tile: QRect) -> None:
        """The pose's axes, in a corner of the template's views."""
        if index >= 3:
            length = 0.16 * tile.width()
            middle = QPointF(tile.topLeft()) + QPointF(length, length)
            draw_axes(painter, middle, length, self._matrix, list(PLANES.values())[index % 3])

    def _on_ball(self, index: int, event: Any) -> np.ndarray:
        """The xyz unit vector to the mouse, on a ball that fills a view."""
        tile = self.tile_rect(index)
        offset = (event.position() - QPointF(tile.center())) / (_BALL * tile.width())
        right, down = np.eye(3)[list(PLANES.values())[index % 3][:2]]
        flat = offset.x() * right + offset.y() * down
        vector = flat - np.sqrt(max(1 - flat @ flat, 0)) * np.cross(right, down)
        return vector / np.linalg.norm(vector)

    def mousePressEvent(self, event: Any) -> None:
        """Take hold of the pick."""
        if (index := self.tile_at(event)) is not None and self._pick() is not None:
            self._grabbed = index, self._on_ball(index, event)

    def mouseMoveEvent(self, event: Any) -> None:
        """Show the pose that letting go would give."""
        if self._grabbed is not None:
            index, start = self._grabbed
            turn = Rotation.align_vectors(self._on_ball(index, event), start)[0]
            # In the template's frame it is the tomogram that follows the mouse.
            self._turn = turn.inv() if self._model.view.aligned else turn
            self._soon.start()

    def mouseReleaseEvent(self, event: Any) -> None:
        """Give the pick that pose, as one step to undo."""
        self.mouseMoveEvent(event)
        session, turn = self._model.sessions.current, self._turn
        self.show_current()
        if session is not None and turn.magnitude() > _LEAST_TURN:
            session.turn(turn, self._model.view.aligned)
