"""Small building blocks of the pages."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from qtpy.QtCore import QSize, Qt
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
from superqt import QCollapsible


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


class MenuButton(Button):
    """Offers the entries that `entries` gives at that moment, by their texts."""

    def __init__(
        self, text: str, tip: str, entries: Callable[[], dict[str, Callable[[], object]]]
    ) -> None:
        super().__init__(f"{text} ▾", tip, self._pop_up)
        self.entries = entries
        self._menu = QMenu(self)

    def _pop_up(self) -> None:
        self._menu.clear()
        for text, action in self.entries().items():
            self._menu.addAction(text).triggered.connect(lambda _=None, act=action: act())
        self._menu.popup(self.mapToGlobal(self.rect().bottomLeft()))


def check_box(text: str, tip: str, action: Callable[[bool], object]) -> QCheckBox:
    """`action` hears of the user's clicks only."""
    box = QCheckBox(text)
    box.setToolTip(tip)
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


def folded(title: str, *widgets: QWidget) -> QCollapsible:
    """A section that starts closed."""
    section = QCollapsible(f"▸ {title}", expandedIcon=" ", collapsedIcon=" ")
    section.toggleButton().setIconSize(QSize(0, 0))  # its own arrow is black in any theme
    section.toggled.connect(
        lambda is_open: section.setText(f"{'▾' if is_open else '▸'} {title}")
    )
    section.setDuration(0)
    section.toggleButton().setToolTip("Show or hide this section.")
    section.toggleButton().setStyleSheet("text-align: left; border: none; padding: 2px;")
    for layout in (section.layout(), section.content().layout()):
        layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        section.addWidget(widget)
    section.collapse(animate=False)
    return section
