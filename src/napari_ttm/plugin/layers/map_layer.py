"""The current session's Frobenius map, in its template's colour."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image

from napari_ttm.plugin.layers import styles
from napari_ttm.plugin.layers.drawn_layer import DrawnLayer
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Sessions
from napari_ttm.volume import Region


class MapLayer:
    """It is shown or hidden for 2D and 3D apart; in 3D, a whole map loads slowly."""

    def __init__(self, viewer: Any, sessions: Sessions) -> None:
        self._viewer, self._sessions = viewer, sessions
        self.drawn = DrawnLayer(viewer, "map", Image, styles.MAP)
        self._visible = {2: True, 3: False}
        self._look: object = None

    def prepare(self, tomogram: Image) -> None:
        """Add the layer ahead of its data."""
        if self.drawn.layer is None:
            blank = np.broadcast_to(np.float32(0), tuple(tomogram.level_shapes[0]))
            self._layer(tomogram, "…", blank, (0, 0, 0, 1))

    def hide(self) -> None:
        """Before the view changes between 2D and 3D."""
        if layer := self.drawn.layer:
            self._visible[5 - self._viewer.dims.ndisplay] = layer.visible
            layer.visible = False

    def unhide(self) -> None:
        """After it has changed."""
        if layer := self.drawn.layer:
            layer.visible = self._visible[self._viewer.dims.ndisplay]

    def show(
        self, session: OpenSession, tomogram: Image, updated: Region | None = None
    ) -> None:
        """Show a map; while a match runs, `updated` is the part of it that is new."""
        values = session.result.frobenius
        if values is None:
            self.drawn.remove()
            return
        colour = self._sessions.colour(session.kind)
        layer = self._layer(tomogram, self._sessions.label(session), values, colour)
        if layer is None:
            return
        # The first block sets the contrast, and the whole map sets it again.
        stage = id(values), session.result.complete
        if layer.metadata.get("ttm_contrast_of") != stage:
            layer.metadata["ttm_contrast_of"] = stage
            limits = styles.map_contrast(values) or (1, 2)
            layer.contrast_limits_range = (0, 2 * limits[1])
            layer.contrast_limits = limits
            layer.data = values
        elif layer.data is not values:
            layer.data = values
        elif updated is not None and self._viewer.dims.ndisplay == 2:
            layer.refresh(extent=False)

    def _layer(self, tomogram: Image, label: str, values: np.ndarray, colour: Any) -> Any:
        sliced, layers = self._viewer.dims.ndisplay == 2, self._viewer.layers
        images = [index for index, layer in enumerate(layers) if isinstance(layer, Image)]
        layer = self.drawn.on(
            tomogram,
            f"map · {label}",
            values,
            max(images) + 1,
            contrast_limits=(1, 2),
            visible=self._visible[self._viewer.dims.ndisplay],
        )
        if layer is not None and self._look != (layer, colour, sliced):
            self._look = layer, colour, sliced
            layer.colormap = styles.map_colours(colour, sliced)
            # Neither writes depth, which would cut holes in what lies behind.
            layer.blending = "translucent_no_depth" if sliced else "additive"
        return layer
