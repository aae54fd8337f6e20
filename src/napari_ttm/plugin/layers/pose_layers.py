"""What is drawn about the picks: arrows, surfaces, the current row, and other places."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from napari.layers import Image, Points, Surface, Vectors

from napari_ttm.curation import UNDECIDED
from napari_ttm.plugin.layers import styles
from napari_ttm.plugin.layers.assembly_layer import AssemblyLayer
from napari_ttm.plugin.layers.coordinates import sliced_axis, to_voxel
from napari_ttm.plugin.layers.drawn_layer import DrawnLayer, set_data
from napari_ttm.plugin.layers.ring_layer import AT_ONCE
from napari_ttm.plugin.layers.workarounds import thin_out_thumbnail
from napari_ttm.plugin.model.display import geometry
from napari_ttm.plugin.model.display.colours import axis_colours, row_colours
from napari_ttm.plugin.model.display.view_options import ARROWS
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession

MAX_SURFACES = 300
"""Of each template; more would make the view slow to turn."""
_AMBIENT = 0.2
_NO_POINTS, _NO_VECTORS = np.empty((0, 3)), np.empty((0, 2, 3))
_mesh = lru_cache(maxsize=8)(geometry.template_mesh)


class PoseLayers:
    """All but the surfaces belong to the current session alone."""

    def __init__(self, viewer: Any, model: PickingModel) -> None:
        self._viewer, self._model = viewer, model
        self._normals = self._tints = _NO_POINTS
        self._assemblies = AssemblyLayer(viewer)
        self.drawn = {
            "assemblies": self._assemblies.drawn,
            "arrows": DrawnLayer(viewer, "arrows", Vectors, styles.ARROWS),
            "surfaces": DrawnLayer(viewer, "surfaces", Surface, styles.SURFACES),
            "current": DrawnLayer(viewer, "current", Points, styles.CURRENT),
            "missed": DrawnLayer(
                viewer, "missed", Points, styles.RINGS | {"border_color": styles.MISSED}
            ),
            "other run": DrawnLayer(
                viewer, "other run", Points, styles.RINGS | {"border_color": styles.OTHER_RUN}
            ),
            "set aside": DrawnLayer(
                viewer, "set aside", Points, styles.RINGS | {"border_color": styles.SET_ASIDE}
            ),
        }

    @property
    def has_surfaces(self) -> bool:
        """Whether surfaces stand for the best picks; an assembly's would hide its lines."""
        wanted = self._model.view.surfaces and self._viewer.dims.ndisplay == 3
        wanted &= not any(own.result.repeat for own in self._model.sessions.alongside())
        return wanted and not self.drawn["surfaces"].dismissed

    def prepare(self, tomogram: Image) -> None:
        """Add the arrows' layer ahead of its data."""
        drawn = self.drawn["arrows"]
        if drawn.layer is None and (vectors := drawn.on(tomogram, "arrows · …", _NO_VECTORS)):
            thin_out_thumbnail(vectors)

    def show_poses(self, session: OpenSession, tomogram: Image) -> None:
        """Draw the arrows, the assemblies and the surfaces."""
        sessions, dims = self._model.sessions, self._viewer.dims
        picks, axes = session.curation.picks, ARROWS[self._model.view.arrows]
        name = f"arrows · {sessions.label(session)}"
        if vectors := self.drawn["arrows"].on(tomogram, name, _NO_VECTORS):
            radius, sliced, away = session.mark_radius, sliced_axis(self._viewer), None
            if sliced is not None:
                away = geometry.away_from_viewer(*np.subtract(dims.displayed, dims.ndim - 3))
                if len(picks) > AT_ONCE:  # napari would sift them all at every slice
                    depth = to_voxel(self._viewer, tomogram, dims.point)[sliced]
                    picks = picks[
                        np.abs(picks.positions[:, 2 - sliced] - depth)
                        < session.template.radius * geometry.RING_REACH + 1
                    ]
            set_data(vectors, geometry.axis_vectors(picks, axes, radius, sliced))
            if vectors.edge_width != (width := radius / 11):
                vectors.edge_width = width
            if len(vectors.data):
                vectors.edge_color = axis_colours(
                    geometry.axis_directions(picks, axes), axes, away
                )
        self._assemblies.show(session, tomogram, sessions.label(session))
        self._show_surfaces(tomogram)

    def _show_surfaces(self, tomogram: Image) -> None:
        sessions, drawn = self._model.sessions, self.drawn["surfaces"]
        meshes, tints, count = [], [], 0
        for session in sessions.alongside() if self.has_surfaces else ():
            picks = session.curation.picks[:MAX_SURFACES]
            meshes.append(geometry.placed_meshes(_mesh(session.template), picks, count))
            colours = row_colours(
                session, sessions.colour(session.kind), self._model.view.colour_by
            )
            tint = 0.7 * colours[session.curation.accepted][:MAX_SURFACES, :3] + 0.3
            tints.append(np.repeat(tint, len(_mesh(session.template).vertices), axis=0))
            count += len(tints[-1])
        if not count:
            if not drawn.dismissed:
                drawn.remove()
            return
        vertices, self._normals, faces = map(np.vstack, zip(*meshes, strict=True))
        self._tints, is_new = np.vstack(tints), drawn.layer is None
        layer = drawn.on(tomogram, "surfaces", (vertices, faces))
        if layer is not None and not is_new:
            layer.vertex_colors = None
            layer.data = vertices, faces
        self.light_surfaces()

    def light_surfaces(self) -> None:
        """Shade them from over the viewer's shoulder.

        napari's own light falls from behind in a view of the true hand.
        """
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        if (layer := self.drawn["surfaces"].layer) and dims.ndisplay == 3:
            light = np.zeros(dims.ndim)
            light[list(dims.displayed)] = (
                0.5 * np.array(camera.up_direction) - camera.view_direction
            )
            lit = np.clip(self._normals @ light[-3:] / np.linalg.norm(light), 0, 1)
            layer.vertex_colors = self._tints * (_AMBIENT + (1 - _AMBIENT) * lit)[:, None]

    def show_current(self, session: OpenSession, tomogram: Image) -> None:
        """Frame the current row, whether or not it is a pick."""
        row = session.rows.current
        if row is not None or self.drawn["current"].layer:
            places = session.curation.table.positions[[] if row is None else [row]]
            self._show_places("current", tomogram, places, 2.7 * session.mark_radius)

    def show_others(self, session: OpenSession, tomogram: Image) -> None:
        """Ring what only a reference or another run has, and the listed set-aside rows."""
        diameter = 2 * session.mark_radius
        if session.reference is None:
            self.drawn["missed"].remove()
        else:
            missed = session.reference.positions[session.missed()]
            self._show_places("missed", tomogram, missed, diameter)
        if session.comparison is None:
            self.drawn["other run"].remove()
        else:
            places = session.comparison.only_in_other(session.curation)
            self._show_places("other run", tomogram, places, diameter)
        if session.rows.listing != "Set aside":
            self.drawn["set aside"].remove()
        else:
            aside = session.curation.table.positions[set_aside_rows(session)]
            self._show_places("set aside", tomogram, aside, diameter)

    def _show_places(self, role: str, tomogram: Image, places: np.ndarray, size: float) -> None:
        name = "current row" if role == "current" else role
        points = self.drawn[role].on(tomogram, name, places[:, ::-1].copy(), size=size)
        if points is None:
            return
        points.editable = False
        if len(points.data) != len(places):
            set_data(points, places[:, ::-1].copy())
            points.selected_data = set()
        elif not np.array_equal(points.data, places[:, ::-1]):
            points.data[:] = places[:, ::-1]  # new data would have napari measure every layer
            points.refresh(thumbnail=False, extent=False)
        if not np.allclose(points.size, size):
            points.size = size


def set_aside_rows(session: OpenSession) -> np.ndarray:
    """Whether each row is drawn as set aside."""
    rows = session.rows
    listed = rows.belonging("Set aside") & (rows.listing == "Set aside")
    return listed & (session.curation.verdicts == UNDECIDED)
