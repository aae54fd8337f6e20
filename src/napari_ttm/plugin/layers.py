"""The layers that show a piece of work. They are updated in place, never rebuilt."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points, Surface, Vectors
from qtpy.QtCore import QTimer

from napari_ttm.plugin import geometry, looks, sources
from napari_ttm.plugin.editing import Editor
from napari_ttm.plugin.work import Work
from napari_ttm.volume import Region

ORIENTATIONS = {"z axis": [2], "x axis": [0], "y axis": [1], "triad": [0, 1, 2], "none": []}
MAX_SURFACES = 300
_AT_ONCE = 2000  # picks; with more, arrows wait for the slider to pause


def _set_data(layer: Points | Vectors, data: np.ndarray) -> None:
    layer.data = data
    if not layer.visible:  # napari would go on to colour the old data's slice
        layer.set_view_slice()


class WorkLayers:
    """A layer that the user removes stays away until `restore`.

    The Points layer holds every row of the table, and shows the accepted ones.
    """

    def __init__(self, viewer: Any, work: Work, tomogram: Image, number: int) -> None:
        self._viewer, self._work, self.tomogram = viewer, work, tomogram
        self._colour = looks.WORK_COLOURS[number % len(looks.WORK_COLOURS)]
        self._made: dict[str, Any] = {}
        self.editor = Editor(work)
        self._rows_are_stale = self._add_hidden = self._poses_wait = False
        self.orientation, self.surfaces = "z axis", False
        self._later = QTimer()
        self._later.setSingleShot(True)
        self._later.timeout.connect(self._catch_up)
        work.rows_changed.connect(self._show_rows)
        work.limits_changed.connect(self._show_limits)
        work.current_changed.connect(self._show_current)
        viewer.dims.events.ndisplay.connect(self._on_ndisplay, position="last")

    def get(self, role: str) -> Any:
        """The "map", "picks", "axes", "surfaces" or "misses" layer, if it is shown."""
        layer = self._made.get(role)
        return layer if layer in self._viewer.layers else None

    def restore(self) -> None:
        """Let removed layers come back at their next update."""
        self._made = {role: layer for role, layer in self._made.items() if self.get(role)}

    def close(self, remove: bool) -> None:
        """Stop following the work, and perhaps remove the layers."""
        self._later.stop()
        self._viewer.dims.events.ndisplay.disconnect(self._on_ndisplay)
        self.editor.listen_to(None)
        for role in list(self._made) if remove else ():
            self._remove(role)

    def _remove(self, role: str) -> None:
        if self.get(role) is not None:
            self._viewer.layers.remove(self._made[role])
        self._made.pop(role, None)

    def _add(self, role: str, kind: type[Layer], data: Any, **options: Any) -> Any:
        """The role's layer; it is made from the arguments the first time only."""
        if role not in self._made:
            tomogram = self._work.tomogram
            label = "Frobenius map" if role == "map" else role
            self._made[role] = kind(
                data,
                name=f"{label} · {self._work.title}",
                metadata={
                    sources.RESULT: role,
                    sources.TOMOGRAM: (tomogram.shape, tomogram.name or self.tomogram.name),
                },
                visible=not self._add_hidden,
                **sources.placement(self.tomogram),
                **options,
            )
            self._viewer.add_layer(self._made[role])
            if self.get("picks"):
                self._viewer.layers.selection.active = self._made["picks"]
        return self.get(role)

    def show_map(self, updated: Region | None) -> None:
        """Show the Frobenius map, of which the part `updated` is new."""
        values = self._work.result.frobenius
        if values is None:
            return
        # The first block sets the contrast, and the whole map sets it again.
        sets_contrast = updated is None or "map" not in self._made
        limits = looks.map_contrast(values[updated or ...]) if sets_contrast else None
        layer = self._add("map", Image, values, contrast_limits=limits or (0, 1), **looks.MAP)
        if layer is None:
            return
        if layer.data is not values:
            layer.data = values
        elif updated is None or self._viewer.dims.ndisplay == 2:  # a volume loads slowly
            layer.refresh(extent=False)
        if limits and updated is None:
            layer.contrast_limits_range = (0, 2 * limits[1])
            layer.contrast_limits = limits

    def appear(self, updated: Region | None) -> Iterator[None]:
        """Add the layers, and set the viewer up for them, in short steps."""
        viewer = self._viewer
        # Of the ways to draw x right and y down, this one is not a mirror image.
        viewer.scene.camera.orientation = ("away", "down", "right")
        self.tomogram.projection_mode = "none"  # else a thick slice is averaged
        # A little less than a ring's reach, so that no arrow shows without its ring.
        depth = (self._diameter() - 2) * abs(self.tomogram.scale[0])
        viewer.dims.thickness = (*viewer.dims.thickness[:-3], depth, depth, depth)
        yield
        # Adding a layer and drawing it for the first time are both slow.
        self._add_hidden = True
        for add in (partial(self.show_map, updated), self._axes, self._picks):
            add()
            yield
        self._add_hidden = False
        for layer in list(self._made.values()):
            layer.visible = True
            yield
        yield from self._in_steps(self._show_rows)

    def grow(self, take_result: Callable[[], None], updated: Region | None) -> Iterator[None]:
        """Show what `take_result` gives the work, in short steps."""
        yield from self._in_steps(take_result)
        self.show_map(updated)

    def _in_steps(self, change_rows: Callable[[], None]) -> Iterator[None]:
        self._poses_wait = True
        change_rows()
        self._poses_wait = False
        yield
        self._show_poses()
        yield

    def _diameter(self) -> float:
        return 2 * self._work.template.radius

    def _axes(self) -> Vectors | None:
        return self._add("axes", Vectors, np.empty((0, 2, 3)), **looks.ARROWS)

    def _picks(self) -> Points | None:
        first = "picks" not in self._made
        points = self._add(
            "picks",
            Points,
            np.empty((0, 3)),
            size=self._diameter(),
            border_color=np.array(self._colour),
            **looks.RINGS,
        )
        if first:
            self.editor.listen_to(points)
        return points

    def _show_rows(self) -> None:
        if self.editor.busy:  # the layer is in the middle of the user's edit
            self._rows_are_stale = True
            self._later.start(0)
            return
        work = self._work
        self.editor.table = table = work.curation.table
        self._axes()
        points = self._picks()
        if points is not None:
            with self.editor.changing():
                points.selected_data = set()
                _set_data(points, table.positions[:, ::-1].copy())
                points.features = {"id": np.arange(len(table)), **geometry.pose_features(table)}
                points.feature_defaults = points.feature_defaults.assign(id=-1)
                if len(table):
                    points.border_color = looks.row_colours(work, self._colour)
                points.selected_data = set() if work.current is None else {work.current}
        self._show_limits()

    def _show_limits(self) -> None:
        work = self._work
        if points := self.get("picks"):
            self._show_only(points, work.curation.accepted)
        if work.reference is None:
            self._remove("misses")
        else:
            spots = work.reference.positions[:, ::-1]
            misses = self._add(
                "misses",
                Points,
                spots,
                border_color=looks.MISSED,
                size=self._diameter(),
                **looks.RINGS,
            )
            if misses is not None:
                if not np.array_equal(misses.data, spots):
                    _set_data(misses, spots)
                self._show_only(misses, work.missed())
        if self._poses_wait:
            return
        if self.surfaces or work.curation.accepted.sum() > _AT_ONCE:
            self._later.start(120)
        else:
            self._show_poses()

    def _show_only(self, points: Points, wanted: np.ndarray) -> None:
        if len(wanted) != len(points.data):  # the user's edit is still being snapped
            return
        # The 3D view ignores `shown`, but draws nothing for a size of zero.
        sliced = self._viewer.dims.ndisplay == 2
        with self.editor.changing():
            if sliced and np.allclose(points.size, self._diameter()):
                points.shown = wanted
            else:
                points.shown[:] = wanted  # in place, so that the layer refreshes once
                points.size = np.where(wanted | sliced, self._diameter(), 0)

    def _catch_up(self) -> None:
        if self._rows_are_stale:
            self._rows_are_stale = False
            self._show_rows()
        else:
            self._show_poses()

    def _on_ndisplay(self) -> None:
        for role, wanted in (
            ("picks", self._work.curation.accepted),
            ("misses", self._work.missed()),
        ):
            if points := self.get(role):
                self._show_only(points, wanted)

    def set_style(self, orientation: str, surfaces: bool) -> None:
        """Choose how poses are drawn."""
        self.orientation, self.surfaces = orientation, surfaces
        if surfaces and not self.get("surfaces"):
            self._made.pop("surfaces", None)
        self._show_poses()

    def _show_poses(self) -> None:
        picks, axes = self._work.curation.picks, ORIENTATIONS[self.orientation]
        if vectors := self.get("axes"):
            _set_data(vectors, geometry.axis_vectors(picks, axes, 0.6 * self._diameter()))
            if len(vectors.data):
                vectors.edge_color = np.tile(geometry.AXIS_COLOURS[axes], (len(picks), 1))
        shown = self.surfaces and len(picks) > 0
        if shown:
            mesh = geometry.placed_meshes(
                geometry.template_mesh(self._work.template), picks[:MAX_SURFACES]
            )
            new = "surfaces" not in self._made
            layer = self._add("surfaces", Surface, mesh, **looks.SURFACES)
            if layer is not None:
                if not new:
                    layer.data = mesh
                layer.contrast_limits = (mesh[2].min() - 0.15, 1)
        if layer := self.get("surfaces"):
            layer.visible = shown

    def _show_current(self, look: bool) -> None:
        row, viewer = self._work.current, self._viewer
        if row is None:
            return
        if look:
            dims = viewer.dims
            world = self.tomogram.data_to_world(self._work.curation.table.positions[row, ::-1])
            dims.set_point(range(dims.ndim - 3, dims.ndim), world)
            viewer.scene.camera.center = [dims.point[axis] for axis in dims.displayed]
        points = self.get("picks")
        if points and row < len(points.data) and not self.editor.busy:
            with self.editor.changing():
                points.selected_data = {row}
