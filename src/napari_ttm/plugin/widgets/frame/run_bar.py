"""The foot of the dock: Run, its progress, and what has changed since the last one."""

from __future__ import annotations

from collections.abc import Callable

from qtpy.QtWidgets import QProgressBar

from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Note, row


class RunBar(Page):
    """Run shows on the Match page, and on the others once the form differs from the run.

    `start` is given whether to preview.
    """

    def __init__(self, model: PickingModel, start: Callable[[bool], None]) -> None:
        super().__init__(model)
        self.on_match_page = True
        self.run = self.button(
            "Run", "Match the whole tomogram. Earlier runs are kept.", lambda: start(False)
        )
        self.run.setStyleSheet(
            "QPushButton:enabled { background: #1478b8; color: white; font-weight: bold; }"
        )
        self.preview = self.button(
            "Preview here", "Match only what is in view, within seconds.", lambda: start(True)
        )
        self.revert = self.button(
            "Revert", "Set the Match page back to this run.", model.fill_form
        )
        self.cancel = self.button(
            "Cancel", "Stop. A run that finished before stays.", model.runner.cancel
        )
        self.stale, self.progress = Note(small=True), QProgressBar()
        self._idle, self._busy = (
            row(self.run, self.preview, self.revert),
            row(self.progress, self.cancel),
        )
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(self.stale, self._idle, self._busy, stretch=False)
        runner = model.runner
        for signal in (
            runner.started,
            runner.ended,
            model.inputs.changed,
            model.sessions.changed,
        ):
            signal.connect(self.show_state)
        runner.progressed.connect(self._show_progress)
        self.show_state()

    def show_state(self) -> None:
        """Offer what can be done now."""
        model, session = self.model, self.session
        running = model.runner.running
        for button in (self.run, self.preview):
            button.block("A match is running." if running else str(model.inputs.error or ""))
        changes = model.unrun_changes(session) if session and not running else []
        text = (
            f"Not run yet: {', '.join(changes)}. The picks and exports are still the old ones."
        )
        self.stale.say(text if changes else "", is_error=True)
        self.revert.setVisible(bool(changes))
        self._idle.setVisible(not running and (self.on_match_page or bool(changes)))
        self._busy.setVisible(running)

    def _show_progress(self, stage: str, fraction: float) -> None:
        # Else the bar repaints on the spot, and the canvas with it.
        self.progress.setUpdatesEnabled(False)
        self.progress.setFormat(f"{stage}  %p%")
        self.progress.setValue(round(100 * fraction))
        self.progress.setUpdatesEnabled(True)
