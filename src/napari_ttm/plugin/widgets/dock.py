"""The dock: a page for each step, between the File menu and the Run button."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QDockWidget,
    QMainWindow,
    QScrollArea,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from napari_ttm.errors import InputError
from napari_ttm.plugin.layers.canvas import Canvas
from napari_ttm.plugin.model.background import Delay
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import listen_for_keys
from napari_ttm.plugin.widgets.export.batch_page import BatchPage
from napari_ttm.plugin.widgets.export.export_page import ExportPage
from napari_ttm.plugin.widgets.frame.recovery_bar import RecoveryBar
from napari_ttm.plugin.widgets.frame.run_bar import RunBar
from napari_ttm.plugin.widgets.frame.session_bar import SessionBar
from napari_ttm.plugin.widgets.frame.status_line import StatusLine
from napari_ttm.plugin.widgets.match.match_page import MatchPage
from napari_ttm.plugin.widgets.review.review_page import ReviewPage
from napari_ttm.plugin.widgets.tune.tune_page import TunePage
from napari_ttm.plugin.widgets.view.view_bar import ViewBar

if TYPE_CHECKING:
    import napari

_POLL = 15  # ms
_LEAST_WIDTH, _SHARE = 368, 0.27  # pixels, and of the window's width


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
            "Tune": TunePage(model),
            "Review": ReviewPage(model),
            "Export": ExportPage(model),
            "Batch": BatchPage(model),
        }
        self.session_bar = SessionBar(
            model, canvas, self.recovery.offer_again, self.pages["Match"].file_entries
        )
        self.view_bar, self.run_bar = ViewBar(model, canvas), RunBar(model, self.start_match)
        self.run = self.run_bar.run
        self._own_width: int | None = None
        self._widen_soon = Delay(model.scheduler, 0, self._follow_window)
        self._lay_out()
        listen_for_keys(self, model)

        self.destroyed.connect(lambda: self.shut_down())
        for signal in (model.sessions.changed, model.data_set.changed, model.inputs.changed):
            signal.connect(self._show_steps)
        model.runner.ended.connect(self._show_end)
        model.opener.opened.connect(self._show_results)
        model.messages.failed.connect(self._show_error)
        self._show_steps()
        self.recovery.refresh()
        model.warm_up()

    def _lay_out(self) -> None:
        self.tabs = QTabWidget(usesScrollButtons=False)
        for title, page in self.pages.items():
            area = QScrollArea(widgetResizable=True, frameShape=QScrollArea.Shape.NoFrame)
            area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            area.setWidget(page)
            self.tabs.addTab(area, title)
        self.tabs.tabBarClicked.connect(lambda _: self.status.clear_message())
        self.tabs.currentChanged.connect(lambda _: self._show_steps())
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(3)
        for widget in (
            self.session_bar,
            self.recovery,
            self.tabs,
            self.view_bar,
            self.status,
            self.run_bar,
        ):
            layout.addWidget(widget, widget is self.tabs)
        self.setMinimumWidth(_LEAST_WIDTH - 3)

    def sizeHint(self) -> QSize:
        """Narrow, and as tall as the window allows."""
        return QSize(_LEAST_WIDTH, 2000)

    def show_page(self, title: str) -> Any:
        """Turn to a page, and return it."""
        self.tabs.setCurrentIndex(list(self.pages).index(title))
        return self.pages[title]

    def start_match(self, preview: bool = False) -> None:
        """Take what is typed, and match."""
        for form in self.pages["Match"].forms:
            form.commit_typed()
        if invalid := self.pages["Match"].invalid:
            raise InputError(invalid)
        self.canvas.run(preview)

    def _wake(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _poll(self) -> None:
        try:
            self.model.scheduler.poll()
        finally:
            if not self.model.scheduler.idle:
                self._wake()

    def _show_steps(self) -> None:
        """A page appears once there is something to do on it."""
        model, error = self.model, self.model.inputs.error
        has_session = model.sessions.current is not None
        is_open = {"Match": True, "Batch": model.data_set.is_a_batch}
        if not is_open.get(self.tabs.tabText(self.tabs.currentIndex()), has_session):
            self.show_page("Match")
        for index, title in enumerate(self.pages):
            if self.tabs.isTabVisible(index) != (wanted := is_open.get(title, has_session)):
                self.tabs.setTabVisible(index, wanted)
        self.run_bar.on_match_page = self.tabs.currentIndex() == 0
        self.run_bar.show_state()
        self.status.set_hint(str(error) if error and error.field == "start" else "")

    def _show_end(self, finished: bool) -> None:
        if finished and (session := self.model.sessions.current):
            self.model.messages.said.emit(f"Done. Particles are {session.result.contrast}.")
            self._show_results()

    def _show_results(self) -> None:
        if self.tabs.currentIndex() == 0:
            self.show_page("Batch" if self.model.data_set.was_asked_for else "Tune")

    def _show_error(self, error: InputError) -> None:
        if self.pages["Match"].show_error(error):
            self.show_page("Match")
            self.status.clear_message()
        else:
            self.model.messages.warned.emit(str(error))

    def _follow_window(self) -> None:
        """Take a share of the window's width, until the user chooses another."""
        window, frame = self.window(), self.parentWidget()
        if (
            isinstance(frame, QDockWidget)
            and isinstance(window, QMainWindow)
            and (self._own_width is None or abs(frame.width() - self._own_width) < 10)
        ):
            self._own_width = max(round(_SHARE * window.width()), _LEAST_WIDTH)
            window.resizeDocks([frame], [self._own_width], Qt.Orientation.Horizontal)

    def event(self, event: Any) -> bool:
        """napari takes a dock's widget from its parent when the dock is closed."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.shut_down(window_stays=True)
        elif event.type() == QEvent.Type.Show:
            self.window().installEventFilter(self)
            self._widen_soon.start()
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
        if event.type() == QEvent.Type.Resize:
            self._widen_soon.start()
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
            for window in filter(None, (self.pages["Review"].large, self.view_bar.linked)):
                window.deleteLater()
