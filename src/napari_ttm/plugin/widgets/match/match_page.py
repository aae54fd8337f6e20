"""The first page: tomogram, templates, and where and how to search."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_ttm import descriptions
from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io.atomic import check_writable
from napari_ttm.io.recipe import as_text
from napari_ttm.io.settings_file import read_settings, write_settings
from napari_ttm.io.template_file import SUFFIX, save_template
from napari_ttm.io.tilts import TILT_SUFFIXES, read_tilt_range
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Entry, Fold, Note, Sections, heading, row
from napari_ttm.plugin.widgets.common.settings_form import SettingsForm
from napari_ttm.plugin.widgets.match import template_section
from napari_ttm.plugin.widgets.match.layer_chooser import LayerChooser
from napari_ttm.plugin.widgets.match.mask_section import MaskSection
from napari_ttm.plugin.widgets.match.template_section import TemplateSection

_OF_THE_TOMOGRAM = ("voxel_size", "tilt_range", "defocus")


class MatchPage(Page):
    """Errors appear beside the field that they concern."""

    def __init__(self, model: PickingModel, canvas: Canvas) -> None:
        super().__init__(model)
        self._canvas, self.inputs = canvas, model.inputs
        self.open = self.menu("Open", "Open a tomogram.", self._tomogram_sources)
        self.tomogram = LayerChooser(model, canvas, "tomogram", self.open)
        self.origins, self.offer = Note(small=True), Note(small=True)
        self.use_offer = self.button(
            "Use",
            "Take these values from the files beside the tomogram.",
            lambda: self.inputs.use_metadata(list(self.inputs.offered())),
        )
        self.use_offer.setMaximumWidth(50)
        self._offer_row = row(self.offer, self.use_offer)
        self.templates, self.masks = TemplateSection(model, canvas), MaskSection(model, canvas)
        self.membranes = self.templates.membranes
        elsewhere = (
            *_OF_THE_TOMOGRAM,
            *template_section.FIELDS,
            *descriptions.MEMBRANES,
            *descriptions.SELECTION,
        )
        advanced = sorted(
            (name for name in descriptions.ALL if name not in elsewhere),
            key=lambda name: name not in ("method", "contrast", "mirror"),
        )
        self._basic, self._more = (
            SettingsForm(n, self._set) for n in (_OF_THE_TOMOGRAM, advanced)
        )
        self.forms = [self._basic, self.templates.form, self.membranes.form, self._more]
        self.advanced, self.area = Fold("Advanced", self._more), Fold("", self.masks)
        self.stack(
            heading("Tomogram"), self.tomogram, self._basic, self.origins, self._offer_row,
            heading("Templates"), self.templates, self.area, self.advanced,
        )  # fmt: skip
        self.notes = {
            "tomogram": self.tomogram.note,
            "template": self.templates.note,
            "membranes": self.membranes.chooser.note,
            "mask": self.masks.chooser.note,
        }
        for form in self.forms:
            self.notes |= form.notes
        self.inputs.changed.connect(self._show_inputs)
        canvas.inputs.changed.connect(self._show_inputs)
        self._show_inputs()

    @property
    def invalid(self) -> str:
        """Why something that is typed was refused, if it was."""
        return next((why for form in self.forms for why in form.invalid.values()), "")

    def show_error(self, error: InputError) -> bool:
        """Put an error beside its field, if that is on this page."""
        if error.field in self.notes:
            self.notes[error.field].say(str(error), is_error=True)
            for fold in (self.advanced, self.area, self.templates.options):
                if fold.isAncestorOf(self.notes[error.field]):
                    fold.set_open(True)
        return error.field in self.notes

    def _set(self, name: str, value: Any) -> None:
        self.inputs.set_values({name: value})

    def _show_inputs(self) -> None:
        inputs = self.inputs
        size = inputs.tomogram and inputs.tomogram.voxel_size
        self._basic.fields["voxel_size"].native.setPlaceholderText(
            f"{size:g}" if size else "unknown" if inputs.tomogram else ""
        )
        for form in (self._basic, self._more):
            form.display(inputs.settings_of(inputs.selected))
        for widget in (self._basic, self.area, self.advanced):
            widget.setVisible(inputs.tomogram is not None)
        self.area.set_title(f"Search in {inputs.mask.name if inputs.mask else 'all of it'}")
        self.origins.say(inputs.describe_origins())
        offers = [
            f"{descriptions.ALL[name].label.lower()} {as_text(value)} ({source})"
            for name, (value, source) in inputs.offered().items()
        ]
        self.offer.say(f"The files beside it say: {', '.join(offers)}.")
        self._offer_row.setHidden(not offers)
        refused = {name for form in self.forms for name in form.invalid}
        for name, note in self.notes.items():
            if name not in refused:
                note.say("")
        if error := inputs.error:
            self.show_error(error)

    def _tomogram_sources(self) -> Sections:
        def open_chosen(path: Path | None) -> None:
            if path:
                self._canvas.inputs.open(path)

        patterns = dialogs.VOLUME_PATTERNS
        return [
            [
                Entry(
                    "MRC, EM or TIFF file…",
                    lambda: open_chosen(dialogs.file_to_open("Tomogram", patterns)),
                ),
                Entry(
                    "OME-Zarr folder…",
                    lambda: open_chosen(dialogs.folder_to_open("OME-Zarr tomogram")),
                ),
            ],
            [Entry("Tilt range from a file…", self._open_tilts)],
        ]

    def file_entries(self) -> list[Entry]:
        """Those of the File menu that concern this page."""
        choice = self.inputs.selected
        return [
            Entry("Load settings…", self._load_settings),
            Entry("Save settings…", self._save_settings),
            Entry("Load template mask…", self._open_template_mask),
            Entry(
                "Save tensorial template…",
                self._save_template,
                blocked=""
                if choice and choice.built
                else "No tensorial template is built yet.",
            ),
        ]

    def _save_template(self) -> None:
        inputs, choice = self.inputs, self.inputs.selected
        assert choice is not None and choice.built is not None
        if path := dialogs.file_to_save("Tensorial template", choice.kind + SUFFIX):
            with blamed_on("template"):
                check_writable(
                    path, [inputs.tomogram.path if inputs.tomogram else None, choice.name]
                )
            save_template(path, choice.built)
            self.model.messages.said.emit(f"Saved the tensorial template as {path.name}.")

    def _open_tilts(self) -> None:
        if path := dialogs.file_to_open(
            "Tilt angles", " ".join(f"*{s}" for s in TILT_SUFFIXES)
        ):
            with blamed_on("tilt_range"):
                self.inputs.set_values(
                    {"tilt_range": read_tilt_range(path)}, f"from {path.name}"
                )

    def _open_template_mask(self) -> None:
        if path := dialogs.file_to_open("Template mask", dialogs.VOLUME_PATTERNS):
            self._set("template_mask", str(path))

    def _load_settings(self) -> None:
        if path := dialogs.file_to_open("Settings", "*.toml"):
            settings = read_settings(path)
            for form in self.forms:
                form.invalid.clear()
            self.inputs.set_settings(settings, f"from {path.name}")
            if self.session:
                self.session.set_limits(
                    **{name: getattr(settings, name) for name in descriptions.SELECTION}
                )

    def _save_settings(self) -> None:
        choice = self.inputs.selected
        name = f"{choice.kind}.settings.toml" if choice else "settings.toml"
        if path := dialogs.file_to_save("Settings", name):
            settings = self.inputs.settings_of(choice)
            limits = self.session.settings if self.session else settings
            chosen = {name: getattr(limits, name) for name in descriptions.SELECTION}
            write_settings(path, replace(settings, **chosen))
            self.model.messages.said.emit(f"Saved {path.name}.")
