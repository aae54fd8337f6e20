"""The top of the dock: the File menu, and the session that all else acts on."""

from __future__ import annotations

from collections.abc import Callable

from napari_ttm.io.session import SUFFIX
from napari_ttm.plugin.layers import loading, sources
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.files.session_files import file_stem
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Entry, Sections, combo, fill, row


class SessionBar(Page):
    """`recover` offers the sessions without a file; `more` gives further entries."""

    def __init__(
        self,
        model: PickingModel,
        canvas: Canvas,
        recover: Callable[[], None],
        more: Callable[[], list[Entry]],
    ) -> None:
        super().__init__(model)
        self._canvas, self._recover, self._more = canvas, recover, more
        self.file = self.menu(
            "File", "Sessions, batches, settings and other picks.", self._files
        )
        self.sessions = combo("The session that the pages show, and the keys act on.")
        self.sessions.activated.connect(
            lambda at: model.sessions.select(list(model.sessions)[at])
        )
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(row(self.file, self.sessions), stretch=False)
        model.sessions.changed.connect(self._show_sessions)
        self._show_sessions()

    def _show_sessions(self) -> None:
        sessions, current = list(self.model.sessions), self.session
        self.sessions.setPlaceholderText(
            "Sessions of other tomograms" if sessions else "No session yet"
        )
        titles = map(self.model.sessions.title, sessions)
        fill(self.sessions, titles, sessions.index(current) if current else -1)
        self.sessions.setEnabled(bool(sessions))

    def _files(self) -> Sections:
        def of_session(text: str, action: Callable[[OpenSession], object]) -> Entry:
            session = self.session
            reason = "" if session else "Run a match, or open a session, first."
            return Entry(text, lambda: session and action(session), blocked=reason)

        return [
            [
                Entry("Open session…", self._open),
                Entry("Open a batch's folder…", self._open_folder),
                Entry("Recover a session…", self._recover),
                of_session("Save session as…", self._save),
                of_session("Close session", lambda session: self.model.opener.close([session])),
            ],
            [
                Entry("Show picks from a file…", self._show_picks),
                of_session("Import and refine picks…", self._refine),
            ],
            self._more(),
        ]

    def _open(self) -> None:
        if path := dialogs.file_to_open("Session", f"*{SUFFIX}"):
            self.model.opener.open([path])

    def _open_folder(self) -> None:
        if folder := dialogs.folder_to_open("A batch's folder"):
            self.model.data_set.open_folder(folder)

    def _save(self, session: OpenSession) -> None:
        if path := dialogs.file_to_save("Session", session.path or file_stem(session) + SUFFIX):
            self.model.autosave.save_as(session, path)
            self.model.messages.said.emit(f"The session now saves itself in {path.name}.")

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
