"""The strip below the pages that says how things are drawn."""

from __future__ import annotations

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel, QSlider

from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.display import colours
from napari_ttm.plugin.model.display.heat_map import HEAT
from napari_ttm.plugin.model.display.slab_view import DisplayFilter
from napari_ttm.plugin.model.display.view_options import ARROWS
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Entry, Sections, check_box, row
from napari_ttm.plugin.widgets.view.colour_bar import ColourBar, LevelBar
from napari_ttm.plugin.widgets.view.linked_views import LinkedViews

_SWITCHES = {
    "map_shown": ("Map (M)", "Show the Frobenius map over the tomogram."),
    "filtered": ("Filter (F)", "Show a filtered slab; else the raw slice."),
    "linked": ("XYZ (L)", "Open linked xy, xz and yz views in a large window."),
}


class ViewBar(Page):
    """Nothing here changes a score or a pick."""

    def __init__(self, model: PickingModel, canvas: Canvas) -> None:
        super().__init__(model)
        self._canvas, view = canvas, model.view
        self.switches = {
            name: check_box(text, tip, partial(setattr, view, name))
            for name, (text, tip) in _SWITCHES.items()
        }
        self.options = self.menu(
            "View", "Colours, axes, surfaces and the filter.", self._options
        )
        self.level = LevelBar(
            "The Frobenius map's colours. Drag the level below which it is clear; a double "
            "click sets it back."
        )
        self.level.level_moved.connect(partial(setattr, view, "map_level"))
        self.legend = ColourBar("The colours of the picks.")
        self.plane = QSlider(Qt.Orientation.Horizontal)
        self.plane.setToolTip("The z of the tomogram's plane in the 3D view.")
        self.plane.valueChanged.connect(
            lambda z: canvas.navigator.go_to((z, *canvas.navigator.voxel[1:]))
        )
        self._plane_row = row(QLabel("Plane"), self.plane)
        self.linked: LinkedViews | None = None
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(2)
        switches = row(*self.switches.values(), self.options)
        self.stack(self.level, self.legend, self._plane_row, switches, stretch=False)
        for signal in (
            view.events,
            canvas.moved,
            model.runner.map_grew,
            model.sessions.changed,
        ):
            signal.connect(self._show)
        self._show()

    def show_limits(self, session: OpenSession) -> None:
        """The picks' scale spans those that are kept."""
        colour_by = self.model.view.colour_by
        self.legend.show_scale(colour_by, colours.scale_of(session, colour_by))

    def _show(self) -> None:
        model, view, heat = self.model, self.model.view, self.model.heat_map()
        tomogram = model.inputs.tomogram
        self.setHidden(tomogram is None)
        for name, box in self.switches.items():
            box.setChecked(getattr(view, name))
        self.switches["map_shown"].setEnabled(heat is not None)
        scale = (
            colours.Scale(HEAT, *heat.limits(view.map_level))
            if heat and view.map_shown
            else None
        )
        self.level.show_scale("map ≥", scale)
        if self.session:
            self.show_limits(self.session)
        else:
            self.legend.hide()
        self._plane_row.setVisible(in_3d := self._canvas.viewer.dims.ndisplay == 3)
        if in_3d and tomogram:
            self.plane.blockSignals(True)
            self.plane.setMaximum(tomogram.shape[0] - 1)
            self.plane.setValue(round(self._canvas.navigator.voxel[0]))
            self.plane.blockSignals(False)
        if view.linked or self.linked:
            self.linked = self.linked or LinkedViews(model, self._canvas, self.window())
            self.linked.setVisible(view.linked)

    def _options(self) -> Sections:
        view, session = self.model.view, self.session

        def option(text: str, name: str, value: object, blocked: str = "") -> Entry:
            return Entry(
                text, partial(setattr, view, name, value), getattr(view, name) == value, blocked
            )

        def lacks(what: str) -> str:
            has = what == "kind" or (session and colours.values_of(session, what) is not None)
            return "" if has else f"These picks have no {what}."

        return [
            [option(f"Colour by {by}", "colour_by", by, lacks(by)) for by in colours.COLOUR_BY],
            [option(f"Draw {axes}", "arrows", axes) for axes in ARROWS],
            [Entry("Draw surfaces in 3D", partial(view.toggle, "surfaces"), view.surfaces)],
            [
                option("Filter to suit the particle", "own_filter", None),
                Entry("Filter as I choose…", self._ask_for_filter, view.own_filter is not None),
            ],
        ]

    def _ask_for_filter(self) -> None:
        now = self.model.display_filter()
        fields = {
            "Slab that is averaged (Å)": (round(now.slab), 2000),
            "Low pass (Å)": (round(now.low_pass), 2000),
            "Finer texture that is kept (%)": (round(100 * now.texture), 100),
        }
        if numbers := dialogs.whole_numbers("Filter", fields):
            self.model.view.own_filter = DisplayFilter(numbers[0], numbers[1], numbers[2] / 100)
            self.model.view.filtered = True
