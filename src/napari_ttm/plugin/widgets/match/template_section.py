"""The templates of the next match, and the selected one's settings and slices."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget
from scipy import ndimage

from napari_ttm.errors import blamed_on
from napari_ttm.io.atomic import check_writable
from napari_ttm.io.template_file import SUFFIX, save_template
from napari_ttm.plugin.layers import sources
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import MenuButton, Note, check_box, row
from napari_ttm.plugin.widgets.common.pictures import Tiles, three_slices
from napari_ttm.plugin.widgets.common.settings_form import SettingsForm
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

FIELDS = ("template_voxel_size", "symmetry")
_ROW = 20  # pixels
_MOST_ROWS = 4


class TemplateSection(Page):
    """All listed templates are matched together."""

    def __init__(self, model: PickingModel, canvas: Canvas) -> None:
        super().__init__(model)
        self._canvas, inputs = canvas, model.inputs
        self.list = QListWidget()
        self.list.setToolTip(
            "These are matched together, and compete for each piece of density."
        )
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setStyleSheet(
            f"QListView::item {{ height: {_ROW}px; }}"
            "QListView::item:selected { background: #1478b8; color: white; }"
        )
        self.list.currentRowChanged.connect(lambda at: inputs.select(inputs.templates[at]))
        self.add = MenuButton("Add", "Add a template to the match.", self._sources)
        self.remove = self.button(
            "Remove",
            "Leave this template out of the next match. Its picks stay.",
            lambda: (
                canvas.inputs.templates.remove(inputs.selected) if inputs.selected else None
            ),
        )
        self.competitor = check_box(
            "Only a competitor",
            "Let it claim the density that it explains best, but pick nothing for it.",
            inputs.set_competitor,
        )
        self.note, self.size_note = Note(), Note(small=True)
        self.form = SettingsForm(FIELDS, lambda name, value: inputs.set_values({name: value}))
        self.slices = Tiles(
            4,
            66,
            "The tensorial template's density and mask, beside the middle of the tomogram at "
            "the same scale.",
        )
        self.save = self.button(
            "Save…", "Save the tensorial template as a .ttm file.", self._save
        )
        self.save.setMaximumWidth(70)
        self._drawn: object = None
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(
            row(self.list, self.add, self.remove),
            self.note,
            self.competitor,
            self.form,
            self.slices,
            row(self.size_note, self.save),
            stretch=False,
        )
        inputs.changed.connect(self._show)
        canvas.inputs.changed.connect(self._show)
        self._show()

    def add_file(self, path: Path) -> None:
        """Add a map, a model or a tensorial template."""
        self.model.inputs.add_template(str(path.absolute()), str(path.absolute()))

    def _sources(self) -> dict[str, Callable[[], object]]:
        inputs = self._canvas.inputs
        actions: dict[str, Callable[[], object]] = {
            "Map or atomic model…": partial(
                self._open, "Template", f"{dialogs.VOLUME_PATTERNS} *.pdb *.cif *{SUFFIX}"
            ),
            "Tensorial template…": partial(self._open, "Tensorial template", f"*{SUFFIX}"),
            "Sphere or cylinder…": self._add_shape,
        }
        for layer in filter(sources.is_input, self._canvas.viewer.layers):
            if layer is not inputs.tomogram:
                actions[f"The layer {layer.name}"] = partial(inputs.templates.take, layer)
        return {text: self.model.guarded(action) for text, action in actions.items()}

    def _open(self, what: str, patterns: str) -> None:
        if path := dialogs.file_to_open(what, patterns):
            self.add_file(path)

    def _add_shape(self) -> None:
        question = "sphere:DIAMETER or cylinder:DIAMETER,LENGTH, in Å"
        if shape := dialogs.answer(question, ["sphere:200", "cylinder:120,160"], editable=True):
            self.model.inputs.add_template(shape, shape)

    def _save(self) -> None:
        inputs, choice = self.model.inputs, self.model.inputs.selected
        if choice is None or choice.built is None:
            return
        if path := dialogs.file_to_save("Tensorial template", choice.kind + SUFFIX):
            with blamed_on("template"):
                check_writable(
                    path, [inputs.tomogram.path if inputs.tomogram else None, choice.name]
                )
            save_template(path, choice.built)
            self.model.messages.said.emit(f"Saved the tensorial template as {path.name}.")

    def _show(self) -> None:
        inputs, choice = self.model.inputs, self.model.inputs.selected
        texts = [
            c.kind + " (competitor)" * c.competitor + " ⚠" * bool(c.error)
            for c in inputs.templates
        ]
        self.list.blockSignals(True)
        if texts != [self.list.item(at).text() for at in range(self.list.count())]:
            self.list.clear()
            self.list.addItems(texts)
        self.list.setCurrentRow(inputs.templates.index(choice) if choice else -1)
        self.list.blockSignals(False)
        self.list.setFixedHeight(_ROW * int(np.clip(len(texts), 1, _MOST_ROWS)) + 6)
        self.remove.block("" if choice else "There is no template.")
        self.competitor.setChecked(bool(choice and choice.competitor))
        self.competitor.setVisible(len(texts) > 1 or self.competitor.isChecked())
        self.form.display(inputs.settings_of(choice))
        built = choice.built if choice else None
        self.form.fields[FIELDS[0]].native.setPlaceholderText(
            f"{built.source.voxel_size:g}" if built else "from the file"
        )
        self.save.block("" if built else "No tensorial template is built yet.")
        if built is None or inputs.tomogram is None:
            building = choice and not choice.error and inputs.voxel_size
            self.size_note.say(
                "Building the tensorial template…"
                if building
                else "The tensorial template appears here."
            )
            self.slices.display([])
            self._drawn = None
            return
        on_membrane = self._canvas.inputs.chosen("membranes") is not None
        if self._drawn != (drawn := (built, id(inputs.tomogram.data), on_membrane)):
            self._drawn = drawn
            self._draw(built, inputs.tomogram)
            x, y, z = 0.5 - built.offset / len(built.density)
            for index, right in ((1, x), (2, y)) if on_membrane else ():
                self.slices.draw_on_membrane(index, right, z)

    def _draw(self, built: TensorialTemplate, tomogram: Volume) -> None:
        size = len(built.density)
        z, y, x = (
            max(n // 2 - k // 2, 0)
            for n, k in zip(tomogram.shape, (5, size, size), strict=True)
        )
        patch = np.asarray(
            tomogram.data[z : z + 5, y : y + size, x : x + size], dtype=np.float32
        )
        patch = np.pad(
            patch.mean(axis=0), [(0, size - n) for n in patch.shape[1:]], mode="mean"
        )
        images = [*three_slices(built.density), ndimage.gaussian_filter(patch, 1.2)]
        self.slices.display(
            images, ("xy", "xz", "yz", "tomogram"), three_slices(built.envelope)
        )
        width = 2 * built.radius
        self.size_note.say(
            f"The tensorial template is {width * built.voxel_size:.0f} Å, or {width:.0f} "
            f"voxels, across. {built.source.description}"
        )
