"""The dock: its pages above one Run button."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QProgressBar, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from napari_ttm.errors import InputError
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import listen_for_keys
from napari_ttm.plugin.widgets.common.parts import Button, combo, fill, row
from napari_ttm.plugin.widgets.export.batch_page import BatchPage
from napari_ttm.plugin.widgets.export.export_page import ExportPage
from napari_ttm.plugin.widgets.frame.recovery_bar import RecoveryBar
from napari_ttm.plugin.widgets.frame.status_line import StatusLine
from napari_ttm.plugin.widgets.match.match_page import MatchPage
from napari_ttm.plugin.widgets.review.gallery_page import GalleryPage
from napari_ttm.plugin.widgets.review.review_page import InspectPage
from napari_ttm.plugin.widgets.tune.tune_page import TunePage
from napari_ttm.plugin.widgets.view.view_bar import ViewPage

if TYPE_CHECKING:
    import napari

_POLL = 15  # ms
_NEED_A_SESSION = ("Tune", "Inspect", "Gallery")


class PickingDock(QWidget):
    """Closing it, or its window, stops its threads and saves its sessions."""

    def __init__(self, napari_viewer: napari.viewer.Viewer) -> None:
        super().__init__()
        self.model = model = PickingModel()
        self._timer = QTimer(self, singleShot=True, interval=_POLL)
        self._timer.timeout.connect(self._poll)
        model.scheduler.woken.connect(self._wake)
        model.opener.ask_for_tomogram = lambda was: dialogs.tomogram_of_session(was)
        self.canvas = canvas = Canvas(napari_viewer, model)
        self.recovery, self.status = RecoveryBar(model), StatusLine(model)
        self.pages: dict[str, Any] = {
            "Match": MatchPage(model, canvas),
            "Tune": TunePage(model, self._match_again),
            "Inspect": InspectPage(model),
            "Gallery": GalleryPage(model),
            "View": ViewPage(model, canvas),
            "Batch": BatchPage(model),
            "Export": ExportPage(model, canvas, self.recovery.offer_again),
        }
        self._lay_out()
        listen_for_keys(self, model)

        self.destroyed.connect(lambda: self.shut_down())
        model.sessions.changed.connect(self._show_sessions)
        model.runner.started.connect(self._show_buttons)
        model.runner.progressed.connect(self._show_progress)
        model.runner.ended.connect(self._show_end)
        model.opener.opened.connect(self._show_results)
        model.messages.failed.connect(self._show_error)
        model.inputs.changed.connect(self._show_buttons)
        self._show_sessions()
        self._show_buttons()
        self.recovery.refresh()
        model.warm_up()

    def _lay_out(self) -> None:
        model = self.model
        self.tabs = QTabWidget(usesScrollButtons=False)
        self.tabs.tabBar().setStyleSheet("QTabBar::tab { padding: 3px 4px; min-width: 0; }")
        for title, page in self.pages.items():
            area = QScrollArea(widgetResizable=True, frameShape=QScrollArea.Shape.NoFrame)
            area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            area.setWidget(page)
            self.tabs.addTab(area, title)
        self.tabs.tabBarClicked.connect(lambda _: self.status.clear_message())
        self.sessions = combo("The session that the pages show, and the keys act on.")
        self.sessions.activated.connect(
            lambda at: model.sessions.select(list(model.sessions)[at])
        )
        self.run = Button("Run", "Match the whole tomogram.", model.guarded(self.start_match))
        self.run.setStyleSheet(
            "QPushButton:enabled { background: #1478b8; color: white; font-weight: bold; }"
        )
        self.preview = Button(
            "Preview here",
            "Match only what is in view, within seconds.",
            model.guarded(lambda: self.start_match(preview=True)),
        )
        self.cancel = Button(
            "Cancel", "Stop. A match that finished before stays.", model.runner.cancel
        )
        self.progress = QProgressBar()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(4)
        buttons = row(self.run, self.preview, self.cancel)
        for widget in (
            self.recovery,
            self.sessions,
            self.tabs,
            self.progress,
            self.status,
            buttons,
        ):
            layout.addWidget(widget)
        self.setMinimumWidth(365)

    def sizeHint(self) -> QSize:
        """Narrow, and as tall as the window allows."""
        return QSize(368, 900)

    def show_page(self, title: str) -> Any:
        """Turn to a page, and return it."""
        self.tabs.setCurrentIndex(list(self.pages).index(title))
        return self.pages[title]

    def start_match(self, preview: bool = False, rounds: int | None = None) -> None:
        """Take what is typed, and match."""
        for form in self.pages["Match"].forms:
            form.commit_typed()
        if invalid := self.pages["Match"].invalid:
            raise InputError(invalid)
        chosen = (self.canvas.inputs.chosen(role) is not None for role in ("mask", "membranes"))
        forgotten = [] if preview else self.model.forgotten_aids(*chosen)
        question = (
            f"The match that this one replaces also used {' and '.join(forgotten)}. To repeat "
            "it, cancel, and choose the same on the Match page."
        )
        if not forgotten or dialogs.confirm(question, "Match without"):
            self.canvas.run(preview, rounds)

    def _match_again(self, session: OpenSession) -> None:
        inputs = self.model.inputs
        if all(choice.name != session.template_name for choice in inputs.templates):
            inputs.take_from([session])
        self.start_match(rounds=session.result.settings.rounds + 1)

    def _wake(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _poll(self) -> None:
        try:
            self.model.scheduler.poll()
        finally:
            if not self.model.scheduler.idle:
                self._wake()

    def _show_buttons(self) -> None:
        running, error = self.model.runner.running, self.model.inputs.error
        reason = "A match is running." if running else str(error or "")
        self.run.block(reason)
        self.preview.block(reason)
        self.cancel.block("" if running else "No match is running.")
        self.progress.setHidden(not running)
        self.status.set_hint(str(error) if error and error.field == "start" else "")

    def _show_progress(self, stage: str, fraction: float) -> None:
        # Else the bar repaints on the spot, and the canvas with it.
        self.progress.setUpdatesEnabled(False)
        self.progress.setFormat(f"{stage}  %p%")
        self.progress.setValue(round(100 * fraction))
        self.progress.setUpdatesEnabled(True)

    def _show_end(self, finished: bool) -> None:
        self._show_buttons()
        if finished and (session := self.model.sessions.current):
            self.model.messages.said.emit(f"Done. Particles are {session.result.contrast}.")
            self._show_results()

    def _show_results(self) -> None:
        if self.tabs.currentIndex() == 0:
            self.show_page("Tune")

    def _show_error(self, error: InputError) -> None:
        if self.pages["Match"].show_error(error):
            self.show_page("Match")
            self.status.clear_message()
        else:
            self.model.messages.warned.emit(str(error))

    def _show_sessions(self) -> None:
        sessions, current = list(self.model.sessions), self.model.sessions.current
        titles = map(self.model.sessions.title, sessions)
        fill(self.sessions, titles, sessions.index(current) if current else -1)
        self.sessions.setPlaceholderText("Sessions of other tomograms")
        self.sessions.setHidden(not sessions)
        if current is None and self.tabs.tabText(self.tabs.currentIndex()) in _NEED_A_SESSION:
            self.show_page("Match")
        for index in map(list(self.pages).index, _NEED_A_SESSION):
            self.tabs.setTabEnabled(index, current is not None)
            self.tabs.setTabToolTip(index, "" if current else "Run a match first.")

    def event(self, event: Any) -> bool:
        """napari takes a dock's widget from its parent when the dock is closed."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.shut_down(window_stays=True)
        elif event.type() == QEvent.Type.Show:
            self.window().installEventFilter(self)
        return super().event(event)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Save as the window closes, and ask only if that fails. A script is not asked."""
        model = self.model
        if event.type() == QEvent.Type.Close and not model.scheduler.closed:
            saved = model.autosave.flush(list(model.sessions))
            question = "A session cannot be saved, and will be lost."
            if (
                not saved
                and self.thread().loopLevel()
                and not dialogs.confirm(question, "Close anyway")
            ):
                event.ignore()
                return True
        if event.type() == QEvent.Type.DeferredDelete:
            self.shut_down()
        return False

    def shut_down(self, window_stays: bool = False) -> None:
        """Stop everything, and save."""
        if self.model.scheduler.closed:
            return
        self.model.close()
        with suppress(RuntimeError):  # as Python exits, Qt's objects may be gone already
            self.canvas.close(window_stays)
            if large := self.pages["Gallery"].large:
                large.deleteLater()
