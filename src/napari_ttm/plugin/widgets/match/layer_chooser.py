"""A row that chooses one of the viewer's layers as an input."""

from __future__ import annotations

from napari.layers import Labels, Layer, Shapes
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_ttm.plugin.layers import sources
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.widgets.common.parts import Note, combo, fill, row

_ROLES: dict[str, tuple[str, tuple[type[Layer], ...], str]] = {
    "tomogram": ("choose a layer…", (), "The layer to search."),
    "mask": (
        "the whole tomogram",
        (Labels, Shapes),
        "Labels, shapes or an image that limit the search. Shapes reach through all z.",
    ),
    "membranes": (
        "no membranes",
        (Labels,),
        "A segmentation or a probability map. Only poses that stand on it are searched.",
    ),
}


class LayerChooser(QWidget):
    """`note` is for the errors that concern this input."""

    def __init__(self, canvas: Canvas, role: str, *buttons: QWidget) -> None:
        super().__init__()
        self._canvas, self._role = canvas, role
        self._options: list[Layer | None] = []
        self.box, self.note = combo(_ROLES[role][2]), Note()
        self.box.activated.connect(lambda at: canvas.inputs.choose(role, self._options[at]))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(row(self.box, *buttons))
        layout.addWidget(self.note)
        canvas.inputs.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        nothing, kinds, _ = _ROLES[self._role]
        offered = [
            layer
            for layer in self._canvas.viewer.layers
            if sources.is_input(layer)
            or (isinstance(layer, kinds) and sources.RESULT not in layer.metadata)
        ]
        self._options = [None, *offered]
        names = [nothing, *(layer.name for layer in offered)]
        fill(self.box, names, self._options.index(self._canvas.inputs.chosen(self._role)))
