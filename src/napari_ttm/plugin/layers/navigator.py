"""Where in the tomogram the viewer is, and how its axes are ordered."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image

from napari_ttm.plugin.layers import coordinates
from napari_ttm.plugin.layers.input_layers import InputLayers
from napari_ttm.plugin.model.background import Delay
from napari_ttm.plugin.model.picking_model import PickingModel


class Navigator:
    """Moves the sliders and the camera. Without a usable tomogram it does nothing."""

    def __init__(self, viewer: Any, model: PickingModel, inputs: InputLayers) -> None:
        self._viewer, self._model, self._inputs = viewer, model, inputs
        self._order_in_2d: tuple[int, ...] | None = None
        self._order_soon = Delay(model.scheduler, 0, self.keep_order_in_3d)

    @property
    def _tomogram(self) -> Image | None:
        return self._inputs.chosen() if self._model.inputs.tomogram else None

    @property
    def voxel(self) -> np.ndarray:
        """The zyx voxel that the viewer is at; zeros without a tomogram."""
        if self._tomogram is None:
            return np.zeros(3)
        return coordinates.to_voxel(self._viewer, self._tomogram, self._viewer.dims.point)

    def go_to(self, voxel: Any) -> None:
        """Move the sliders to a zyx voxel."""
        if self._tomogram is not None:
            coordinates.go_to(self._viewer, self._tomogram, voxel)

    def go_to_middle_of_view(self) -> None:
        """Move the viewer's point, within its slice, to what the camera looks at."""
        dims = self._viewer.dims
        dims.set_point(dims.displayed, self._viewer.scene.camera.center[-dims.ndisplay :])

    def fit_sliders(self) -> None:
        """Let the sliders count the tomogram's slices."""
        if self._tomogram is not None:
            coordinates.fit_sliders(self._viewer, self._tomogram)

    def bring_picks_into_view(self) -> None:
        """Those of the current session."""
        if (session := self._model.sessions.current) and self._tomogram is not None:
            places, radius = session.picks.positions[:, ::-1], session.template.radius
            coordinates.bring_into_view(self._viewer, self._tomogram, places, radius)

    def on_order(self) -> None:
        """The axes were rolled or transposed; napari must finish that before it is undone."""
        self.fit_sliders()
        self._order_soon.start()

    def on_ndisplay(self) -> None:
        """The slices get their own order back after a visit to the 3D view."""
        dims = self._viewer.dims
        if dims.ndisplay == 3:
            self._order_in_2d = dims.order
            self.keep_order_in_3d()
        elif self._order_in_2d and len(self._order_in_2d) == dims.ndim:
            dims.order = self._order_in_2d

    def keep_order_in_3d(self) -> None:
        """In another order napari misplaces surfaces, and may mirror the whole scene."""
        dims, model = self._viewer.dims, self._model
        if (
            dims.ndisplay == 3
            and model.sessions.current
            and list(dims.order) != sorted(dims.order)
        ):
            dims.order = sorted(dims.order)
            model.messages.said.emit("The 3D view keeps its axes in order; drag to turn it.")
