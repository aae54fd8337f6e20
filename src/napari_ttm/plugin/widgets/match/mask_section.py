"""Where to search: a mask to choose, open or make."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_ttm.plugin.layers import masks
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.inputs.lamella_slab import propose_slab
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import MenuButton
from napari_ttm.plugin.widgets.match.layer_chooser import LayerChooser


class MaskSection(Page):
    """New masks are Labels layers, which the user can go on to paint."""

    def __init__(self, model: PickingModel, canvas: Canvas) -> None:
        super().__init__(model)
        self._inputs = canvas.inputs
        self._finder = self.task()
        self.new = MenuButton("New mask", "Make a mask, or open one.", self._ways)
        self.chooser = LayerChooser(canvas, "mask", self.new)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(self.chooser, stretch=False)

    def _ways(self) -> dict[str, Callable[[], object]]:
        return {
            "From a z range…": self.model.guarded(self._from_z_range),
            "The lamella's slab": self.model.guarded(self._from_slab),
            "From a file…": self.model.guarded(self._open),
        }

    def _from_z_range(self) -> None:
        tomogram = self._inputs.in_angstroms()
        if ends := dialogs.z_range(tomogram.level_shapes[0][0]):
            layer = masks.z_range_mask(tomogram, *ends)
            self._inputs.add("mask", layer)
            layer.mode, layer.brush_size = "paint", 40
            self.model.messages.said.emit(
                f"Paint on any slice from {ends[0]} to {ends[1]}; it reaches through them all. "
                "Paint nothing to search the whole range."
            )

    def _from_slab(self) -> None:
        tomogram, inputs = self._inputs.in_angstroms(), self.model.inputs
        assert inputs.tomogram is not None
        volume = replace(inputs.tomogram, voxel_size=inputs.voxel_size)

        def show(found: tuple[np.ndarray, int]) -> None:
            if tomogram is self._inputs.tomogram:
                self._inputs.add("mask", masks.labels_on(tomogram, *found, name="lamella"))
                self.model.messages.said.emit(
                    f"The slab holds {found[0].mean():.0%} of the tomogram. Check it from the "
                    "side (Ctrl+E), and paint where it is wrong."
                )

        self.model.messages.said.emit("Seeking the lamella…")
        self._finder.start(lambda ticket: propose_slab(volume, ticket.checkpoint), show)

    def _open(self) -> None:
        if path := dialogs.file_to_open("Mask", dialogs.VOLUME_PATTERNS):
            self._inputs.open("mask", path)
