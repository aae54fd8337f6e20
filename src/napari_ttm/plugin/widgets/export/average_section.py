"""The average of the picks, beside the template."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.averaging.averager import BOX_LIMITS, Averager
from napari_ttm.io.atomic import check_writable
from napari_ttm.io.volumes import write_volume
from napari_ttm.plugin.model.background import Delay, Ticket
from napari_ttm.plugin.model.display.particle_images import PLANES
from napari_ttm.plugin.model.files.session_files import file_stem, input_files
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Note, row
from napari_ttm.plugin.widgets.common.pictures import Tiles, three_slices

_MOST_SHOWN = 500  # picks, evenly spread; more change nothing for the eye


class AverageSection(Page):
    """The average follows the limits after a pause."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        tip = "xy, xz and yz through the middle, in the template's frame."
        self.slices = Tiles(6, 52, tip, columns=(3,))
        self._averager, self._saver = self.task(), self.task()
        self._pause = Delay(model.scheduler, 0.15, self._start)
        self.save = self.session_button(
            "Save average…",
            "Save the wedge-weighted average as MRC, bright and in the template's frame.",
            self._save,
        )
        self._layout.setContentsMargins(0, 0, 0, 0)
        caution = Note("An average of aligned noise also resembles the template.", small=True)
        self.stack(self.slices, row(caution, self.save))
        self.grow(3)

    def hideEvent(self, event: object) -> None:
        """Spare the work."""
        self._averager.cancel()

    def show_limits(self, session: OpenSession) -> None:
        """The old average is no longer true."""
        self._averager.cancel()
        self.slices.display([], ["averaging…"])
        self._pause.start()

    def _start(self) -> None:
        if (session := self.session) is None:
            return
        picks, images = session.curation.picks, session.images
        some = picks[:: len(picks) // _MOST_SHOWN + 1]

        def show(mean: np.ndarray) -> None:
            slices = three_slices(mean, 1) + three_slices(images.density, 1)
            captions = [
                f"{what}, {plane}"
                for what in (f"{len(some):,} picks", "template")
                for plane in PLANES
            ]
            self.slices.display(slices if len(picks) else [], captions)
            self.save.block("" if len(picks) > 1 else "There are too few picks to average.")

        self._averager.start(
            lambda ticket: images.patches.average(some, ticket.checkpoint), show
        )

    def _save(self, session: OpenSession) -> None:
        path = dialogs.file_to_save("Average", f"{file_stem(session)}_average.mrc")
        if path is None:
            return
        check_writable(path, input_files(session))
        picks, say = session.picks, self.model.messages.said.emit
        settings = replace(session.result.settings, contrast=session.result.contrast)

        def write(ticket: Ticket) -> str:
            averager = Averager(int(np.clip(len(session.images.density) + 1, *BOX_LIMITS)))
            averager.add(
                session.tomogram,
                picks,
                settings,
                lambda done: ticket.report(f"Averaging… {done:.0%}"),
            )
            write_volume(path, averager.result().volume)
            return f"Saved {path.name}."

        self._saver.start(write, say, say)
