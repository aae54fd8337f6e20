"""A session's runs: go back to one, or compare its picks with those that are shown."""

from __future__ import annotations

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget

from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions import history, statements
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Fold, Note, row

_ROW, _MOST_ROWS = 19, 4


class RunsSection(Page):
    """It appears with the second run. The newest is listed first."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        self.list, self.shared = QListWidget(), Note(small=True)
        self.list.setToolTip("Every run is kept, with what changed from the one before.")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setStyleSheet(
            f"QListView {{ font-size: 8pt; }} QListView::item {{ height: {_ROW}px; }}"
            "QListView::item:selected { background: #1478b8; color: white; }"
        )
        self.list.currentRowChanged.connect(lambda: self._show_buttons())
        self.go = self.session_button(
            "Go to this run",
            "Show and export its picks, under the limits that it had. No run is lost.",
            lambda session: model.go_to_run(session, self._chosen()),
        )
        self.compare = self.session_button(
            "Compare",
            "Mark and list the picks that it does not share with the run that is shown.",
            lambda session: session.compare_with(
                None if session.comparison else self._chosen()
            ),
        )
        self.fold = Fold("", self.list, row(self.go, self.compare))
        self._numbers: list[int] = []
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(self.fold, self.shared, stretch=False)
        self.fold.button.clicked.connect(lambda: self.catch_up())

    def show_limits(self, session: OpenSession) -> None:
        """The counts follow the limits."""
        self.setHidden(not session.other_runs)
        shown, count = session.run.run_number, len(session.other_runs) + 1
        self.fold.set_title(f"Runs: {shown} of {count} is shown")
        self.shared.say(statements.against_other_run(session))
        if not (self.fold.is_open and session.other_runs):
            return
        runs, chosen = session.runs_now(), self._chosen()
        picks = int(session.curation.accepted.sum())
        lines = [
            history.describe(run, before, picks if run.run_number == shown else run.pick_count)
            for before, run in zip([None, *runs], runs, strict=False)
        ][::-1]
        self._numbers = [run.run_number for run in runs][::-1]
        self.list.clear()
        for line, number in zip(lines, self._numbers, strict=True):
            self.list.addItem(("● " if number == shown else "○ ") + line)
            self.list.item(self.list.count() - 1).setToolTip(line)
        others = [number for number in self._numbers if number != shown]
        self.list.setCurrentRow(self._numbers.index(chosen if chosen in others else others[0]))
        self.list.setFixedHeight(_ROW * min(count, _MOST_ROWS) + 6)
        self._show_buttons()

    def _chosen(self) -> int:
        """The number of the selected run; 0 for none."""
        at = self.list.currentRow()
        return self._numbers[at] if 0 <= at < len(self._numbers) else 0

    def _show_buttons(self) -> None:
        if (session := self.session) is not None:
            is_other = self._chosen() not in (0, session.run.run_number)
            reason = "" if is_other else "Select a run that is not shown."
            self.go.block(reason)
            self.compare.block("" if session.comparison else reason)
            self.compare.setText("Stop comparing" if session.comparison else "Compare")
