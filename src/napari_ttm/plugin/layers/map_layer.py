"""The current session's Frobenius map, as a heat map."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image

from napari_ttm.plugin.layers import styles
from napari_ttm.plugin.layers.drawn_layer import DrawnLayer
from napari_ttm.plugin.model.picking_model import PickingModel


class MapLayer:
    """It is shown or hidden for 2D and 3D apart; in 3D, a whole map loads slowly."""

    def __init__(self, viewer: Any, model: PickingModel) -> None:
        self._viewer, self._model = viewer, model
        self.drawn = DrawnLayer(viewer, "map", Image, styles.MAP)
        self._shown_in_other_view = viewer.dims.ndisplay == 3
        model.view.map_shown = not self._shown_in_other_view

    def prepare(self, tomogram: Image) -> None:
        """Add the layer ahead of its data."""
        if self.drawn.layer is None:
            blank = np.broadcast_to(np.float32(0), tuple(tomogram.level_shapes[0]))
            self._layer(tomogram, "…", blank, (1, 2))

    def leave_view(self) -> None:
        """Hide it before the view changes between 2D and 3D, and take the other's choice."""
        view = self._model.view
        with view.events.blocked():
            wanted, self._shown_in_other_view = self._shown_in_other_view, view.map_shown
            if layer := self.drawn.layer:
                layer.visible = False
            view.map_shown = wanted

    def show(self, tomogram: Image, has_grown: bool = False) -> None:
        """Follow the map, its level, and whether it is wanted."""
        model, heat = self._model, self._model.heat_map()
        if heat is None or model.sessions.current is None:
            self.drawn.remove()
            return
        limits = heat.limits(model.view.map_level)
        layer = self._layer(
            tomogram, model.sessions.label(model.sessions.current), heat, limits
        )
        if layer is None:
            return
        if layer.data is not heat:
            layer.data = heat
        elif has_grown and self._viewer.dims.ndisplay == 2:
            layer.refresh(extent=False)
        if tuple(layer.contrast_limits) != limits:
            layer.contrast_limits_range = (0, 2 * limits[1])
            layer.contrast_limits = limits
        if layer.visible != model.view.map_shown:
            layer.visible = model.view.map_shown

    def _layer(
        self, tomogram: Image, label: str, values: Any, limits: tuple[float, float]
    ) -> Any:
        sliced, layers = self._viewer.dims.ndisplay == 2, self._viewer.layers
        above = max(index for index, layer in enumerate(layers) if isinstance(layer, Image)) + 1
        colours = styles.HEAT_IN_SLICES if sliced else styles.GLOW_IN_SPACE
        # Neither blending writes depth, which would cut holes in what lies behind.
        look = {
            "colormap": colours,
            "blending": "translucent_no_depth" if sliced else "additive",
        }
        is_new, shown = self.drawn.layer is None, self._model.view.map_shown
        layer = self.drawn.on(
            tomogram,
            f"map · {label}",
            values,
            above,
            contrast_limits=limits,
            visible=shown,
            **look,
        )
        if layer is not None and is_new:
            layer.events.visible.connect(self._on_eye)
        elif layer is not None and layer.blending != look["blending"]:
            layer.colormap, layer.blending = colours, look["blending"]
        return layer

    def _on_eye(self, event: Any) -> None:
        self._model.view.map_shown = event.source.visible
