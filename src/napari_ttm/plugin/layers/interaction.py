"""Keys and clicks on the canvas."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from napari_ttm.plugin.layers import coordinates
from napari_ttm.plugin.layers.pose_layers import set_aside_rows
from napari_ttm.plugin.model.picking_model import PickingModel

_STILL = 4  # pixels; a hand moves this far during a click


class Interaction:
    """Keys act on the current session, whichever layer but a mask is selected."""

    def __init__(
        self, viewer: Any, model: PickingModel, tomogram: Callable[[], Image | None]
    ) -> None:
        self._viewer, self._model, self._tomogram = viewer, model, tomogram
        self._actions = model.key_actions()
        self._actions["Control+Z"] = self._actions["U"]
        self._keymaps: dict[int, tuple[Any, dict[Any, Any]]] = {}
        self._bind(viewer)
        viewer.layers.selection.events.active.connect(self._on_active)
        viewer.mouse_drag_callbacks.append(self._on_press)
        self._on_active()

    def close(self) -> None:
        """Give the keys back."""
        self._viewer.layers.selection.events.active.disconnect(self._on_active)
        self._viewer.mouse_drag_callbacks.remove(self._on_press)
        for key in list(self._keymaps):
            self._unbind(key)

    def _bind(self, owner: Any) -> None:
        before = dict(owner.keymap)
        for key, action in self._actions.items():
            owner.bind_key(key.replace("+", "-"), lambda _, act=action: act(), overwrite=True)
        taken = {
            key: before.get(key) for key, f in owner.keymap.items() if f is not before.get(key)
        }
        self._keymaps[id(owner)] = owner, taken

    def _unbind(self, owner_id: int) -> None:
        owner, taken = self._keymaps.pop(owner_id)
        for key, before in taken.items():
            owner.keymap.pop(key, None)
            if before is not None:
                owner.keymap[key] = before

    def _on_active(self) -> None:
        """An image binds X and Y itself, and so would hide the viewer's keys."""
        for owner_id in self._keymaps.keys() - {id(self._viewer)}:
            self._unbind(owner_id)
        active: Layer | None = self._viewer.layers.selection.active
        if isinstance(active, Image):
            self._bind(active)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        active = viewer.layers.selection.active
        if event.button != 1 or (active is not None and active.mode != "pan_zoom"):
            return
        start, position = np.array(event.pos), np.array(event.position)
        yield
        while event.type == "mouse_move":
            if np.linalg.norm(event.pos - start) > _STILL:
                return
            yield
        self.choose_at(position)

    def choose_at(self, world: np.ndarray) -> None:
        """Make the pick under a point of the canvas the current row, and its session too."""
        viewer, tomogram, sessions = self._viewer, self._tomogram(), self._model.sessions
        if tomogram is None or sessions.current is None:
            return
        point, sight = coordinates.to_voxel(viewer, tomogram, world), np.zeros(3)
        if viewer.dims.ndisplay == 3:
            ahead = world.copy()
            ahead[list(viewer.dims.displayed)] += viewer.scene.camera.view_direction
            sight = coordinates.to_voxel(viewer, tomogram, ahead) - point
            sight /= np.linalg.norm(sight)
        hits = []
        for session in sessions.alongside():
            drawn = session.curation.accepted | (
                set_aside_rows(session) & (session is sessions.current)
            )
            offsets = session.curation.table.positions[:, ::-1] - point
            depths = offsets @ sight
            distances = np.linalg.norm(offsets - depths[:, None] * sight, axis=1)
            distances /= session.template.radius
            for row in np.flatnonzero(drawn & (distances < 1.1)).tolist():
                hits.append((depths[row], distances[row], row, session))
        if hits:
            _, _, row, session = min(hits, key=lambda hit: hit[:2])
            if session is not sessions.current:
                sessions.select(session)
            session.rows.choose(row, look=False)
