"""The tomogram on the canvas: filtered slices in 2D, and one such plane in 3D."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image

from napari_ttm.plugin.layers import coordinates, styles
from napari_ttm.plugin.layers.drawn_layer import DrawnLayer
from napari_ttm.plugin.model.display.slab_view import RAW, SlabView
from napari_ttm.plugin.model.picking_model import PickingModel


class TomogramLayer:
    """While it is shown, the tomogram's own layer is hidden, and so costs nothing."""

    def __init__(self, viewer: Any, model: PickingModel) -> None:
        self._viewer, self._model = viewer, model
        self.drawn = DrawnLayer(viewer, "view", Image, styles.TOMOGRAM)
        self._raw: Image | None = None
        self._slabs: SlabView | None = None
        self._showing: object = None
        self._was_visible = True

    @property
    def slabs(self) -> SlabView | None:
        """The tomogram as it is shown."""
        return self._slabs

    def hide(self) -> None:
        """Before the view turns 3D, lest napari load the whole volume."""
        if layer := self.drawn.layer:
            self._was_visible, layer.visible, self._showing = layer.visible, False, None
        elif self._raw is not None and self._slabs is not None:
            self._raw.visible = False

    def update(self, raw: Image | None) -> None:
        """Follow the tomogram, the filter and the kind of view."""
        model, sliced = self._model, self._viewer.dims.ndisplay == 2
        volume, is_new = model.inputs.tomogram, raw is not self._raw
        self._raw = raw
        if self.drawn.dismissed:
            self.drawn.allow_back()
            self._showing = None
            if raw is not None:  # else the user has cleared the viewer
                model.view.filtered = False
        if raw is None or volume is None:
            self.drawn.remove()
            self._slabs = self._showing = None
            if raw is not None and is_new:
                raw.visible = True
            return
        session = model.sessions.current
        volume = (
            session.tomogram if session else replace(volume, voxel_size=model.inputs.voxel_size)
        )
        wanted = model.display_filter() if model.view.filtered and volume.voxel_size else RAW
        old = self._slabs
        if (
            old is None
            or old.tomogram.data is not volume.data
            or ((old.display_filter, old.tomogram.voxel_size) != (wanted, volume.voxel_size))
        ):
            self._slabs = SlabView(volume, wanted)
        # Comparing with the raw slice keeps the layer, since adding one again is slow.
        if sliced and wanted == RAW and self.drawn.layer is None:
            if is_new or self._showing is None:
                raw.visible, raw.projection_mode = True, "none"
            self._showing = raw
        else:
            raw.visible = raw.visible and not is_new and self.drawn.layer is not None
            self._show(raw, sliced)

    def _show(self, raw: Image, sliced: bool) -> None:
        slabs, viewer = self._slabs, self._viewer
        assert slabs is not None
        z = coordinates.to_voxel(viewer, raw, viewer.dims.point)[0]
        plane = None if sliced else int(np.clip(round(z), 0, slabs.shape[0] - 1))
        showing = slabs, plane, tuple(raw.scale), tuple(raw.translate)
        if showing == self._showing:
            return
        data = slabs if plane is None else np.stack([slabs[plane]] * 2)
        at = viewer.layers.index(raw) + 1
        layer = self.drawn.on(
            raw, f"{raw.name}, {'raw' if slabs.display_filter == RAW else 'filtered'}", data, at
        )
        if viewer.layers.selection.active is raw:
            viewer.layers.selection.active = layer
        if layer.data is not data:
            layer.data = data
        layer.depiction = "volume" if sliced else "plane"
        if plane is not None:
            step = np.subtract(
                raw.data_to_world((plane - 0.5, 0, 0)), raw.data_to_world((0, 0, 0))
            )
            layer.translate = raw.translate + step
            layer.plane = {"position": (0.5, 0, 0), "normal": (1, 0, 0), "thickness": 1}
        if self._showing is None:
            layer.contrast_limits_range = (-10, 10)
            layer.visible = self._was_visible
        self._showing = showing

    def close(self) -> None:
        """Give the canvas back to the tomogram's own layer."""
        if self.drawn.layer and self._raw is not None:
            self._raw.visible = self._viewer.dims.ndisplay == 2
        self.drawn.remove()
