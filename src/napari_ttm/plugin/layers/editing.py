"""Turn what the user does to the picks layer into decisions."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Points

from napari_ttm.curation import REJECTED
from napari_ttm.picks import no_picks
from napari_ttm.plugin.model.running.snapping import Snapper
from napari_ttm.plugin.model.sessions.open_session import OpenSession


class Editor:
    """Listens to a Points layer whose "id" feature is the row of `table` it shows.

    While `busy`, the layer is being changed, by us or by an edit that is under way.
    """

    def __init__(self, snapper: Snapper) -> None:
        self._snapper = snapper
        self.session: OpenSession | None = None
        self.table = no_picks()
        self.busy = False
        self._points: Any = None
        self._removing = np.empty(0, dtype=int)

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
        if self._points is not None:
            self._points.events.data.disconnect(self._on_edit)
            self._points.selected_data.events.items_changed.disconnect(self._on_select)
        self._points = points
        if points is not None:
            points.events.data.connect(self._on_edit)
            points.selected_data.events.items_changed.connect(self._on_select)

    def _on_select(self, *_: object) -> None:
        selected = list(self._points.selected_data)
        in_step = len(self._points.data) == len(self.table)
        if self.session and not self.busy and selected and in_step:
            shown = [row for row in selected if self._points.shown[row]] or selected
            with self.changing():
                # The view must not jump under a mouse that may go on to drag it.
                self.session.rows.choose(int(shown[0]), look=False, with_rows=shown[1:])

    def _on_edit(self, event: Any) -> None:
        session = self.session
        if self.busy or session is None:
            return
        points, action = self._points, str(event.action)
        indices = [index % max(len(points.data), 1) for index in event.data_indices]
        with self.changing():
            if action == "removing":
                rows = points.features["id"].to_numpy()[indices]
                self._removing = rows[rows >= 0].astype(int)
            elif action == "removed" and len(self._removing):
                session.decide(self.table[self._removing], REJECTED)
            elif action == "added":
                self._snapper.place_points(session, points.data[indices, ::-1], None)
            elif action == "changed" and len(points.data) == len(self.table):
                positions = points.data[:, ::-1]
                moved = np.abs(positions - self.table.positions).max(axis=1) > 1e-3
                if moved.any():
                    self._snapper.place_points(session, positions[moved], self.table[moved])
