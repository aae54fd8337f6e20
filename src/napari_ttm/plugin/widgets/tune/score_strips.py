"""Pictures that show where, with falling score, particles turn into noise."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from napari_ttm.curation import UNDECIDED
from napari_ttm.plugin.model.background import Delay, Ticket
from napari_ttm.plugin.model.display.particle_images import score_bands
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Note
from napari_ttm.plugin.widgets.common.pictures import ClickableTiles, common_limits

_TILES, _SIZE, _COLUMNS = 6, 50, (6, 3)
_MOST_AVERAGED = 40  # rows of a band, evenly spread; more change nothing for the eye


class ScoreStrips(Page):
    """Averages of bands of score, and single rows at the threshold, lowest first."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        self.bands = ClickableTiles(
            _TILES,
            _SIZE,
            "Aligned averages on one grey scale, each with its lowest score. Aligned noise "
            "leaves a faint ghost of the template, so look for where the contrast falls. Click "
            "one to keep it and all above.",
            _COLUMNS,
        )
        self.edge = ClickableTiles(
            _TILES,
            _SIZE,
            "The first candidates out, and the last picks in. Click one to go there.",
            _COLUMNS,
        )
        self._title = Note(small=True)
        self._lowest = np.empty(0)
        self._edge_rows = np.empty(0, dtype=int)
        self._averaged: object = None
        self._averager, self._cutter = self.task(), self.task()
        self._pause = Delay(model.scheduler, 0.08, self._draw)
        self.bands.clicked.connect(self._keep_band)
        self.edge.clicked.connect(self._go_to)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(1)
        self.stack(
            self._title,
            self.bands,
            Note("At the threshold", small=True),
            self.edge,
            stretch=False,
        )
        self.grow(6)

    def show_limits(self, session: OpenSession) -> None:
        """Draw once the slider pauses."""
        self._pause.start()

    def _draw(self) -> None:
        if (session := self.session) is None:
            return
        recipe = (
            session.images,
            self.model.display_filter(),
            session.curation.selection.min_distance,
        )
        if recipe != self._averaged and not self.model.runner.running:
            self._averaged = recipe
            self._draw_bands(session)
        self._draw_edge(session)
        self._mark_bands(session)

    def _mark_bands(self, session: OpenSession) -> None:
        curation = session.curation
        kept = curation.table.scores[curation.accepted & (curation.verdicts == UNDECIDED)]
        self.bands.emphasise(self._lowest >= kept.min(initial=np.inf))

    def _draw_bands(self, session: OpenSession) -> None:
        table, images, whole = (
            session.curation.table,
            session.images,
            self.model.display_filter(),
        )
        rows = np.flatnonzero((table.set_aside == "") & np.isfinite(table.scores))
        suggested = np.sum(table.scores[rows] >= session.result.suggested_threshold)
        bands = score_bands(rows, int(suggested), _TILES)[::-1]
        gain = min(len(bands[0]) if bands else 1, _MOST_AVERAGED) ** 0.25  # from less noise
        finer = replace(whole, slab=whole.slab / gain, low_pass=whole.low_pass / gain)

        def average(ticket: Ticket, band: np.ndarray) -> np.ndarray:
            picks, views = table[band[:: -(-len(band) // _MOST_AVERAGED)]], []
            for index in range(len(picks)):
                ticket.checkpoint()
                views.append(images.view(picks[[index]], finer, aligned=True))
            return np.mean(views, axis=0)

        def show(averages: list[np.ndarray]) -> None:
            self._lowest = table.scores[[band[-1] for band in bands]]
            captions = [f"≥{score:.3f}" for score in self._lowest]
            self.bands.display(averages, captions, limits=common_limits(averages[-1:]))
            self._title.say(f"Averages of bands of {len(bands[0]) if bands else 0:,}, by score")
            self._mark_bands(session)

        self._lowest = np.empty(0)
        self.bands.display([])
        self._title.say("Averaging bands of score…")
        self._averager.start(lambda ticket: [average(ticket, band) for band in bands], show)

    def _draw_edge(self, session: OpenSession) -> None:
        curation, table = session.curation, session.curation.table
        open_rows = (curation.verdicts == UNDECIDED) & (table.set_aside == "")
        inside = np.flatnonzero(curation.accepted & open_rows)[-_TILES // 2 :]
        outside = np.flatnonzero(~curation.accepted & open_rows)
        outside = outside[outside > inside.max(initial=-1)][: _TILES - len(inside)]
        rows = np.concatenate([inside, outside])[::-1]
        picks = table[rows]
        view = partial(
            session.images.view,
            display_filter=self.model.tile_filter(),
            aligned=self.model.view.aligned,
        )

        def show(images: list[np.ndarray]) -> None:
            self._edge_rows = rows
            captions = [f"{score:.3f}" for score in picks.scores]
            self.edge.display(images, captions, limits=common_limits(images))
            self.edge.emphasise(np.isin(rows, inside))

        self._edge_rows = rows[:0]
        self._cutter.start(lambda _: [view(picks[[i]]) for i in range(len(picks))], show)

    def _keep_band(self, index: int) -> None:
        if self.session and index < len(self._lowest):
            self.session.set_limits(threshold=float(self._lowest[index]), fdr=None)

    def _go_to(self, index: int) -> None:
        if self.session and index < len(self._edge_rows) and not self._pause.busy:
            self.session.rows.choose(int(self._edge_rows[index]))
