"""Between a tomogram's voxels and the viewer's world, whose units may differ."""

from __future__ import annotations

from typing import Any

import numpy as np
import pint
from napari.layers import Image, Layer

from napari_ttm.plugin.layers.sources import (
    ANGSTROMS,
    RESULT,
    is_input,
    volume_of,
    voxel_size_of,
)
from napari_ttm.plugin.model.display.geometry import RING_REACH
from napari_ttm.volume import Region

_PREVIEW_EDGE = 256  # voxels


def placement(layer: Layer) -> dict[str, Any]:
    """The arguments that put a new layer on this one's grid."""
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    return {name: getattr(layer, name) for name in names} | {
        "affine": layer.affine.affine_matrix
    }


def _unit_ratio(viewer: Any, layer: Layer) -> float:
    """The viewer's units in one of the layer's."""
    units = viewer.layers.units
    one = pint.get_application_registry().Quantity(1, str(layer.units[-1]))
    if units is None or not (one.check("[length]") and one.is_compatible_with(str(units[-1]))):
        return 1.0
    return float(one.to(str(units[-1])).magnitude)


def to_world(viewer: Any, tomogram: Image, voxel: Any) -> np.ndarray:
    """The viewer's coordinates of a zyx voxel."""
    return np.array(tomogram.data_to_world(voxel)) * _unit_ratio(viewer, tomogram)


def to_voxel(viewer: Any, tomogram: Image, world: Any) -> np.ndarray:
    """The inverse of `to_world`."""
    return np.array(tomogram.world_to_data(np.divide(world, _unit_ratio(viewer, tomogram))))


def go_to(viewer: Any, tomogram: Image, voxel: Any) -> None:
    """Move the sliders to a zyx voxel."""
    dims, point = viewer.dims, list(viewer.dims.point)
    point[-3:] = to_world(viewer, tomogram, voxel)
    for axis in range(dims.ndim):  # else its slider would round it, and all is sliced twice
        start, _, step = dims.range[axis]
        point[axis] = start + round((point[axis] - start) / step) * step
    dims.set_point(range(dims.ndim), point)


def show_nearby(viewer: Any, tomogram: Image, radius: float) -> None:
    """Let a slice show the rings and arrows of particles of this radius, in voxels."""
    depth = 2 * RING_REACH * radius * abs(tomogram.scale[-1])
    if not np.allclose(viewer.dims.thickness[-3:], depth):
        tomogram.projection_mode = "none"  # else a thick slice is averaged
        viewer.dims.thickness = (*viewer.dims.thickness[:-3], depth, depth, depth)


def fit_sliders(viewer: Any, tomogram: Image) -> None:
    """Let the sliders count the tomogram's slices, unless another image is in sight.

    napari spans all layers, also hidden ones and arrows that stick out.
    """
    others = (layer for layer in viewer.layers if is_input(layer) and layer is not tomogram)
    if viewer.dims.ndim == 3 and not any(layer.visible for layer in others):
        ratio, extent = _unit_ratio(viewer, tomogram), tomogram.extent
        ranges = ratio * np.column_stack([*extent.world, extent.step])
        sliders = list(viewer.dims.not_displayed)  # any change slices every layer again
        if not np.allclose(np.array(viewer.dims.range)[sliders], ranges[sliders]):
            viewer.dims.range = [tuple(row) for row in ranges.tolist()]


def look_at(viewer: Any, tomogram: Image) -> None:
    """Go to the tomogram's middle slice, and fit the view to it."""
    fit_sliders(viewer, tomogram)
    go_to(viewer, tomogram, np.floor_divide(tomogram.level_shapes[0], 2))
    viewer.reset_view(reset_camera_angle=False)
    if viewer.dims.ndisplay == 2:
        shown = np.subtract(viewer.dims.displayed, viewer.dims.ndim)
        low, high = tomogram.extent.world[:, shown] * _unit_ratio(viewer, tomogram)
        viewer.scene.camera.center = (low + high) / 2
        viewer.scene.camera.zoom = 0.95 * np.min(np.divide(viewer.canvas.size, high - low))


