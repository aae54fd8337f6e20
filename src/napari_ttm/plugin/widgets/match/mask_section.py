"""Where to search: a mask to choose, open or make."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.plugin.layers import masks
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.inputs.lamella_slab import propose_slab
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Entry, Sections
from napari_ttm.plugin.widgets.match.layer_chooser import LayerChooser


class MaskSection(Page):
    """New masks are Labels layers, which the user can go on to paint."""

    def __init__(self, model: PickingModel, canvas: Canvas) -> None:
        super().__init__(model)
        self._inputs = canvas.inputs
        self._finder = self.task()
        self.new = self.menu("New mask", "Make a mask, or open one.", self._ways)
        self.chooser = LayerChooser(model, canvas, "mask", self.new)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(self.chooser, stretch=False)

    def _ways(self) -> Sections:
        is_stored = self.model.inputs.mask and self._inputs.areas.chosen("mask") is None
        return [
            [
                Entry("From a z range…", self._from_z_range),
                Entry("The lamella's slab", self._from_slab),
                Entry("From a file…", self._open),
                Entry(
                    "From the session's, to paint on",
                    lambda: self._inputs.areas.show_stored("mask"),
                    blocked="" if is_stored else "No session's own mask is in use.",
                ),
            ]
        ]

    def _from_z_range(self) -> None:
        tomogram = self._inputs.in_angstroms()
        last = int(tomogram.level_shapes[0][0]) - 1
        fields = {"First slice": (0, last), "Last slice": (last, last)}
        if ends := sorted(dialogs.whole_numbers("New mask", fields) or ()):
            layer = masks.z_range_mask(tomogram, *ends)
            self._inputs.areas.add("mask", layer)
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
                self._inputs.areas.add(
                    "mask", masks.labels_on(tomogram, *found, name="lamella")
                )
                self.model.messages.said.emit(
                    f"The slab holds {found[0].mean():.0%} of the tomogram. Check it from the "
                    "side (Ctrl+E), and paint where it is wrong."
                )

        self.model.messages.said.emit("Seeking the lamella…")
        self._finder.start(lambda ticket: propose_slab(volume, ticket.checkpoint), show)

    def _open(self) -> None:
        if path := dialogs.file_to_open("Mask", dialogs.VOLUME_PATTERNS):
            self._inputs.areas.open("mask", path)
