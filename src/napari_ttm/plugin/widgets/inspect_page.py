"""The third page: look at picks one by one, and decide."""

from __future__ import annotations

from functools import partial

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QCheckBox, QLabel, QWidget

from napari_ttm.io.atomic import check_writable
from napari_ttm.io.volumes import write_volume
from napari_ttm.plugin import questions
from napari_ttm.plugin.background import Background
from napari_ttm.plugin.editing import KEYS
from napari_ttm.plugin.keeping import Keeper
from napari_ttm.plugin.layers import MAX_SURFACES, ORIENTATIONS
from napari_ttm.plugin.widgets.parts import Button, Note, Page, combo, row
from napari_ttm.plugin.widgets.pictures import Tiles, legible, three_slices
from napari_ttm.plugin.widgets.table import PickTable
from napari_ttm.plugin.work import Work
from napari_ttm.plugin.workbench import Workbench
from napari_ttm.volume import Volume

_ACTIONS = {
    "B": ("Back", "Go to the previous row"),
    "N": ("Next", "Go to the next row"),
    "Y": ("Accept", "Keep this pick at any threshold"),
    "X": ("Reject", "Leave this pick out at any threshold"),
    "U": ("Undo", "Take back the last decision"),
}


class InspectPage(Page):
    """The table, the chosen patch, the template and the average."""

    def __init__(self, bench: Workbench, keeper: Keeper) -> None:
        super().__init__(bench)
        self._keeper = keeper
        self.table = PickTable()
        self.buttons = {}
        for key, (text, tip) in _ACTIONS.items():
            self.buttons[key] = Button(text, f"{tip} ({key}).", partial(self._act, key))
            shortcut = QShortcut(QKeySequence(key), self)
            shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            shortcut.activated.connect(partial(self._act, key))
        tip = "xy, xz and yz through the middle, in the template's frame."
        self.patch, self.template, self.average = (
            Tiles(3, 72, tip, captioned=False) for _ in range(3)
        )
        self.average_label = QLabel()
        self.mean: np.ndarray | None = None
        self.cutter, self.averager = (
            Background(bench.failed.emit),
            Background(bench.failed.emit),
        )
        self.pause = QTimer()
        self.pause.setSingleShot(True)
        self.pause.timeout.connect(self._start_average)
        self.save_average = Button(
            "Save average…",
            "Save the average as MRC, centred on the point that picks place.",
            self.guarded(self._save_average),
        )
        self.orientation = combo(
            "Which of the template's axes to draw: x red, y green, z blue."
        )
        self.orientation.addItems(list(ORIENTATIONS))
        self.orientation.activated.connect(self._restyle)
        self.surfaces = QCheckBox("Surfaces")
        self.surfaces.setToolTip(
            f"Place the template's surface at the best {MAX_SURFACES} picks; see them in the "
            "3D view."
        )
        self.surfaces.clicked.connect(self._restyle)

        def labelled(label: QLabel, tiles: Tiles) -> QWidget:
            label.setFixedWidth(72)
            return row(label, tiles)

        self.stack(
            self.table,
            row(*self.buttons.values()),
            Note(
                "Keys: B, N, Y, X, U. Add, drag or delete points in the picks layer too.",
                small=True,
            ),
            labelled(QLabel("This pick"), self.patch),
            labelled(QLabel("Template"), self.template),
            labelled(self.average_label, self.average),
            row(
                Note("An average of noise also resembles the template.", small=True),
                self.save_average,
            ),
            row(QLabel("Arrows"), self.orientation, self.surfaces),
            stretch=False,
        )

    def _act(self, key: str) -> None:
        if self.work is not None:
            KEYS[key](self.work)

    def _restyle(self) -> None:
        if self.work is not None:
            self.bench.layers[self.work].set_style(
                self.orientation.currentText(), self.surfaces.isChecked()
            )

    def show_rows(self, work: Work) -> None:
        """List the rows."""
        self.table.show_rows(work)
        layers = self.bench.layers[work]
        self.orientation.setCurrentText(layers.orientation)
        self.surfaces.setChecked(layers.surfaces)
        self.template.display(three_slices(work.tools.density, 1))
        self.buttons["U"].block(
            "" if work.curation.can_undo else "There is no decision to take back."
        )

    def show_limits(self, work: Work) -> None:
        """The average follows after a pause."""
        self.table.viewport().update()
        self.averager.cancel()
        self.mean = None
        self.average_label.setText("Average\n…")
        self.save_average.block("The average is not ready yet.")
        self.pause.start(150)

    def show_current(self, work: Work) -> None:
        """Cut out the chosen pick."""
        self.table.show_current()
        for key in "YX":
            self.buttons[key].block("Choose a row first." if work.current is None else "")
        if work.current is None:
            self.cutter.cancel()
            self.patch.display([])
            return
        table, tools = work.curation.table, work.tools
        pose = table.positions[work.current], table.rotations[work.current].as_matrix()
        self.cutter.start(lambda _: legible(tools.patches.aligned(*pose)), self.patch.display)

    def _start_average(self) -> None:
        if self.work is None:
            return
        picks, tools = self.work.curation.picks, self.work.tools

        def show(mean: np.ndarray) -> None:
            self.mean = mean
            self.average.display(three_slices(mean, 1) if len(picks) else [])
            self.average_label.setText(f"Average\nof {len(picks):,}")
            self.save_average.block("" if len(picks) else "There are no picks to average.")

        self.averager.start(
            lambda ticket: tools.patches.average(picks, ticket.checkpoint), show
        )

    def _save_average(self) -> None:
        work, mean = self.work, self.mean
        if (
            work
            and mean is not None
            and (path := questions.file_to_save("Average", "average.mrc"))
        ):
            check_writable(path, self._keeper.inputs_of(work))
            write_volume(path, Volume(mean, work.tomogram.voxel_size))
            self.bench.said.emit(f"Saved {path.name}.")
