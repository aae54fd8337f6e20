"""Turn what the user does to the picks layer into decisions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Points
from psygnal import Signal

from napari_ttm.curation import ACCEPTED, REJECTED
from napari_ttm.plugin.work import Work

KEYS: dict[str, Callable[[Work], None]] = {
    "N": lambda work: work.step(1),
    "B": lambda work: work.step(-1),
    "Y": lambda work: work.judge(ACCEPTED),
    "X": lambda work: work.judge(REJECTED),
    "U": lambda work: work.undo(),
}


class Editor:
    """Listens to a Points layer whose "id" feature is the row of `table` it shows.

    While `busy`, the layer is being changed, by us or by an edit that is under way.
    """

    point_put = Signal(np.ndarray, object)
    """(N, 3) xyz voxels where the user added or dropped points, and what they were."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self.table = work.curation.table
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
            for key, action in (*KEYS.items(), ("Control-Z", KEYS["U"])):
                points.bind_key(key, lambda _, act=action: act(self._work), overwrite=True)

    def _on_select(self, *_: object) -> None:
        selected = list(self._points.selected_data)
        if not self.busy and len(selected) == 1 and len(self._points.data) == len(self.table):
            with self.changing():
                # The view must not jump under a mouse that may go on to drag it.
                self._work.choose(int(selected[0]), look=False)

    def _on_edit(self, event: Any) -> None:
        if self.busy:
            return
        points, action = self._points, str(event.action)
        indices = [index % max(len(points.data), 1) for index in event.data_indices]
        with self.changing():
            if action == "removing":
                rows = points.features["id"].to_numpy()[indices]
                self._removing = rows[rows >= 0].astype(int)
            elif action == "removed" and len(self._removing):
                self._work.decide(self.table[self._removing], REJECTED)
            elif action == "added":
                self.point_put.emit(points.data[indices, ::-1], None)
            elif action == "changed" and len(points.data) == len(self.table):
                positions = points.data[:, ::-1]
                moved = np.abs(positions - self.table.positions).max(axis=1) > 1e-3
                if moved.any():
                    self.point_put.emit(positions[moved], self.table[moved])
