"""The dock's one line of messages."""

from __future__ import annotations

from qtpy.QtCore import QTimer

from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common.parts import Note

_SHELF_LIFE = 12_000  # ms


class StatusLine(Note):
    """News goes after a while, and a warning when the user moves on. A hint fills the gap."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(small=True)
        self._model, self._hint, self._message = model, "", ""
        self._about: object = None
        self._expiry = QTimer(self, singleShot=True, interval=_SHELF_LIFE)
        self._expiry.timeout.connect(self.clear_message)
        model.messages.said.connect(self._tell)
        model.messages.warned.connect(self._warn)
        model.sessions.edited.connect(self.clear_message)
        model.sessions.changed.connect(self._follow_session)

    def set_hint(self, hint: str) -> None:
        """Say what to do next, whenever there is no message."""
        self._hint = hint
        if not self._message:
            self.say(hint)

    def clear_message(self) -> None:
        """The message is stale."""
        self._tell("")

    def _tell(self, text: str, is_error: bool = False) -> None:
        self._message = text
        self.say(text or self._hint, is_error)
        self._expiry.stop()
        if text and not is_error:
            self._expiry.start()

    def _warn(self, text: str) -> None:
        self._tell(text, is_error=True)

    def _follow_session(self) -> None:
        if self._about is not self._model.sessions.current:
            self._about = self._model.sessions.current
            self.clear_message()
