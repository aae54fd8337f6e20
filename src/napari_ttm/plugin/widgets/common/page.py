"""What the dock's pages have in common."""

from __future__ import annotations

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_ttm.plugin.model.background import Task
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.parts import Button, MenuButton, Sections


class Page(QWidget):
    """Shows the current session. A page that is not on screen catches up when it is shown.

    A page that lies in another may hide itself, and still follows the session.
    """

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
        for option in (model.view.events.own_filter, model.view.events.aligned):
            option.connect(self.catch_up)

    @property
    def session(self) -> OpenSession | None:
        """The current one."""
        return self.model.sessions.current

    @property
    def is_on_screen(self) -> bool:
        """Whether it is visible, or would be if it had not hidden itself."""
        parent = None if self.isWindow() else self.parent()
        return self.isVisible() or (isinstance(parent, Page) and parent.isVisible())

    def stack(self, *widgets: QWidget, stretch: bool = True) -> None:
        """Lay the page out from top to bottom. Pictures and lists share the spare height."""
        for widget in widgets:
            self._layout.addWidget(widget, widget.sizePolicy().verticalStretch())
        if stretch:
            self._layout.addStretch(0)

    def grow(self, share: int) -> None:
        """Ask the page that this one lies in for a share of its spare height."""
        policy = self.sizePolicy()
        policy.setVerticalStretch(share)
        self.setSizePolicy(policy)

    def button(self, text: str, tip: str, action: Callable[[], object]) -> Button:
        """A button whose InputErrors are shown in the dock."""
        return Button(text, tip, self.model.guarded(action))

    def session_button(
        self, text: str, tip: str, action: Callable[[OpenSession], object]
    ) -> Button:
        """As `button`, for an action on the current session."""
        return self.button(text, tip, lambda: self.session and action(self.session))

    def menu(self, text: str, tip: str, sections: Callable[[], Sections]) -> MenuButton:
        """A menu whose InputErrors are shown in the dock."""
        return MenuButton(text, tip, sections, self.model.guarded)

    def task(self) -> Task:
        """For work on a thread, whose errors are shown in the dock."""
        return Task(self.model.scheduler, self.model.messages.failed.emit)

    def showEvent(self, event: object) -> None:
        """Catch up, also for the pages in it that have hidden themselves."""
        self.catch_up()
        for child in self.children():
            if isinstance(child, Page) and child.isHidden():
                child.catch_up()

    def catch_up(self) -> None:
        """Show everything anew."""
        if not self.is_on_screen or self.model.scheduler.closed:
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
        if session is self.session and self.is_on_screen:
            self.show_limits(session)

    def _on_current(self, session: OpenSession) -> None:
        if session is self.session and self.is_on_screen:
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
