"""The dock: four pages above one Run button."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import QProgressBar, QScrollArea, QTabWidget, QVBoxLayout, QWidget

from napari_ttm.errors import InputError, InputWarning
from napari_ttm.plugin.keeping import Keeper
from napari_ttm.plugin.widgets.inspect_page import InspectPage
from napari_ttm.plugin.widgets.keep_page import KeepPage
from napari_ttm.plugin.widgets.match_page import MatchPage
from napari_ttm.plugin.widgets.parts import Button, Note, combo, row
from napari_ttm.plugin.widgets.tune_page import TunePage
from napari_ttm.plugin.workbench import Workbench

if TYPE_CHECKING:
    import napari


class PickingDock(QWidget):
    """Closing it, or its window, stops its threads and keeps its layers."""

    def __init__(self, napari_viewer: napari.viewer.Viewer) -> None:
        super().__init__()
        self.bench = bench = Workbench(napari_viewer)
        self.keeper = Keeper(bench)
        self.match_page, self.tune_page = MatchPage(bench), TunePage(bench)
        self.inspect_page, self.keep_page = (
            InspectPage(bench, self.keeper),
            KeepPage(bench, self.keeper),
        )
        self.tabs = QTabWidget()
        pages = {
            "Match": self.match_page,
            "Tune": self.tune_page,
            "Inspect": self.inspect_page,
            "Keep": self.keep_page,
        }
        for title, page in pages.items():
            area = QScrollArea(widgetResizable=True, frameShape=QScrollArea.Shape.NoFrame)
            area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
            area.setWidget(page)
            self.tabs.addTab(area, title)
        self.works = combo("Which template and tomogram the Tune, Inspect and Keep pages show.")
        self.works.activated.connect(lambda index: bench.select(list(bench.layers)[index]))
        self.run = Button("Run", "Match the whole tomogram.", self._run)
        self.run.setStyleSheet(
            "QPushButton:enabled { background: #1478b8; color: white; font-weight: bold; }"
        )
        self.preview = Button(
            "Preview here",
            "Match only what is in view, within seconds.",
            lambda: self._run(preview=True),
        )
        self.cancel = Button("Cancel", "Stop, and keep what is done.", bench.cancel)
        self.progress, self.status = QProgressBar(), Note(small=True)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 2, 2, 2)
        layout.setSpacing(4)
        for widget in (
            self.works,
            self.tabs,
            self.progress,
            self.status,
            row(self.run, self.preview, self.cancel),
        ):
            layout.addWidget(widget)
        self.setMinimumWidth(345)

        self.destroyed.connect(lambda: self.shut_down())
        self._closed = False
        bench.works_changed.connect(self._show_works)
        bench.progressed.connect(self._show_progress)
        bench.finished.connect(self._show_end)
        bench.said.connect(self._say)
        bench.failed.connect(self._show_error)
        bench.inputs.prepared.connect(self._show_buttons)
        self._hint = ""
        self._show_works()
        self._show_buttons()

    def sizeHint(self) -> QSize:
        """Narrow, and as tall as the window allows."""
        return QSize(350, 900)

    @property
    def is_drawing(self) -> bool:
        """Whether pictures are still on their way."""
        tune, inspect = self.tune_page, self.inspect_page
        waiting = tune.pause.isActive() or inspect.pause.isActive()
        return waiting or any(b.busy for b in (tune.drawer, inspect.cutter, inspect.averager))

    def _run(self, preview: bool = False) -> None:
        for form in self.match_page.forms:
            form.commit_typed()
        if self.match_page.invalid:
            self.status.say(self.match_page.invalid, is_error=True)
        else:
            self.bench.run(preview)

    def _say(self, text: str) -> None:
        self.status.say(text)

    def _show_buttons(self) -> None:
        running, error = self.bench.running, self.bench.inputs.error
        reason = "A match is running." if running else str(error or "")
        self.run.block(reason)
        self.preview.block(reason)
        self.cancel.block("" if running else "No match is running.")
        self.progress.setHidden(not running)
        hint = str(error) if error and error.field == "start" else ""
        if not running and (hint or self.status.text() == self._hint):
            self.status.say(hint)
        self._hint = hint

    def _show_progress(self, stage: str, fraction: float) -> None:
        if self.progress.isHidden():
            self.status.say("")
            self._show_buttons()
        # Else the bar repaints on the spot, and the canvas with it.
        self.progress.setUpdatesEnabled(False)
        self.progress.setFormat(f"{stage}  %p%")
        self.progress.setValue(round(100 * fraction))
        self.progress.setUpdatesEnabled(True)

    def _show_end(self) -> None:
        self._show_buttons()
        work = self.bench.work
        if work is None:
            return
        result = work.result
        lines = [f"Particles are {result.contrast}."]
        lines += [
            note for note in result.notes if note.startswith("Warning") or "not clear" in note
        ]
        if result.hand and result.hand.verdict == "mirrored":
            lines.append(str(result.hand))
        self.status.say(" ".join(lines), is_error=len(lines) > 1)
        if self.tabs.currentIndex() == 0:
            self.tabs.setCurrentIndex(1)

    def _show_error(self, error: InputError) -> None:
        if self.match_page.show_error(error):
            self.tabs.setCurrentIndex(0)
            self.status.say("")
        else:
            self.status.say(str(error), is_error=True)

    def _show_works(self) -> None:
        works, current = list(self.bench.layers), self.bench.work
        self.works.clear()
        self.works.addItems([work.title for work in works])
        self.works.setCurrentIndex(works.index(current) if current else -1)
        self.works.setHidden(len(works) < 2)
        for index in (1, 2):
            self.tabs.setTabEnabled(index, current is not None)
            self.tabs.setTabToolTip(index, "" if current else "Run a match first.")

    def event(self, event: Any) -> bool:
        """napari takes a dock's widget from its parent when the dock is closed."""
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.shut_down()
        elif event.type() == QEvent.Type.Show:
            self.window().installEventFilter(self)
        return super().event(event)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """Ask before the user closes the window. A script, outside any loop, is not asked."""
        closing = event.type() == QEvent.Type.Close and self.thread().loopLevel() > 0
        if closing and not all(map(self.keep_page.may_drop, list(self.bench.layers))):
            event.ignore()
            return True
        if event.type() == QEvent.Type.DeferredDelete:
            self.shut_down()
        return False

    def shut_down(self) -> None:
        """Stop everything. Decisions that no one was asked about are saved aside."""
        if self._closed:
            return
        self._closed = True
        tune, inspect = self.tune_page, self.inspect_page
        with suppress(RuntimeError):  # as Python exits, Qt's objects may be gone already
            self.bench.close()
            self.keeper.close()
            for timer in (tune.pause, inspect.pause):
                timer.stop()
            for background in (tune.drawer, inspect.cutter, inspect.averager):
                background.cancel()
        for path in self.keeper.rescue():
            warnings.warn(f"Unsaved decisions were kept in {path}.", InputWarning, stacklevel=1)
