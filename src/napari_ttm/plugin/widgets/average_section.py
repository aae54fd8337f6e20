"""The average of the picks, beside the template."""

from __future__ import annotations

import numpy as np
from qtpy.QtWidgets import QLabel

from napari_ttm.io.atomic import check_writable
from napari_ttm.io.volumes import write_volume
from napari_ttm.plugin.model.background import Delay
from napari_ttm.plugin.model.open_session import OpenSession
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.session_files import file_stem, input_files
from napari_ttm.plugin.widgets import dialogs
from napari_ttm.plugin.widgets.page import Page
from napari_ttm.plugin.widgets.parts import Note, row
from napari_ttm.plugin.widgets.pictures import Tiles, three_slices
from napari_ttm.volume import Volume


class AverageSection(Page):
    """The average follows the limits after a pause."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        tip = "xy, xz and yz through the middle, in the template's frame."
        self.template, self.slices = (Tiles(3, 52, tip, captioned=False) for _ in range(2))
        self.label = QLabel()
        self.mean: np.ndarray | None = None
        self._averager = self.task()
        self._pause = Delay(model.scheduler, 0.15, self._start)
        self.save = self.session_button(
            "Save…",
            "Save the average as MRC, centred on the point that picks place.",
            self._save,
        )
        self._layout.setContentsMargins(0, 0, 0, 0)
        self.stack(
            row(self.template, self.slices),
            row(
                Note("An average of noise also resembles the template.", small=True),
                self.label,
                self.save,
            ),
            stretch=False,
        )

    def show_limits(self, session: OpenSession) -> None:
        """The old average is no longer true."""
        self._averager.cancel()
        self.mean = None
        self.label.setText("…")
        self.save.block("The average is not ready yet.")
        self._pause.start()

    def _start(self) -> None:
        if (session := self.session) is None:
            return
        picks, images = session.curation.picks, session.images

        def show(mean: np.ndarray) -> None:
            self.mean = mean
            self.template.display(three_slices(images.density, 1))
            self.slices.display(three_slices(mean, 1) if len(picks) else [])
            self.label.setText(f"of {len(picks):,}")
            self.save.block("" if len(picks) else "There are no picks to average.")

        self._averager.start(
            lambda ticket: images.patches.average(picks, ticket.checkpoint), show
        )

    def _save(self, session: OpenSession) -> None:
        mean, name = self.mean, f"{file_stem(session)}_average.mrc"
        if mean is not None and (path := dialogs.file_to_save("Average", name)):
            check_writable(path, input_files(session))
            write_volume(path, Volume(mean, session.tomogram.voxel_size))
            self.model.messages.said.emit(f"Saved {path.name}.")