def put_in_angstroms(viewer: Any, tomogram: Image, voxel_size: float) -> None:
    """Make the voxel size the tomogram's scale, and keep what is drawn on it in place."""
    known, scale, units = (voxel_size_of(tomogram), np.array(tomogram.scale), tomogram.units)
    if known == voxel_size and str(units[0]) == "angstrom":
        return
    factor = voxel_size / np.abs(scale)
    shown = to_voxel(viewer, tomogram, viewer.dims.point)
    for layer in viewer.layers:
        axes = slice(-layer.ndim, None)
        on_grid = np.array_equal(layer.scale[-2:], scale[-2:]) and layer.units == units[axes]
        foreign = (
            isinstance(layer, Image) and layer is not tomogram and RESULT not in layer.metadata
        )
        if on_grid and not (foreign and known != voxel_size):
            layer.scale, layer.translate = (
                layer.scale * factor[axes],
                layer.translate * factor[axes],
            )
            layer.units = ANGSTROMS[axes]
    go_to(viewer, tomogram, shown)
    if not np.allclose(factor, 1):
        viewer.reset_view()


def region_in_view(viewer: Any, tomogram: Image, depth: float) -> Region:
    """The voxels on screen, `depth` voxels to either side of the slice, within a cap."""
    shape = np.array(volume_of(tomogram, "tomogram").shape)
    shown = list(viewer.dims.displayed)
    point = np.array(viewer.dims.point, dtype=float)
    camera = viewer.scene.camera
    point[shown] = camera.center[-len(shown) :]
    middle = np.clip(to_voxel(viewer, tomogram, point), 0, shape - 1)
    corner = point.copy()
    corner[shown[-2:]] += np.array(viewer.canvas.size) / camera.zoom / 2
    half = np.abs(to_voxel(viewer, tomogram, corner) - to_voxel(viewer, tomogram, point))
    half = np.clip(half, depth, max(_PREVIEW_EDGE / 2, depth))
    low, high = np.maximum(middle - half, 0), np.minimum(middle + half + 1, shape)
    z, y, x = map(slice, low.astype(int).tolist(), high.astype(int).tolist())
    return z, y, x


def sliced_axis(viewer: Any) -> int | None:
    """The zyx axis that the canvas cuts across; None in 3D."""
    dims = viewer.dims
    return dims.order[-3] - (dims.ndim - 3) if dims.ndisplay == 2 else None


def centre_on(viewer: Any, tomogram: Image, voxel: Any) -> None:
    """Move the sliders and the camera to a zyx voxel."""
    go_to(viewer, tomogram, voxel)
    shown = np.subtract(viewer.dims.displayed, viewer.dims.ndim)
    viewer.scene.camera.center = to_world(viewer, tomogram, voxel)[shown]


def bring_into_view(viewer: Any, tomogram: Image, places: np.ndarray, radius: float) -> None:
    """Go to the slice that shows most of (N, 3) zyx places, unless this shows half as many.

    If none is on screen in any slice, go to the first.
    """
    if (axis := sliced_axis(viewer)) is None or not len(places):
        return
    camera, point = viewer.scene.camera, np.array(viewer.dims.point, dtype=float)
    corners = np.tile(point, (2, 1))
    half = np.array(viewer.canvas.size) / camera.zoom / 2
    corners[:, list(viewer.dims.displayed)] = camera.center[-2:] + np.outer([-1, 1], half)
    low, high = np.sort([to_voxel(viewer, tomogram, corner) for corner in corners], axis=0)
    inside = np.delete((places >= low) & (places <= high), axis, axis=1).all(axis=1)
    if not inside.any():
        centre_on(viewer, tomogram, places[0])
        return
    voxel, depths = to_voxel(viewer, tomogram, point), np.sort(places[inside, axis])
    slices, reach = np.append(depths.round(), voxel[axis]), RING_REACH * radius
    counts = np.searchsorted(depths, slices + reach) - np.searchsorted(depths, slices - reach)
    if 2 * counts[-1] < counts.max():
        voxel[axis] = slices[counts.argmax()]
        go_to(viewer, tomogram, voxel)
