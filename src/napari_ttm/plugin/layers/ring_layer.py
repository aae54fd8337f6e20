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
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession


class RingLayer:
    """The Points layer holds every row of the table, and shows the accepted ones."""

    def __init__(self, viewer: Any, model: PickingModel) -> None:
        self._viewer, self._model = viewer, model
        self.drawn = DrawnLayer(viewer, "picks", Points, styles.RINGS)
        self.session: OpenSession | None = None
        self.with_surfaces = 0
        """How many of the best picks are drawn as surfaces, and so need no ring."""
        self._editor = Editor(model.snapper)
        self._listening: Points | None = None
        self._after_edit = Delay(model.scheduler, 0, self.show_rows)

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
            self.show_rows()

    def close(self, remove: bool) -> None:
        """Stop following the session."""
        self._after_edit.cancel()
        self._editor.listen_to(None)
        if remove:
            self.drawn.remove()

    def show_rows(self) -> None:
        """The table has changed."""
        session, points, editor = self.session, self.drawn.layer, self._editor
        if editor.busy:  # the layer is in the middle of the user's edit
            self._after_edit.start()
            return
        editor.session = session
        if session is None or points is None:
            return
        editor.table = table = session.curation.table
        colour = self._model.sessions.colour(session.kind)
        with editor.changing():
            points.selected_data = set()
            if not np.array_equal(points.data, table.positions[:, ::-1]):
                set_data(points, table.positions[:, ::-1].copy())
            points.features = {"id": np.arange(len(table)), **geometry.pose_features(table)}
            points.feature_defaults = points.feature_defaults.assign(id=-1)
            points.current_size = 2 * session.template.radius
            points.current_border_color = np.array(colour)
            if len(table):
                points.border_color = styles.row_colours(session, colour)
        self.show_name()
        self.show_limits()

    def show_name(self) -> None:
        """For napari's own Save, which sees only the layer."""
        if self.session and (points := self.drawn.layer):
            points.metadata[sources.TOMOGRAM] = (
                self.session.tomogram.shape,
                self.session.export_name,
            )

    def show_limits(self) -> None:
        """Other rows are accepted."""
        session, points = self.session, self.drawn.layer
        if session is None or points is None:
            return
        wanted, diameter = session.curation.accepted, 2 * session.template.radius
        if len(wanted) != len(points.data):  # the user's edit is still being snapped
            return
        sliced = self._viewer.dims.ndisplay == 2
        with self._editor.changing():
            if sliced and np.allclose(points.size, diameter):
                points.shown = wanted
            else:  # the 3D view ignores `shown`, but draws nothing for a size of zero
                ringed = wanted & (np.cumsum(wanted) > self.with_surfaces)
                points.shown[:] = wanted  # in place, so that the layer refreshes once
                points.size = np.where(ringed | sliced, diameter, 0)

    def show_current(self) -> None:
        """Select the current row's point, so that Delete acts on no other."""
        session, points = self.session, self.drawn.layer
        if session and points and not self._editor.busy:
            rows = session.rows.selected[session.curation.accepted[session.rows.selected]]
            with self._editor.changing():
                points.selected_data = set(rows[rows < len(points.data)].tolist())
