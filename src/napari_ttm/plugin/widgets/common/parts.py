"""Small building blocks of the pages."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)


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
    """A button that shows its `key`, and says why it is disabled."""

    def __init__(
        self, text: str, tip: str, action: Callable[[], object], key: str = ""
    ) -> None:
        super().__init__(f"{text} ({key})" if key else text)
        self._tip = tip
        self.setToolTip(tip)
        self.clicked.connect(lambda: action())

    def block(self, reason: str) -> None:
        """Disable it for a reason, or enable it with ""."""
        self.setEnabled(not reason)
        self.setToolTip(reason or self._tip)


class Entry(NamedTuple):
    """A line of a menu. `checked` is None unless it is an option; `blocked` is a reason."""

    text: str
    action: Callable[[], object]
    checked: bool | None = None
    blocked: str = ""


Sections = list[list[Entry]]


class MenuButton(Button):
    """Offers the entries that `sections` gives at that moment; `guard` wraps their actions.

    One that cannot be used is blocked, not left out, so that users and tests can find it.
    """

    def __init__(
        self,
        text: str,
        tip: str,
        sections: Callable[[], Sections],
        guard: Callable[[Callable[[], object]], Callable[[], None]],
    ) -> None:
        super().__init__(f"{text} ▾", tip, self._pop_up)
        self.sections, self._guard = sections, guard
        self.choices = QMenu(self, toolTipsVisible=True)
        self.setSizePolicy(QSizePolicy.Policy.Maximum, QSizePolicy.Policy.Fixed)

    def _pop_up(self) -> None:
        self.choices.clear()
        for section in self.sections():
            self.choices.addSeparator()
            for entry in section:
                line, run = self.choices.addAction(entry.text), self._guard(entry.action)
                line.setCheckable(entry.checked is not None)
                line.setChecked(bool(entry.checked))
                line.setEnabled(not entry.blocked)
                line.setToolTip(entry.blocked)
                line.triggered.connect(lambda _=None, run=run: run())
        self.choices.popup(self.mapToGlobal(self.rect().bottomLeft()))


def check_box(text: str, tip: str, action: Callable[[bool], object]) -> QCheckBox:
    """`action` hears of the user's clicks only."""
    box = QCheckBox(text)
    box.setToolTip(tip)
    box.setSizePolicy(QSizePolicy.Policy.Minimum, QSizePolicy.Policy.Fixed)
    box.clicked.connect(lambda: action(box.isChecked()))
    return box


def fill(box: QComboBox, texts: Iterable[str], index: int) -> None:
    """Give a combo box its entries, and choose one."""
    texts = list(texts)
    if texts != [box.itemText(at) for at in range(box.count())]:
        box.clear()
        box.addItems(texts)
    box.setCurrentIndex(index)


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


class Fold(QWidget):
    """A section that starts closed, and follows the height of its content when open."""

    def __init__(self, title: str, *widgets: QWidget) -> None:
        super().__init__()
        self._title, self._content = title, column(*widgets)
        self.button = Button(
            "", "Show or hide this section.", lambda: self.set_open(not self.is_open)
        )
        self.button.setStyleSheet("text-align: left; border: none; padding: 2px;")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.button)
        layout.addWidget(self._content)
        self.set_open(False)

    @property
    def is_open(self) -> bool:
        """Whether its content is shown."""
        return not self._content.isHidden()

    def set_open(self, is_open: bool) -> None:
        """Show or hide its content."""
        self._content.setVisible(is_open)
        self.set_title(self._title)

    def set_title(self, title: str) -> None:
        """Say what it holds."""
        self._title = title
        self.button.setText(f"{'▾' if self.is_open else '▸'} {title}")


def folded(title: str, *widgets: QWidget) -> Fold:
    """A section that starts closed."""
    return Fold(title, *widgets)
