"""Turn what the user does to the picks layer into decisions."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Points
from scipy.spatial.transform import Rotation

from napari_ttm.curation import REJECTED
from napari_ttm.picks import no_picks
from napari_ttm.plugin.model.background import Delay
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.history import is_near
from napari_ttm.plugin.model.sessions.open_session import OpenSession


class Editor:
    """Listens to a Points layer whose "id" feature is the row of `table` it shows, or −1.

    While `busy`, the layer is being changed, by us or by an edit that is under way.
    """

    def __init__(self, model: PickingModel) -> None:
        self._snapper = model.snapper
        self.session: OpenSession | None = None
        self.table = no_picks()
        self.busy = False
        self._points: Any = None
        self._count = 0
        self._removing = np.empty(0, dtype=int)
        self._paste_soon = Delay(model.scheduler, 0, self._take_pasted)

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Ignore the layer's events for the length of the block."""
        was, self.busy = self.busy, True
        try:
            yield
        finally:
            self.busy = was

    def listen_to(self, points: Points | None) -> None:
        """Follow this layer from now on, or none."""
        for signal, slot in self._connections():
            signal.disconnect(slot)
        self._points, self._count = points, 0
        self._paste_soon.cancel()
        for signal, slot in self._connections():
            signal.connect(slot)

    def _connections(self) -> list[tuple[Any, Any]]:
        if (points := self._points) is None:
            return []
        return [
            (points.events.data, self._on_edit),
            (points.events.set_data, self._on_redraw),
            (points.selected_data.events.items_changed, self._on_select),
        ]

    def _rows(self, indices: Any) -> np.ndarray:
        rows = self._points.features["id"].to_numpy()[indices]
        return rows[rows >= 0].astype(int)

    def _on_select(self, *_: object) -> None:
        session, points = self.session, self._points
        if self.busy or not session or self.table is not session.curation.table:
            return
        if len(points.data) == self._count and len(
            rows := self._rows(list(points.selected_data))
        ):
            with self.changing():
                # The view must not jump under a mouse that may go on to drag it.
                session.rows.choose(int(rows[0]), look=False, with_rows=rows[1:])

    def _on_edit(self, event: Any) -> None:
        session, points, action = self.session, self._points, str(event.action)
        self._count = len(points.data)
        if self.busy or session is None:
            return
        indices = [index % max(len(points.data), 1) for index in event.data_indices]
        with self.changing():
            if action == "removing":
                self._removing = self._rows(indices)
            elif action == "removed" and len(self._removing):
                session.decide(self.table[self._removing], REJECTED)
            elif action == "added":
                self._snapper.place_points(session, points.data[indices, ::-1])
            elif action == "changed":
                own = points.features["id"].to_numpy() >= 0
                old, positions = self.table[self._rows(own)], points.data[own, ::-1]
                moved = np.abs(positions - old.positions).max(axis=1) > 1e-3
                if moved.any():
                    old = old[moved]
                    self._snapper.place_points(session, positions[moved], old.rotations, old)

    def _on_redraw(self) -> None:
        """napari announces no paste; the layer just has more points."""
        if not self.busy and len(self._points.data) > self._count:
            self._paste_soon.start()

    def _take_pasted(self) -> None:
        session, points, pasted = self.session, self._points, slice(self._count, None)
        if session is None or not len(positions := points.data[pasted, ::-1]):
            return
        quaternions = points.features[["qx", "qy", "qz", "qw"]].to_numpy(float)[pasted]
        # A paste in 3D, or in the same slice, lands on the pick that was copied.
        is_new = ~is_near(positions, session.picks.positions, session.curation)
        session.rows_changed.emit()  # takes the copies out again
        if is_new.any():
            rotations = Rotation.from_quat(quaternions[is_new])
            self._snapper.place_points(session, positions[is_new], rotations)
