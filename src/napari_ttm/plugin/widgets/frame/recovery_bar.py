"""The offer to recover sessions that were never given a file."""

from __future__ import annotations

import time
from pathlib import Path

from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_ttm.errors import InputError
from napari_ttm.io.names import kind_name
from napari_ttm.io.session import read_summary
from napari_ttm.plugin.model.messages import counted
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.parts import Button, Note, combo, fill, row


class RecoveryBar(QWidget):
    """Shown when the dock opens and when such a session is closed, if there are any."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__()
        self._model = model
        self._paths: list[Path] = []
        self._put_off: set[Path] = set()
        self._note, self.choice = (
            Note(small=True),
            combo("Sessions that were saved for recovery."),
        )
        self.recover = Button(
            "Recover",
            "Open this session as it was.",
            lambda: model.opener.open([self._paths[self.choice.currentIndex()]]),
        )
        self.discard = Button("Discard…", "Delete this session for good.", self._discard)
        self.later = Button("Later", "They stay; the File menu offers them too.", self._later)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 4)
        layout.setSpacing(3)
        for widget in (self._note, self.choice, row(self.recover, self.discard, self.later)):
            layout.addWidget(widget)
        model.opener.closed.connect(self.refresh)
        model.opener.opened.connect(self._on_opened)
        model.runner.started.connect(self._later)

    def refresh(self) -> None:
        """Look into the recovery folder again."""
        self._paths = self._model.opener.recoverable()
        fill(self.choice, map(_describe, self._paths), 0)
        self._note.say(
            f"{counted(len(self._paths), 'session')} without a file can be recovered:"
        )
        self.setHidden(self._put_off.issuperset(self._paths))

    def offer_again(self) -> None:
        """Show it, also for the sessions that were put off."""
        self._put_off.clear()
        self.refresh()
        if not self._paths:
            self._model.messages.said.emit("There is nothing to recover.")

    def _on_opened(self, sessions: list[OpenSession]) -> None:
        if sessions[0].path:  # the user has turned to other work
            self._later()

    def _later(self) -> None:
        self._put_off.update(self._paths)
        self.hide()

    def _discard(self) -> None:
        if dialogs.confirm(f"Delete {self.choice.currentText()} for good?", "Delete"):
            self._paths[self.choice.currentIndex()].unlink(missing_ok=True)
            self.refresh()


def _describe(path: Path) -> str:
    """A line by which the user knows a session again."""
    try:
        summary = read_summary(path)
        when = time.strftime("%d %b %H:%M", time.localtime(path.stat().st_mtime))
    except (InputError, OSError):
        return f"{path.name} (cannot be read)"
    what = f"{kind_name(summary.template_name)} in {summary.tomogram_name or 'a tomogram'}"
    return f"{what}, {counted(summary.picks, 'pick')}, {when}"
