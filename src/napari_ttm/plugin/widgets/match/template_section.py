"""The templates of the next match, and the selected one's settings and slices."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QListWidget
from scipy import ndimage

from napari_ttm.io.template_file import SUFFIX
from napari_ttm.plugin.layers import sources
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.layers.styles import BAND
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Entry, Fold, Note, Sections, check_box, row
from napari_ttm.plugin.widgets.common.pictures import Tiles, three_slices
from napari_ttm.plugin.widgets.common.settings_form import SettingsForm
from napari_ttm.plugin.widgets.match.membrane_section import MembraneSection
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

FIELDS = ("template_voxel_size", "symmetry")
_ROW = 20  # pixels
_MOST_ROWS = 4


class _Slices(Tiles):
    """`origin` is where a membrane passes, in xyz fractions of a tile, or None."""

    def __init__(self) -> None:
        tip = "The tensorial template and its mask, beside the tomogram at the same scale."
        super().__init__(4, 66, tip, columns=(4, 2))
        self.origin: np.ndarray | None = None

    def paint_over(self, painter: QPainter, index: int, tile: QRect) -> None:
        """On the side views, draw the membrane and the z axis that leaves it."""
        if self.origin is None or index not in (1, 2):
            return
        x = tile.left() + round(self.origin[index - 1] * tile.width())
        y, tip = tile.top() + round(self.origin[2] * tile.width()), tile.bottom() - 2
        painter.setPen(QPen(QColor(BAND), 1, Qt.PenStyle.DashLine))
        painter.drawLine(tile.left(), y, tile.right(), y)
        painter.setPen(QPen(QColor(BAND), 2))
        for start in ((x, y), (x - 4, tip - 6), (x + 4, tip - 6)):
            painter.drawLine(*start, x, tip)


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
        self.add = self.menu("Add", "Add a template to the match.", self._sources)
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
        self.slices, self.membranes = _Slices(), MembraneSection(model, canvas)
        self.options = Fold("Its voxel size, symmetry and membranes", self.form, self.membranes)
        self._drawn: object = None
        self._opened_for: object = None
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(
            row(self.list, self.add, self.remove),
            self.note,
            self.competitor,
            self.slices,
            self.size_note,
            self.options,
        )
        self.grow(3)
        inputs.changed.connect(self._show)
        canvas.inputs.changed.connect(self._show)
        self._show()

    def add_file(self, path: Path) -> None:
        """Add a map, a model or a tensorial template."""
        self.model.inputs.add_template(str(path.absolute()), str(path.absolute()))

    def _sources(self) -> Sections:
        inputs = self._canvas.inputs
        layers = filter(sources.is_input, self._canvas.viewer.layers)
        return [
            [
                Entry("Map, atomic model or .ttm…", self._open),
                Entry("Sphere or cylinder…", self._add_shape),
            ],
            [
                Entry(f"The layer: {layer.name}", partial(inputs.templates.take, layer))
                for layer in layers
                if layer is not inputs.tomogram
            ],
        ]

    def _open(self) -> None:
        patterns = f"{dialogs.VOLUME_PATTERNS} *.pdb *.cif *{SUFFIX}"
        if path := dialogs.file_to_open("Template", patterns):
            self.add_file(path)

    def _add_shape(self) -> None:
        question = "sphere:DIAMETER or cylinder:DIAMETER,LENGTH, in Å"
        if shape := dialogs.answer(question, ["sphere:200", "cylinder:120,160"], editable=True):
            self.model.inputs.add_template(shape, shape)

    def _show(self) -> None:
        inputs, choice = self.model.inputs, self.model.inputs.selected
        texts = [
            c.kind
            + " (competitor)" * c.competitor
            + " (on membranes)" * bool(c.surface)
            + " ⚠" * bool(c.error)
            for c in inputs.templates
        ]
        self.list.blockSignals(True)
        if texts != [self.list.item(at).text() for at in range(self.list.count())]:
            self.list.clear()
            self.list.addItems(texts)
        self.list.setCurrentRow(inputs.templates.index(choice) if choice else -1)
        self.list.blockSignals(False)
        self.list.setFixedHeight(_ROW * int(np.clip(len(texts), 1, _MOST_ROWS)) + 6)
        for widget in (self.remove, self.slices, self.options):
            widget.setVisible(choice is not None)
        if choice and choice.surface and self._opened_for is not choice:
            self._opened_for = choice
            self.options.set_open(True)
        self.competitor.setChecked(bool(choice and choice.competitor))
        self.competitor.setVisible(len(texts) > 1 or self.competitor.isChecked())
        self.form.display(inputs.settings_of(choice))
        built = choice.built if choice else None
        self.form.fields[FIELDS[0]].native.setPlaceholderText(
            f"{built.source.voxel_size:g}" if built else "from the file"
        )
        if built is None or inputs.tomogram is None:
            building = choice and not choice.error and inputs.voxel_size
            self.size_note.say("Building the tensorial template…" if building else "")
            self.slices.display([])
            self._drawn = None
            return
        on_membrane = choice is not None and choice.surface is not None
        self.slices.origin = 0.5 - built.offset / len(built.density) if on_membrane else None
        self.slices.update()
        if self._drawn != (drawn := (built, id(inputs.tomogram.data))):
            self._drawn = drawn
            self._draw(built, inputs.tomogram)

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
