"""Rows that choose one of the viewer's layers as an input."""

from __future__ import annotations

from napari.layers import Labels, Layer, Shapes
from qtpy.QtWidgets import QWidget

from napari_ttm.plugin.layers import sources
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Note, combo, fill, row

_ROLES: dict[str, tuple[str, tuple[type[Layer], ...], str]] = {
    "tomogram": ("choose a layer…", (), "The layer to search."),
    "mask": (
        "the whole tomogram",
        (Labels, Shapes),
        "Labels, shapes or an image that limit the search. Shapes reach through all z.",
    ),
    "membranes": (
        "not on membranes",
        (Labels,),
        "A segmentation or a probability map. This template is sought only where it stands "
        "on it; the others are not.",
    ),
}


class LayerChooser(Page):
    """`note` is for the errors that concern this input."""

    def __init__(self, model: PickingModel, canvas: Canvas, role: str, button: QWidget) -> None:
        super().__init__(model)
        self._canvas, self._role = canvas, role
        self._options: list[Layer | None] = []
        self.box, self.note = combo(_ROLES[role][2]), Note()
        self.box.activated.connect(lambda at: model.guarded(lambda: self._choose(at))())
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(row(self.box, button), self.note, stretch=False)
        canvas.inputs.changed.connect(self._show)
        model.inputs.changed.connect(self._show)
        self._show()

    def _choose(self, at: int) -> None:
        if self._role == "tomogram":
            self._canvas.inputs.choose(self._options[at])
        elif at < len(self._options):
            self._canvas.inputs.areas.choose(self._role, self._options[at])

    def _show(self) -> None:
        (nothing, kinds, _), inputs = _ROLES[self._role], self._canvas.inputs
        is_area = self._role != "tomogram"
        offered = [
            layer
            for layer in self._canvas.viewer.layers
            if sources.is_input(layer)
            or (isinstance(layer, kinds) and sources.RESULT not in layer.metadata)
            if not (is_area and layer is inputs.tomogram)
        ]
        self._options = [None, *offered]
        names = [nothing, *(layer.name for layer in offered)]
        chosen = inputs.areas.chosen(self._role) if is_area else inputs.chosen()
        if is_area and chosen is None and (area := self.model.inputs.area(self._role)):
            fill(self.box, [*names, f"{area.name}, from the session"], len(names))
        else:
            fill(self.box, names, self._options.index(chosen) if chosen in offered else 0)
