"""What the dock's pages have in common."""

from __future__ import annotations

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_ttm.plugin.model.background import Task
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.parts import Button


class Page(QWidget):
    """Shows the current session. A page that is not on screen catches up when it is shown."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__()
        self.model = model
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(4, 4, 4, 4)
        self._layout.setSpacing(4)
        sessions = model.sessions
        sessions.changed.connect(self.catch_up)
        sessions.rows_changed.connect(self._on_rows)
        sessions.relisted.connect(self._on_rows)
        sessions.limits_changed.connect(self._on_limits)
        sessions.current_row_changed.connect(self._on_current)
        model.view.events.connect(self.catch_up)

    @property
    def session(self) -> OpenSession | None:
        """The current one."""
        return self.model.sessions.current

    def stack(self, *widgets: QWidget, stretch: bool = True) -> None:
        """Lay the page out from top to bottom."""
        for widget in widgets:
            self._layout.addWidget(widget)
        if stretch:
            self._layout.addStretch(1)

    def button(self, text: str, tip: str, action: Callable[[], object]) -> Button:
        """A button whose InputErrors are shown in the dock."""
        return Button(text, tip, self.model.guarded(action))

    def session_button(
        self, text: str, tip: str, action: Callable[[OpenSession], object]
    ) -> Button:
        """As `button`, for an action on the current session."""
        return self.button(text, tip, lambda: self.session and action(self.session))

    def task(self) -> Task:
        """For work on a thread, whose errors are shown in the dock."""
        return Task(self.model.scheduler, self.model.messages.failed.emit)

    def showEvent(self, event: object) -> None:
        """Catch up."""
        self.catch_up()

    def catch_up(self) -> None:
        """Show everything anew."""
        if not self.isVisible() or self.model.scheduler.closed:
            return
        if (session := self.session) is None:
            self.show_no_session()
        else:
            self.show_rows(session)
            self.show_limits(session)
            self.show_current(session)

    def _on_rows(self, session: OpenSession) -> None:
        if session is self.session:
            self.catch_up()

    def _on_limits(self, session: OpenSession) -> None:
        if session is self.session and self.isVisible():
            self.show_limits(session)

    def _on_current(self, session: OpenSession) -> None:
        if session is self.session and self.isVisible():
            self.show_current(session)

    def show_no_session(self) -> None:
        """None is open for the chosen tomogram."""

    def show_rows(self, session: OpenSession) -> None:
        """The table has new rows."""

    def show_limits(self, session: OpenSession) -> None:
        """Other rows are accepted."""

    def show_current(self, session: OpenSession) -> None:
        """Another row is chosen."""


def listen_for_keys(widget: QWidget, model: PickingModel) -> None:
    """Let the model's keys work while the focus is in a widget, but not in a text field."""
    for key, action in model.key_actions().items():
        shortcut = QShortcut(QKeySequence(key), widget)
        shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
        shortcut.setAutoRepeat(key in "NB")  # a held key must not judge what no one saw
        shortcut.activated.connect(action)
