"""One session's picks as rings that the user can edit."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Points

from napari_ttm.plugin.layers import sources, styles
from napari_ttm.plugin.layers.drawn_layer import DrawnLayer, set_data
from napari_ttm.plugin.layers.editing import Editor
from napari_ttm.plugin.model.background import Delay
from napari_ttm.plugin.model.display import geometry
from napari_ttm.plugin.model.display.colours import row_colours
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession

AT_ONCE = 2000
"""Picks; layers with more follow a few times a second, so that the controls keep moving."""


class RingLayer:
    """The Points layer holds the picks and nothing else, since any writer may save it."""

    def __init__(self, viewer: Any, model: PickingModel) -> None:
        self._viewer, self._model = viewer, model
        self.drawn = DrawnLayer(viewer, "picks", Points, styles.RINGS)
        self.session: OpenSession | None = None
        self.with_surfaces = 0
        """How many of the best picks are drawn as surfaces, and so need no ring."""
        self._editor = Editor(model)
        self._rows = np.empty(0, dtype=int)
        self._listening: Points | None = None
        self._soon = Delay(model.scheduler, 0.15, self._draw)

    def show(self, session: OpenSession | None, tomogram: Image) -> None:
        """Show another session, or none yet."""
        is_other = session is not self.session
        self.session = session
        label = self._model.sessions.label(session) if session else "…"
        points = self.drawn.on(tomogram, f"picks · {label}", np.empty((0, 3)))
        if points is not self._listening:
            self._editor.listen_to(points)
            self._listening, is_other = points, True
        if is_other:
            self._draw()

    def close(self, remove: bool) -> None:
        """Stop following the session."""
        self._soon.cancel()
        self._editor.listen_to(None)
        if remove:
            self.drawn.remove()

    def show_picks(self) -> None:
        """The picks or their look have changed."""
        if self.session and self.session.curation.accepted.sum() <= AT_ONCE:
            self._draw()
        elif not self._soon.busy:
            self._soon.start()

    def show_name(self) -> None:
        """For napari's own Save, which sees only the layer."""
        if self.session and (points := self.drawn.layer):
            points.metadata[sources.TOMOGRAM] = (
                self.session.tomogram.shape,
                self.session.export_name,
            )

    def show_current(self) -> None:
        """Select the current row's point, so that Delete acts on no other."""
        session, points, editor = self.session, self.drawn.layer, self._editor
        if session and points and not editor.busy:
            selected: Any = (
                session.rows.selected if editor.table is session.curation.table else []
            )
            indices = np.flatnonzero(np.isin(self._rows[: len(points.data)], selected))
            with editor.changing():
                points.selected_data = set(indices.tolist())

    def _draw(self) -> None:
        session, points, editor = self.session, self.drawn.layer, self._editor
        self._soon.cancel()
        if editor.busy:  # the layer is in the middle of the user's edit
            self._soon.start()
            return
        editor.session = session
        if session is None or points is None:
            return
        editor.table, self._rows = (
            session.curation.table,
            np.flatnonzero(session.curation.accepted),
        )
        picks, diameter = editor.table[self._rows], 2 * session.mark_radius
        own = self._model.sessions.colour(session.kind)
        with editor.changing():
            with points.events.set_data.blocker():  # each step would redraw them all
                points.selected_data = set()
                set_data(points, picks.positions[:, ::-1].copy())
                points.features = {"id": self._rows, **geometry.pose_features(picks)}
                points.feature_defaults = points.feature_defaults.assign(id=-1)
                points.current_size, points.current_border_color = diameter, np.array(own)
                if len(picks):
                    colours = row_colours(session, own, self._model.view.colour_by)
                    points.border_color = colours[self._rows]
            points.size = np.where(np.arange(len(picks)) < self.with_surfaces, 0, diameter)
        self.show_name()
        self.show_current()
