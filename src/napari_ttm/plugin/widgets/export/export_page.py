"""The page that writes the picks, their average, and the command for other tomograms."""

from __future__ import annotations

from qtpy.QtWidgets import QApplication, QLabel, QLineEdit

from napari_ttm.errors import InputError
from napari_ttm.io.names import ExportName
from napari_ttm.plugin.model.files.batch_command import batch_command
from napari_ttm.plugin.model.files.exporting import gather_open, write_and_describe
from napari_ttm.plugin.model.files.session_files import file_stem
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.format_box import FormatBox
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Note, check_box, heading, row
from napari_ttm.plugin.widgets.export.average_section import AverageSection
from napari_ttm.score_scale import warn_of_foreign_limits

_EXTENTS = {
    "preview": "This is a preview, of only the part that was in view.",
    "partial": "This match did not finish, so part of the tomogram was not searched.",
}


class ExportPage(Page):
    """Sessions are saved without asking; exports only on request."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        self.name = QLineEdit()
        self.name.setToolTip(
            "What exports call this tomogram, such as TS_01 in a RELION project."
        )
        self.name.editingFinished.connect(self._rename)
        self.format = FormatBox()
        self.all_kinds = check_box(
            "All templates in one file",
            "Export the picks of every template in this tomogram, each with its kind.",
            lambda _: self.catch_up(),
        )
        self.export = self.session_button(
            "Export…", "Write exactly the picks, with the settings beside them.", self._export
        )
        self.state, self.average = Note(small=True), AverageSection(model)
        self.copy = self.session_button(
            "Copy the command for a batch",
            "Copy the command that repeats this run, with these limits, on other tomograms.",
            self._copy,
        )
        self.stack(
            row(QLabel("Tomogram's name"), self.name),
            self.all_kinds,
            row(self.format, self.export),
            self.copy,
            self.state,
            heading("Average of the picks"),
            self.average,
        )
        model.autosave.state_changed.connect(self._show_state)

    def show_limits(self, session: OpenSession) -> None:
        """The count follows the limits."""
        self.all_kinds.setVisible(len(self._others(session)) > 0)
        if not self.name.isModified():
            self.name.setText(session.export_name)
        count = sum(int(s.curation.accepted.sum()) for s in self._exported(session))
        self.export.setText(f"Export {count:,}…")
        self._show_state()

    def _show_state(self) -> None:
        if not self.model.scheduler.closed:
            self.state.say(self.model.autosave.state(self.session) if self.session else "")

    def _copy(self, session: OpenSession) -> None:
        QApplication.clipboard().setText(command := batch_command(session))
        self.model.messages.said.emit(f"Copied; add more tomograms after the first: {command}")
        warn_of_foreign_limits(session.settings)

    def _others(self, session: OpenSession) -> list[OpenSession]:
        """One session of each other template in this tomogram."""
        others = self.model.sessions.alongside()[::-1]
        return list(
            {s.kind: s for s in others if s.kind != session.kind and not s.is_preview}.values()
        )

    def _exported(self, session: OpenSession) -> list[OpenSession]:
        return [session, *(self._others(session) if self.all_kinds.isChecked() else ())]

    def _rename(self) -> None:
        if self.name.isModified() and (name := self.name.text().strip()):
            for session in self.model.sessions.alongside():
                session.set_export_name(ExportName(name))
        self.name.setModified(False)
        self.model.sessions.changed.emit()

    def _export(self, session: OpenSession) -> None:
        self._rename()
        sessions = self._exported(session)
        sizes = sorted({s.tomogram.voxel_size or 0 for s in sessions})
        if len(sizes) > 1:
            raise InputError(
                f"The templates were matched at {sizes[0]:g} and {sizes[-1]:g} Å a voxel; run "
                "them at one size, or export them apart."
            )
        doubts = [_EXTENTS[s.extent] for s in sessions if s.extent][:1]
        if abs((typed := self.model.inputs.voxel_size or sizes[0]) / sizes[0] - 1) > 1e-4:
            doubts.append(
                f"These picks were matched at {sizes[0]:g} Å a voxel, and will be written so. "
                f"Run again for the {typed:g} Å that you typed."
            )
        if doubts and not dialogs.confirm(" ".join(doubts), "Export it anyway"):
            return
        gathered = gather_open(sessions)
        if target := self.format.ask_for_file(file_stem(*sessions), gathered.tilt_pixel_size):
            self.model.messages.said.emit(write_and_describe(gathered, target))
