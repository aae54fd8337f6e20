"""The first page: tomogram, template, and where and how to search."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Shapes
from qtpy.QtWidgets import QComboBox
from scipy import ndimage

from napari_ttm import descriptions
from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io.atomic import check_writable
from napari_ttm.io.settings_file import read_settings, write_settings
from napari_ttm.io.template_file import save_template
from napari_ttm.io.tilts import TILT_SUFFIXES, read_tilt_range
from napari_ttm.io.volumes import MRC_SUFFIXES
from napari_ttm.plugin import questions, sources
from napari_ttm.plugin.widgets.parts import Button, Note, Page, combo, folded, heading, row
from napari_ttm.plugin.widgets.pictures import Tiles, three_slices
from napari_ttm.plugin.widgets.settings_form import SettingsForm
from napari_ttm.plugin.workbench import Workbench

_VOLUMES = " ".join(
    f"*{suffix}" for suffix in (*MRC_SUFFIXES, ".gz", ".bz2", ".em", ".tif", ".tiff")
)
_PATTERNS = {
    "tomogram": _VOLUMES,
    "template": f"{_VOLUMES} *.pdb *.cif *.ttm",
    "mask": _VOLUMES,
}
_TIPS = {
    "tomogram": "The layer to search.",
    "template": "The layer that shows the particle.",
    "mask": "Labels, shapes or an image that limit the search. Shapes reach through all z.",
}
_BASIC = (("voxel_size", "tilt_range", "defocus"), ("template_voxel_size", "symmetry"))


def _voxel_size_hint(layer: Layer | None, fallback: float | None = None) -> str:
    """What an empty voxel size field stands for."""
    if layer is None:
        return ""
    if size := sources.voxel_size_of(layer):
        return f"{size:g}, from the layer"
    return f"unknown; taken as {fallback:g}" if fallback else "unknown"


class MatchPage(Page):
    """Errors appear beside the field that they concern."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.inputs = bench.inputs
        self.choosers: dict[str, QComboBox] = {role: combo(tip) for role, tip in _TIPS.items()}
        self.openers: dict[str, Button] = {}
        self._options: dict[str, list[Any]] = {}
        others = descriptions.TEMPLATE | descriptions.IMAGING | descriptions.SEARCH
        advanced = sorted(
            (name for name in others if name not in (*_BASIC[0], *_BASIC[1])),
            key=lambda name: name not in ("method", "contrast", "mirror"),
        )
        self.forms = [SettingsForm(names, self._set) for names in (*_BASIC, advanced)]
        self.notes = {role: Note() for role in _TIPS}
        self.slices = Tiles(
            4,
            74,
            "The prepared template and its mask, beside the middle of the tomogram at the "
            "same scale.",
        )
        self.size_note = Note(small=True)
        self.save_template = Button(
            "Save…",
            "Save the tensorial template as a .ttm file.",
            self.guarded(self._save_template),
        )
        self.advanced = folded(
            "Advanced",
            self.forms[2],
            row(
                Button(
                    "Tilt file…",
                    "Take the tilt range from a .tlt, .rawtlt, .mdoc or STAR file.",
                    self.guarded(self._open_tilts),
                ),
                Button(
                    "Template mask…",
                    "Choose a mask on the template's grid.",
                    self._open_template_mask,
                ),
            ),
            row(
                Button(
                    "Load settings…",
                    "Read a TOML file, as the command line does.",
                    self.guarded(self._load_settings),
                ),
                Button(
                    "Save settings…",
                    "Write these settings as a TOML file.",
                    self.guarded(self._save_settings),
                ),
            ),
        )

        def chooser(role: str, *more: Button) -> Any:
            self.choosers[role].activated.connect(
                lambda index: self.inputs.choose(role, self._options[role][index])
            )
            self.openers[role] = Button(
                "Open…",
                f"Open the {role} from a file.",
                self.guarded(partial(self._open, role)),
            )
            return row(self.choosers[role], self.openers[role], *more)

        shape = Button(
            "Shape…",
            "Use a sphere or a cylinder as the template.",
            self.guarded(self._open_shape),
        )
        self.stack(
            heading("1  Tomogram"),
            chooser("tomogram"),
            self.notes["tomogram"],
            self.forms[0],
            heading("2  Template"),
            chooser("template", shape),
            self.notes["template"],
            self.forms[1],
            self.slices,
            row(self.size_note, self.save_template),
            heading("3  Search in"),
            chooser("mask"),
            self.notes["mask"],
            self.advanced,
        )
        self.save_template.setMaximumWidth(70)
        for form in self.forms:
            self.notes |= form.notes
        self.inputs.changed.connect(self._show_inputs)
        self.inputs.prepared.connect(self._show_template)
        self._show_inputs()
        self._show_template()

    @property
    def invalid(self) -> str:
        """Why something that is typed was refused, if it was."""
        return next((why for form in self.forms for why in form.invalid.values()), "")

    def show_error(self, error: InputError) -> bool:
        """Put an error beside its field, if that is on this page."""
        if error.field in self.forms[2].notes:
            self.advanced.expand(animate=False)
        if error.field in self.notes:
            self.notes[error.field].say(str(error), is_error=True)
        return error.field in self.notes

    def _set(self, name: str, value: Any) -> None:
        self.inputs.set_settings(replace(self.inputs.settings, **{name: value}))

    def _show_inputs(self) -> None:
        layers = list(self.bench.viewer.layers)
        for role, box in self.choosers.items():
            offered = [
                layer
                for layer in layers
                if sources.is_input(layer)
                or (role == "mask" and isinstance(layer, Labels | Shapes))
            ]
            self._options[role] = [None, *offered]
            box.clear()
            box.addItems(
                [
                    "the whole tomogram" if role == "mask" else "choose a layer…",
                    *(layer.name for layer in offered),
                ]
            )
            box.setCurrentIndex(self._options[role].index(getattr(self.inputs, role)))
        hints = (
            _voxel_size_hint(self.inputs.tomogram),
            _voxel_size_hint(self.inputs.template, self.inputs.settings.voxel_size),
        )
        for form, hint in zip(self.forms, hints, strict=False):
            next(iter(form.fields.values())).native.setPlaceholderText(hint)
        for form in self.forms:
            form.display(self.inputs.settings)

    def _show_template(self) -> None:
        built, error = self.inputs.built, self.inputs.error
        refused = {name for form in self.forms for name in form.invalid}
        for name, note in self.notes.items():
            if name not in refused:
                note.say("")
        if error is not None:
            self.show_error(error)
        self.save_template.block("" if built else "No template is prepared yet.")
        if built is None:
            self.slices.display([])
            self.size_note.say(
                "The prepared template appears here." if error else "Preparing the template…"
            )
            return
        tomogram, size = self.inputs.choice().tomogram, len(built.density)
        z, y, x = (
            max(n // 2 - k // 2, 0)
            for n, k in zip(tomogram.shape, (3, size, size), strict=True)
        )
        patch = np.asarray(
            tomogram.data[z : z + 3, y : y + size, x : x + size], dtype=np.float32
        ).mean(axis=0)
        patch = np.pad(patch, [(0, size - n) for n in patch.shape], mode="mean")
        images = [*three_slices(built.density), ndimage.gaussian_filter(patch, 0.8)]
        self.slices.display(
            images, ("xy", "xz", "yz", "tomogram"), three_slices(built.envelope)
        )
        width = 2 * built.radius
        self.size_note.say(f"Mask {width * built.voxel_size:.0f} Å across: {width:.0f} voxels.")

    def _open(self, role: str) -> None:
        if path := questions.file_to_open(role.capitalize(), _PATTERNS[role]):
            self.inputs.open(role, str(path))

    def _open_shape(self) -> None:
        question = "sphere:DIAMETER or cylinder:DIAMETER,LENGTH, in Å"
        if shape := questions.answer(
            question, ["sphere:200", "cylinder:120,160"], editable=True
        ):
            self.inputs.open("template", shape)

    def _open_tilts(self) -> None:
        if path := questions.file_to_open(
            "Tilt angles", " ".join(f"*{s}" for s in TILT_SUFFIXES)
        ):
            with blamed_on("tilt_range"):
                self._set("tilt_range", read_tilt_range(path))

    def _open_template_mask(self) -> None:
        if path := questions.file_to_open("Template mask", _VOLUMES):
            self._set("template_mask", str(path))

    def _save_template(self) -> None:
        if self.inputs.built and (
            path := questions.file_to_save("Tensorial template", "template.ttm")
        ):
            choice = self.inputs.choice()
            check_writable(path, [choice.tomogram.path, choice.template_name])
            save_template(path, self.inputs.built)
            self.bench.said.emit(f"Saved {path.name}.")

    def _load_settings(self) -> None:
        if path := questions.file_to_open("Settings", "*.toml"):
            settings = read_settings(path)
            for form in self.forms:
                form.invalid.clear()
            self.inputs.set_settings(settings)
            if self.work:
                self.work.set_limits(
                    **{name: getattr(settings, name) for name in descriptions.SELECTION}
                )

    def _save_settings(self) -> None:
        if path := questions.file_to_save("Settings", "settings.toml"):
            limits = self.work.settings if self.work else self.inputs.settings
            chosen = {name: getattr(limits, name) for name in descriptions.SELECTION}
            write_settings(path, replace(self.inputs.settings, **chosen))
            self.bench.said.emit(f"Saved {path.name}.")
