"""The last page: export, sessions, and the command for other tomograms."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QApplication, QPlainTextEdit

from napari_ttm.descriptions import command_line
from napari_ttm.errors import InputError
from napari_ttm.io.picks import PICK_FORMATS
from napari_ttm.io.results import ResultFile
from napari_ttm.io.templates import is_shape
from napari_ttm.plugin import questions
from napari_ttm.plugin.keeping import Keeper, neighbour
from napari_ttm.plugin.widgets.parts import Button, Note, Page, combo, heading, row
from napari_ttm.plugin.widgets.tune_page import PICK_PATTERNS
from napari_ttm.plugin.work import Work
from napari_ttm.plugin.workbench import Workbench

_NO_WORK = "Run a match, or open a session, first."


class KeepPage(Page):
    """Before decisions are dropped, it asks."""

    def __init__(self, bench: Workbench, keeper: Keeper) -> None:
        super().__init__(bench)
        self._keeper = keeper
        self.format = combo("The program that the picks are for.")
        self.format.addItems([entry.title for entry in PICK_FORMATS.values()])
        self.export = Button(
            "Export…",
            "Write exactly the accepted picks, with the settings beside them.",
            self.guarded(self._export),
        )
        self.save = Button(
            "Save…", "Save settings, candidates, decisions and the map as one file.", self._save
        )
        self.open = Button(
            "Open…",
            "Reopen a session, or one of a batch's folder, without matching again.",
            self._open,
        )
        self.drop = Button("Close", "Remove this work and its layers.", self._drop)
        self.steps = {
            by: Button(
                text,
                f"Swap this session for the {which} one in its folder.",
                partial(self._step, by),
            )
            for by, text, which in (
                (-1, "‹ Previous tomogram", "previous"),
                (1, "Next tomogram ›", "next"),
            )
        }
        self.state = Note(small=True)
        self.refine = Button(
            "Import and refine…",
            "Fit the template at picks from a file, and add them as your own.",
            self.guarded(self._refine),
        )
        self.command = QPlainTextEdit(readOnly=True)
        self.command.setToolTip("Add more tomograms after the first.")
        self.command.setFixedHeight(110)
        self.command.setStyleSheet("font-family: monospace; font-size: 8pt;")
        self.copy = Button(
            "Copy",
            "Copy the command.",
            lambda: QApplication.clipboard().setText(self.command.toPlainText()),
        )
        self.stack(
            heading("Export the picks"),
            row(self.format, self.export),
            heading("Session"),
            row(self.save, self.open, self.drop),
            row(*self.steps.values()),
            self.state,
            heading("Picks from elsewhere"),
            self.refine,
            heading("Repeat on other tomograms"),
            self.command,
            self.copy,
        )
        bench.works_changed.connect(self._refresh)
        bench.said.connect(self._refresh)
        self._refresh()

    def show_limits(self, work: Work) -> None:
        """The command and the count follow the limits."""
        self._refresh()

    def _refresh(self) -> None:
        work = self.work
        for button in (self.export, self.save, self.drop, self.refine, self.copy):
            button.block("" if work else _NO_WORK)
        for by, button in self.steps.items():
            further = work and work.path and neighbour(work.path, by)
            button.block("" if further else "There is no further session in this one's folder.")
        if work is None:
            self.command.clear()
            self.state.say("")
            return
        self.export.setText(f"Export {work.curation.accepted.sum():,}…")
        saved = f"Saved as {work.path.name}." if work.path else "Not saved."
        self.state.say("There are unsaved decisions." if work.unsaved else saved)
        settings = work.settings
        tomogram = str(work.tomogram.path or "TOMOGRAM.mrc")
        if work.tomogram.path is None:
            settings = replace(settings, voxel_size=work.tomogram.voxel_size)
        named = is_shape(work.template_name) or Path(work.template_name).is_file()
        self.command.setPlainText(
            command_line(work.template_name if named else "TEMPLATE.ttm", settings, [tomogram])
        )

    def may_drop(self, work: Work) -> bool:
        """Whether a work may go: it is saved, or the user saves it or gives it up."""
        if not work.unsaved:
            return True
        choice = questions.save_first(work.title)
        if choice is False:
            work.mark_saved(work.session(), work.path)
        elif choice and (
            path := work.path or questions.file_to_save("Session", self._name(work, ".ttms"))
        ):
            try:
                self._keeper.save(work, path, wait=True)
            except InputError as error:
                self.bench.failed.emit(error)
        return not work.unsaved

    def _name(self, work: Work, suffix: str) -> str:
        return (work.tomogram.name or "picks") + suffix

    def _export(self) -> None:
        name, entry = list(PICK_FORMATS.items())[self.format.currentIndex()]
        pixel = questions.tilt_pixel_size() if name == "relion4" else None
        if self.work is None or (name == "relion4" and pixel is None):
            return
        if path := questions.file_to_save(
            entry.title, self._name(self.work, entry.suffixes[0])
        ):
            self._keeper.export(self.work, ResultFile(path, name, pixel))

    def _save(self) -> None:
        if self.work and (
            path := questions.file_to_save(
                "Session", self.work.path or self._name(self.work, ".ttms")
            )
        ):
            self._keeper.save(self.work, path)

    def _open(self) -> None:
        if path := questions.file_to_open("Session", "*.ttms"):
            self._keeper.open(path)

    def _drop(self) -> None:
        if self.work and self.may_drop(self.work):
            self.bench.remove_work(self.work)

    def _step(self, by: int) -> None:
        work = self.work
        if work and work.path and (path := neighbour(work.path, by)) and self.may_drop(work):
            self._keeper.open(path, instead_of=work)

    def _refine(self) -> None:
        if self.work and (path := questions.file_to_open("Picks", PICK_PATTERNS)):
            picks = questions.read_one_kind(path, self.work.tomogram)
            if picks is not None:
                self.bench.snapper.place(self.work, picks)
