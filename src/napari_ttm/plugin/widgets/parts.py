"""Small building blocks of the pages."""

from __future__ import annotations

from collections.abc import Callable

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from napari_ttm.errors import InputError
from napari_ttm.plugin.work import Work
from napari_ttm.plugin.workbench import Workbench


class Note(QLabel):
    """Wrapped plain text, which takes no room while it is empty."""

    def __init__(self, text: str = "", small: bool = False) -> None:
        super().__init__()
        self._size = "font-size: 8pt;" if small else ""
        self.setWordWrap(True)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setMinimumWidth(50)
        self.say(text)

    def say(self, text: str, is_error: bool = False) -> None:
        """Replace the text. The red reads on both themes."""
        style = self._size + ("color: #e8483c;" if is_error else "")
        if style != self.styleSheet():
            self.setStyleSheet(style)
        self.setText(text)
        self.setHidden(not text)


class Button(QPushButton):
    """A button that says why it is disabled."""

    def __init__(self, text: str, tip: str, action: Callable[[], object]) -> None:
        super().__init__(text)
        self._tip = tip
        self.setToolTip(tip)
        self.clicked.connect(lambda: action())

    def block(self, reason: str) -> None:
        """Disable it for a reason, or enable it with ""."""
        self.setEnabled(not reason)
        self.setToolTip(reason or self._tip)


def combo(tip: str) -> QComboBox:
    """A combo box that long entries do not widen."""
    box = QComboBox()
    box.setToolTip(tip)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def heading(text: str) -> QLabel:
    """A step's title."""
    label = QLabel(text)
    label.setStyleSheet("font-weight: bold; padding-top: 3px;")
    return label


def row(*widgets: QWidget) -> QWidget:
    """Widgets side by side."""
    return _holding(QHBoxLayout(), widgets)


def column(*widgets: QWidget) -> QWidget:
    """Widgets one above the other."""
    return _holding(QVBoxLayout(), widgets)


def _holding(layout: QHBoxLayout | QVBoxLayout, widgets: tuple[QWidget, ...]) -> QWidget:
    holder = QWidget()
    holder.setLayout(layout)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def folded(title: str, *widgets: QWidget) -> QCollapsible:
    """A section that starts closed."""
    section = QCollapsible(title)
    section.setDuration(0)
    section.toggleButton().setToolTip("Show or hide these settings.")
    for layout in (section.layout(), section.content().layout()):
        layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        section.addWidget(widget)
    section.collapse(animate=False)
    return section


class Page(QWidget):
    """One tab. A page that is not on screen catches up when it is shown."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self.bench = bench
        self.work: Work | None = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(4, 4, 4, 4)
        self._layout.setSpacing(4)
        bench.works_changed.connect(self._follow)

    def stack(self, *widgets: QWidget, stretch: bool = True) -> None:
        """Lay the page out from top to bottom."""
        for widget in widgets:
            self._layout.addWidget(widget)
        if stretch:
            self._layout.addStretch(1)

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """The action, with its InputErrors shown in the dock."""

        def run() -> None:
            try:
                action()
            except InputError as error:
                self.bench.failed.emit(error)

        return run

    def _follow(self) -> None:
        for work, change in ((self.work, "disconnect"), (self.bench.work, "connect")):
            if work is not None:
                getattr(work.rows_changed, change)(self._on_rows)
                getattr(work.limits_changed, change)(self._on_limits)
                getattr(work.current_changed, change)(self._on_current)
        self.work = self.bench.work
        self._on_rows()

    def showEvent(self, event: object) -> None:
        """Catch up."""
        self._on_rows()

    def _on_rows(self) -> None:
        if self.work is not None and self.isVisible():
            self.show_rows(self.work)
            self.show_limits(self.work)
            self.show_current(self.work)

    def _on_limits(self) -> None:
        if self.work is not None and self.isVisible():
            self.show_limits(self.work)

    def _on_current(self) -> None:
        if self.work is not None and self.isVisible():
            self.show_current(self.work)

    def show_rows(self, work: Work) -> None:
        """The table has new rows."""

    def show_limits(self, work: Work) -> None:
        """Other rows are accepted."""

    def show_current(self, work: Work) -> None:
        """Another row is chosen."""
