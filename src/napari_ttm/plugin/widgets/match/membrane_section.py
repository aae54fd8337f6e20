"""The membranes of the selected template, and how it stands on them."""

from __future__ import annotations

from napari_ttm import descriptions
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.settings_form import SettingsForm
from napari_ttm.plugin.widgets.match.layer_chooser import LayerChooser


class MembraneSection(Page):
    """The settings appear once a segmentation is chosen."""

    def __init__(self, model: PickingModel, canvas: Canvas) -> None:
        super().__init__(model)
        self._inputs = canvas.inputs
        self.open = self.button(
            "Membranes…", "Open a segmentation or a probability map.", self._open
        )
        self.chooser = LayerChooser(model, canvas, "membranes", self.open)
        self.form = SettingsForm(
            list(descriptions.MEMBRANES),
            lambda name, value: model.inputs.set_values({name: value}),
        )
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(self.chooser, self.form, stretch=False)
        canvas.inputs.changed.connect(self._show)
        model.inputs.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        inputs, choice = self.model.inputs, self.model.inputs.selected
        self.form.setHidden(inputs.area("membranes") is None)
        self.form.display(inputs.settings_of(choice))
        self.setEnabled(choice is not None and not choice.competitor)

    def _open(self) -> None:
        if path := dialogs.file_to_open("Membranes", dialogs.VOLUME_PATTERNS):
            self._inputs.areas.open("membranes", path)
