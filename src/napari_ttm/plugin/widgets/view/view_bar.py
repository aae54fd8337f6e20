"""The page that says how things are drawn."""

from __future__ import annotations

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFormLayout, QSlider, QSpinBox, QWidget

from napari_ttm.plugin.layers import coordinates
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.layers.pose_layers import MAX_SURFACES
from napari_ttm.plugin.model.display.view_options import ARROWS
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Button, Note, check_box, combo, heading, row

_FILTERS = {
    "slab": ("Slab", "The thickness that is averaged about each slice."),
    "low_pass": ("Low pass", "Detail of this size is halved, and what is finer goes."),
}


class ViewPage(Page):
    """Nothing here changes a score or a pick."""

    def __init__(self, model: PickingModel, canvas: Canvas) -> None:
        super().__init__(model)
        self._canvas, view = canvas, model.view
        self.filtered = check_box(
            "Filter the tomogram",
            "Show the filtered slab on the canvas; else the tomogram as it is.",
            partial(setattr, view, "filtered"),
        )
        self.lengths = {}
        for name, (_, tip) in _FILTERS.items():
            box = QSpinBox(maximum=2000, singleStep=20, suffix=" Å", specialValueText="off")
            box.setToolTip(tip)
            box.setKeyboardTracking(False)
            box.valueChanged.connect(partial(setattr, view, name))
            self.lengths[name] = box
        self.suit = Button(
            "Suit the particle", "Take both from the template's size.", self._suit
        )
        self.arrows = combo(
            "Which of the template's axes to draw; of a triad, x is red, y green and z blue."
        )
        self.arrows.addItems(list(ARROWS))
        self.arrows.textActivated.connect(partial(setattr, view, "arrows"))
        self.surfaces = check_box(
            "Surfaces",
            f"Draw the template's surface at its best {MAX_SURFACES} picks.",
            partial(setattr, view, "surfaces"),
        )
        self.plane = QSlider(Qt.Orientation.Horizontal)
        self.plane.setToolTip("The z of the tomogram's plane in the 3D view.")
        self.plane.valueChanged.connect(self._move_plane)
        self.switch = Button(
            "Switch 2D / 3D", "Show slices, or the picks in space.", self._switch
        )
        self.stack(
            heading("Tomogram"),
            row(self.filtered, self.suit),
            _form({_FILTERS[name][0]: box for name, box in self.lengths.items()}),
            Note(
                "The gallery and the views of a pick use the same slab and low pass.",
                small=True,
            ),
            heading("Picks"),
            _form({"Arrows": self.arrows}),
            heading("In 3D"),
            row(self.surfaces, self.switch),
            _form({"Plane": self.plane}),
            Note(
                "The eye beside the map's layer shows or hides it, for 2D and 3D apart.",
                small=True,
            ),
        )
        model.inputs.changed.connect(self.catch_up)

    def catch_up(self) -> None:
        """Show the options as they are."""
        if not self.isVisible():
            return
        view, in_use = self.model.view, self.model.display_filter()
        self.filtered.setChecked(view.filtered)
        self.surfaces.setChecked(view.surfaces)
        self.arrows.setCurrentText(view.arrows)
        self.suit.block(
            "They suit it now." if (view.slab, view.low_pass) == (None, None) else ""
        )
        shown = {box: getattr(in_use, name) for name, box in self.lengths.items()}
        viewer, layer, volume = (
            self._canvas.viewer,
            self._canvas.inputs.tomogram,
            self.model.inputs.tomogram,
        )
        if layer is not None and volume is not None:
            shown[self.plane] = coordinates.to_voxel(viewer, layer, viewer.dims.point)[0]
        for widget, value in shown.items():
            widget.blockSignals(True)
            if widget is self.plane and volume is not None:
                widget.setMaximum(volume.shape[0] - 1)
            widget.setValue(round(value))
            widget.blockSignals(False)

    def _suit(self) -> None:
        self.model.view.slab = self.model.view.low_pass = None

    def _switch(self) -> None:
        dims = self._canvas.viewer.dims
        dims.ndisplay = 5 - dims.ndisplay
        self.catch_up()

    def _move_plane(self, z: int) -> None:
        viewer, layer = self._canvas.viewer, self._canvas.inputs.tomogram
        if layer is not None and self.model.inputs.tomogram is not None:
            voxel = coordinates.to_voxel(viewer, layer, viewer.dims.point)
            coordinates.go_to(viewer, layer, (z, *voxel[1:]))


def _form(fields: dict[str, QWidget]) -> QWidget:
    holder = QWidget()
    layout = QFormLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for label, field in fields.items():
        layout.addRow(label, field)
    return holder
