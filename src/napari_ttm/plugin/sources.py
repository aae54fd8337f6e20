"""Volumes, masks and regions from napari's layers, and layers from volumes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pint
from napari.layers import Image, Labels, Layer, Shapes
from scipy import ndimage
from skimage.draw import polygon2mask

from napari_ttm.errors import InputError, blamed_on
from napari_ttm.volume import Region, Volume

ANGSTROMS = ("angstrom",) * 3
SOURCE = "ttm_source"
"""Key, in a layer's metadata, of the file or shape that it shows."""
DRAWN = "ttm_drawn"
"""The template itself, where the layer only pictures it: a model's path, a shape, or a
built template."""
RESULT = "ttm_result"
"""Set on the layers that show a match."""
TOMOGRAM = "ttm_tomogram"
"""The shape and name of the tomogram that points belong to."""
_PREVIEW_EDGE = 256  # voxels

LayerData = tuple[Any, dict[str, Any], str]


def image_data(volume: Volume, name: str, source: str = "", drawn: object = None) -> LayerData:
    """An image layer in Å, with contrast from its middle slice so that it opens at once."""
    middle = np.asarray(volume.data[volume.shape[0] // 2], dtype=np.float32)
    middle = middle[np.isfinite(middle)]
    options: dict[str, Any] = {
        "name": name,
        "metadata": {SOURCE: source, DRAWN: drawn},
        "projection_mode": "none",
        "rgb": False,
        "axis_labels": ("z", "y", "x"),
    }
    low, high = np.percentile(middle, [0.3, 99.7]) if middle.size else (0, 0)
    if low < high:
        options["contrast_limits"] = (float(low), float(high))
    if volume.voxel_size:
        options |= {"scale": (volume.voxel_size,) * 3, "units": ANGSTROMS}
    return volume.data, options, "image"


def is_input(layer: Layer) -> bool:
    """Whether a layer may be offered as a tomogram or template."""
    return isinstance(layer, Image) and RESULT not in layer.metadata


def largest_volume(viewer: Any) -> Image | None:
    """The layer that is likeliest to be the tomogram."""
    layers = getattr(viewer, "__wrapped__", viewer).layers if viewer else []
    volumes = [layer for layer in layers if is_input(layer) and layer.ndim == 3]
    return max(volumes, key=lambda layer: np.prod(layer.level_shapes[0]), default=None)


def voxel_size_of(layer: Layer) -> float | None:
    """Å, from the layer's scale."""
    return angstroms(layer.scale, layer.units)


def angstroms(scales: Sequence[float], units: Sequence[Any]) -> float | None:
    """The edge of a cubic voxel. A scale without a unit is Å, unless it is 1."""
    sizes = []
    for scale, unit in zip(scales, units, strict=True):
        length = pint.get_application_registry().Quantity(1, str(unit))
        if length.check("[length]"):
            sizes.append(abs(scale) * length.to("angstrom").magnitude)
        elif scale != 1:
            sizes.append(abs(scale))
    if len(sizes) != 3 or max(sizes) > 1.01 * min(sizes):
        return None
    return float(f"{np.median(sizes):.6g}")


def volume_of(layer: Image, field: str) -> Volume:
    """The finest level of a grey 3D layer; errors get this `field`."""
    if layer.rgb:
        raise InputError(f"{layer.name} is a colour image; choose a grey 3D volume.", field)
    if layer.ndim != 3:
        raise InputError(f"{layer.name} is {layer.ndim}D; choose a 3D volume.", field)
    source = layer.metadata.get(SOURCE) or layer.source.path
    with blamed_on(field):
        return Volume(_finest(layer), voxel_size_of(layer), Path(source) if source else None)


def _finest(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def placement(layer: Layer) -> dict[str, Any]:
    """The arguments that put a new layer on this one's grid."""
    names = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
    return {name: getattr(layer, name) for name in names} | {
        "affine": layer.affine.affine_matrix
    }


def put_in_angstroms(viewer: Any, tomogram: Image, voxel_size: float) -> None:
    """Make the voxel size the tomogram's scale, and keep what is drawn on it in place."""
    known, scale, units = (voxel_size_of(tomogram), np.array(tomogram.scale), tomogram.units)
    if known == voxel_size and str(units[0]) == "angstrom":
        return
    factor = voxel_size / np.abs(scale)
    for layer in viewer.layers:
        axes = slice(-layer.ndim, None)
        on_grid = np.array_equal(layer.scale, scale[axes]) and layer.units == units[axes]
        foreign = (
            isinstance(layer, Image) and layer is not tomogram and RESULT not in layer.metadata
        )
        if on_grid and not (foreign and known != voxel_size):
            layer.scale, layer.translate = (
                layer.scale * factor[axes],
                layer.translate * factor[axes],
            )
            layer.units = ANGSTROMS[axes]
    if not np.allclose(factor, 1):
        viewer.reset_view()


def _voxel_map(source: Layer, target: Layer) -> np.ndarray:
    """4×4 affine from one layer's zyx data coordinates to another's."""
    corners = np.vstack([np.zeros(3), np.eye(3)])
    moved = np.array([target.world_to_data(source.data_to_world(c)) for c in corners])
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = (moved[1:] - moved[0]).T, moved[0]
    return matrix


class _Resampled:
    """Labels on another grid, read a box of the tomogram at a time."""

    dtype = np.dtype(bool)

    def __init__(self, data: Any, matrix: np.ndarray, shape: tuple[int, ...]) -> None:
        self._data, self._matrix, self.shape = data, matrix, shape

    def __getitem__(self, box: Region) -> np.ndarray:
        offset = self._matrix[:3] @ [*(part.start for part in box), 1]
        shape = [part.stop - part.start for part in box]
        found = ndimage.affine_transform(
            np.asarray(self._data),
            self._matrix[:3, :3],
            offset,
            shape,
            order=0,
            mode="grid-constant",
        )
        return found > 0


def mask_of(layer: Layer, tomogram: Image) -> Volume:
    """Where a Labels, Image or Shapes layer allows the search, on the tomogram's grid.

    Shapes reach through all of z.
    """
    shape = volume_of(tomogram, "tomogram").shape
    if isinstance(layer, Shapes):
        return Volume(np.broadcast_to(_footprint(layer, tomogram, shape[1:]), shape))
    if not isinstance(layer, Labels | Image) or layer.ndim != 3:
        raise InputError(f"{layer.name} is not a 3D mask; choose labels or shapes.", "mask")
    data = _finest(layer)
    # Masks often carry a wrong voxel size, so one of the same shape shares the grid.
    if tuple(data.shape) != shape:
        return Volume(_Resampled(data, _voxel_map(tomogram, layer), shape))
    return Volume(data)


def _footprint(layer: Shapes, tomogram: Image, shape: tuple[int, ...]) -> np.ndarray:
    inside = np.zeros(shape, dtype=bool)
    turns = np.linspace(0, 2 * np.pi, 64)[:, None]
    for points, kind in zip(layer.data, layer.shape_type, strict=True):
        if kind in ("line", "path"):
            continue
        if kind == "ellipse":
            across, along = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
            points = points.mean(axis=0) + np.cos(turns) * across + np.sin(turns) * along
        world = [(0, *layer.data_to_world(point))[-3:] for point in points]
        inside |= polygon2mask(shape, np.array([tomogram.world_to_data(p)[1:] for p in world]))
    if not inside.any():
        raise InputError(
            f"{layer.name} encloses nothing; draw a rectangle, ellipse or polygon on an "
            "xy slice of the tomogram.",
            "mask",
        )
    return inside


def look_at(viewer: Any, tomogram: Image) -> None:
    """Fit the view, and go to the tomogram's middle slice."""
    middle = tomogram.data_to_world(np.floor_divide(tomogram.level_shapes[0], 2))
    viewer.dims.set_point(range(viewer.dims.ndim - 3, viewer.dims.ndim), middle)
    viewer.reset_view()


def region_in_view(viewer: Any, tomogram: Image, depth: float) -> Region:
    """The voxels on screen, `depth` voxels to either side of the slice, within a cap."""
    shape = np.array(volume_of(tomogram, "tomogram").shape)
    shown = list(viewer.dims.displayed)
    point = np.array(viewer.dims.point, dtype=float)
    camera = viewer.scene.camera
    point[shown] = camera.center[-len(shown) :]
    middle = np.clip(tomogram.world_to_data(point), 0, shape - 1)
    corner = point.copy()
    corner[shown[-2:]] += np.array(viewer.canvas.size) / camera.zoom / 2
    half = np.abs(tomogram.world_to_data(corner) - np.array(tomogram.world_to_data(point)))
    half = np.clip(half, depth, max(_PREVIEW_EDGE / 2, depth))
    low, high = np.maximum(middle - half, 0), np.minimum(middle + half + 1, shape)
    z, y, x = map(slice, low.astype(int).tolist(), high.astype(int).tolist())
    return z, y, x
