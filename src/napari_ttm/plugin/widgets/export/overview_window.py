"""A window with what a batch's report shows, under the sessions' present limits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qtpy.QtCore import QByteArray, QSize, Qt
from qtpy.QtGui import QIcon, QPainter, QPixmap
from qtpy.QtSvg import QSvgRenderer
from qtpy.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QLabel,
    QScrollArea,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from napari_ttm.batch.gather import natural
from napari_ttm.batch.report import page
from napari_ttm.batch.report.methods import versions
from napari_ttm.batch.report.overview import Overview, Row, Section
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Note, column, heading, row

_THUMBNAIL = 110  # pixels
_SIDE_WIDTH, _NAME_WIDTH = 400, 260


class _Item(QTreeWidgetItem):
    """Sorts by the report's numbers, where a column has them."""

    def __init__(self, own: Row, rank: int, prefix: str) -> None:
        cells = page.cells(own, rank)
        super().__init__([prefix + cells[0][0], *(text for text, _ in cells[1:])])
        self.path = own.path
        self._keys = [own.name if value is None else value for _, value in cells]
        self.setIcon(0, QIcon(_pixmap(own.thumbnail)))

    def __lt__(self, other: _Item) -> bool:
        at = self.treeWidget().sortColumn()
        keys = [item._keys[at] for item in (self, other)]
        first, second = (natural(key) if isinstance(key, str) else key for key in keys)
        return first < second


class OverviewWindow(Page):
    """A click on a tomogram opens it."""

    def __init__(self, model: PickingModel, parent: QWidget) -> None:
        super().__init__(model)
        self._overview: Overview | None = None
        self.list = QTreeWidget(rootIsDecorated=False, wordWrap=True, sortingEnabled=True)
        self.list.setHeaderLabels(page.COLUMNS)
        self.list.setIconSize(QSize(_THUMBNAIL, _THUMBNAIL))
        self.list.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.list.setToolTip("Click a heading to sort, and a tomogram to open it.")
        self.list.setStyleSheet(
            "QTreeView::item:selected { background: #1478b8; color: white; }"
        )
        self.list.header().setSectionResizeMode(QHeaderView.ResizeMode.Interactive)
        self.list.itemClicked.connect(
            lambda item: model.guarded(partial(self._open, item.path))()
        )
        self.whole = QScrollArea(widgetResizable=True)
        self.save = self.button("Save as HTML…", "Write this overview as one file.", self._save)
        side = column(self.whole, self.save)
        side.setFixedWidth(_SIDE_WIDTH)
        self.stack(row(self.list, side), stretch=False)
        self.setParent(parent.window(), Qt.WindowType.Window)
        self.resize(parent.window().size() * 0.9)

    def show_overview(self, overview: Overview) -> None:
        """Fill the window, with the outliers first, and raise it."""
        self._overview, several = overview, len(overview.sections) > 1
        self.setWindowTitle(f"Overview of {overview.folder.name}")
        self.list.clear()
        self.list.addTopLevelItems(
            [
                _Item(own, rank, f"{section.kind}: " * several)
                for section in overview.sections
                for rank, own in enumerate(section.rows)
            ]
        )
        self.list.sortByColumn(len(page.COLUMNS) - 1, Qt.SortOrder.AscendingOrder)
        for at in range(len(page.COLUMNS) - 1):
            self.list.resizeColumnToContents(at)
        self.list.setColumnWidth(0, min(self.list.columnWidth(0), _NAME_WIDTH))
        parts = [Note(sentence) for sentence in overview.unread]
        for section in overview.sections:
            parts += _whole(section)
        self.whole.setWidget(column(*parts, heading("Software"), _pairs(versions())))
        self.show()
        self.raise_()

    def _open(self, path: Path) -> None:
        data_set = self.model.data_set
        for index, entry in enumerate(data_set.entries()):
            if path in entry.sessions:
                data_set.go_to(index)

    def _save(self) -> None:
        if self._overview and (path := dialogs.file_to_save("Report", page.REPORT)):
            page.write_report(path, self._overview, {})
            self.model.messages.said.emit(f"Wrote {path.name}.")


def _whole(section: Section) -> list[QWidget]:
    title = heading(section.kind)
    title.setTextFormat(Qt.TextFormat.PlainText)
    parts: list[QWidget] = [title, Note(section.summary), *map(Note, section.warnings)]
    figures = [(_drawn(svg), caption) for svg, caption in page.charts(section)]
    figures += [(_pixmap(png or b""), caption) for png, caption in page.pictures(section)]
    for picture, caption in figures:
        parts += [QLabel(pixmap=picture), Note(caption, small=True)]
    return [*parts, heading("Settings"), _pairs(section.methods)]


def _pairs(rows: Sequence[tuple[str, str]]) -> Note:
    return Note("\n".join(f"{label}: {value}" for label, value in rows), small=True)


def _pixmap(content: bytes) -> QPixmap:
    picture = QPixmap()
    picture.loadFromData(content)
    return picture


def _drawn(svg: str) -> QPixmap:
    renderer = QSvgRenderer(QByteArray(svg.encode()))
    picture = QPixmap(renderer.defaultSize())
    painter = QPainter(picture)
    renderer.render(painter)
    painter.end()
    return picture
