"""The page for files: picks out and in, sessions, and the command for other tomograms."""

from __future__ import annotations

from collections.abc import Callable

from qtpy.QtWidgets import QApplication, QLabel, QLineEdit, QPlainTextEdit

from napari_ttm.io.names import ExportName
from napari_ttm.io.session import SUFFIX
from napari_ttm.plugin.layers import loading, sources
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.files.batch_command import batch_command
from napari_ttm.plugin.model.files.exporting import gather_open, write_and_describe
from napari_ttm.plugin.model.files.session_files import file_stem
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.format_box import FormatBox
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Note, check_box, heading, row

_NO_SESSION = "Run a match, or open a session, first."
_EXTENTS = {
    "preview": "This is a preview, of only the part that was in view.",
    "partial": "This match did not finish, so part of the tomogram was not searched.",
}


class ExportPage(Page):
    """Sessions are saved without asking; exports only on request."""

    def __init__(
        self, model: PickingModel, canvas: Canvas, recover: Callable[[], None]
    ) -> None:
        super().__init__(model)
        self._canvas = canvas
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
        self.save = self.session_button(
            "Save as…",
            "Give the session a file, with its map beside it. Changes are then saved there.",
            self._save,
        )
        self.open = self.button("Open…", "Reopen a session without matching again.", self._open)
        self.close_session = self.session_button(
            "Close",
            "Remove this session and its layers. It stays saved.",
            lambda session: model.opener.close([session]),
        )
        self.recover = self.button(
            "Recover…", "List the sessions that were never given a file.", recover
        )
        self.state = Note(small=True)
        self.show_picks = self.button(
            "Show…", "Add picks from a file of any format as a layer.", self._show_picks
        )
        self.refine = self.session_button(
            "Import and refine…",
            "Fit the template at picks from a file, and add them as your own.",
            self._refine,
        )
        self.command = QPlainTextEdit(readOnly=True)
        self.command.setToolTip("Add more tomograms after the first.")
        self.command.setFixedHeight(110)
        self.command.setStyleSheet("font-family: monospace; font-size: 8pt;")
        self.copy = self.button(
            "Copy",
            "Copy the command.",
            lambda: QApplication.clipboard().setText(self.command.toPlainText()),
        )
        self.stack(
            heading("Export the picks"),
            row(QLabel("Tomogram's name"), self.name),
            self.all_kinds,
            row(self.format, self.export),
            heading("Session"),
            row(self.save, self.open, self.recover, self.close_session),
            self.state,
            heading("Picks from elsewhere"),
            row(self.show_picks, self.refine),
            heading("Repeat on other tomograms"),
            self.command,
            self.copy,
        )
        model.autosave.state_changed.connect(self._show_state)

    def show_no_session(self) -> None:
        """Say why nothing can be done."""
        self._block(_NO_SESSION)
        self.all_kinds.hide()
        self.export.setText("Export…")
        for field in (self.name, self.command):
            field.clear()
        self._show_state()

    def show_limits(self, session: OpenSession) -> None:
        """The command and the count follow the limits."""
        self._block("")
        self.all_kinds.setVisible(len(self._others(session)) > 0)
        if not self.name.isModified():
            self.name.setText(session.export_name)
        count = sum(int(s.curation.accepted.sum()) for s in self._exported(session))
        self.export.setText(f"Export {count:,}…")
        self._show_state()
        self.command.setPlainText(
            batch_command(session, self.model.inputs, self._canvas.inputs.files())
        )

    def _block(self, reason: str) -> None:
        for button in (self.export, self.save, self.close_session, self.refine, self.copy):
            button.block(reason)
        self.name.setEnabled(not reason)

    def _show_state(self) -> None:
        if not self.model.scheduler.closed:
            self.state.say(self.model.autosave.state(self.session) if self.session else "")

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
        extent = next((s.extent for s in sessions if s.extent), "")
        if extent and not dialogs.confirm(_EXTENTS[extent], "Export it anyway"):
            return
        gathered = gather_open(sessions)
        if target := self.format.ask_for_file(file_stem(*sessions), gathered.tilt_pixel_size):
            self.model.messages.said.emit(write_and_describe(gathered, target))

    def _save(self, session: OpenSession) -> None:
        if path := dialogs.file_to_save("Session", session.path or file_stem(session) + SUFFIX):
            self.model.autosave.save_as(session, path)

    def _open(self) -> None:
        if path := dialogs.file_to_open("Session", f"*{SUFFIX}"):
            self.model.opener.open([path])

    def _show_picks(self) -> None:
        if path := dialogs.file_to_open("Picks", dialogs.PICK_PATTERNS):
            layer = self._canvas.inputs.in_angstroms() if self.model.inputs.tomogram else None
            volume = sources.volume_of(layer, "tomogram") if layer else None
            name = self.session.export_name if self.session else None
            if (picks := dialogs.read_one_kind(path, volume, name)) is not None:
                for data, options, kind in loading.pick_layers(picks, path.stem, layer):
                    getattr(self._canvas.viewer, f"add_{kind}")(data, **options)

    def _refine(self, session: OpenSession) -> None:
        if path := dialogs.file_to_open("Picks", dialogs.PICK_PATTERNS):
            picks = dialogs.read_one_kind(path, session.tomogram, session.export_name)
            if picks is not None:
                self.model.snapper.place(session, picks)
