"""Search masks from layers, and new layers to serve as masks."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes
from scipy import ndimage
from skimage.draw import polygon2mask

from napari_ttm.errors import InputError
from napari_ttm.plugin.layers.coordinates import placement
from napari_ttm.plugin.layers.sources import finest, volume_of
from napari_ttm.plugin.model.lazy_array import LazyArray
from napari_ttm.volume import Volume

_Z_RANGE = "ttm_z_range"
"""Set on a mask of one thick slice, which stands for all of it until it is painted."""
_THINNEST = 3  # slices


def z_range_mask(tomogram: Image, first: int, last: int) -> Labels:
    """Empty labels, in which paint on any xy slice reaches from `first` to `last`."""
    shape = volume_of(tomogram, "tomogram").shape
    return labels_on(
        tomogram,
        np.zeros((1, *shape[1:]), dtype=np.uint8),
        (last - first + 1, 1, 1),
        corner=(first, 0, 0),
        name=f"mask z {first} to {last}",
        metadata={_Z_RANGE: True},
    )


def labels_on(
    tomogram: Image, data: Any, voxel: Any = 1, corner: Any = 0, **options: Any
) -> Labels:
    """Labels whose voxels span `voxel` of the tomogram's, from its zyx voxel `corner`."""
    voxel, grid = np.broadcast_to(voxel, 3), placement(tomogram)
    first = np.add(corner, (voxel - 1) / 2)
    grid["translate"] = grid["translate"] + np.array(grid["rotate"]) @ (grid["scale"] * first)
    grid["scale"] = grid["scale"] * voxel
    return Labels(data, opacity=0.25, **grid, **options)


def _voxel_map(source: Layer, target: Layer) -> np.ndarray:
    """4×4 affine from one layer's zyx data coordinates to another's."""
    corners = np.vstack([np.zeros(3), np.eye(3)])
    moved = np.array([target.world_to_data(source.data_to_world(c)) for c in corners])
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = (moved[1:] - moved[0]).T, moved[0]
    return matrix


class _Resampled(LazyArray):
    """Labels on another grid; `matrix` takes the tomogram's zyx voxels to theirs."""

    def __init__(self, data: Any, matrix: np.ndarray, shape: tuple[int, ...]) -> None:
        super().__init__(shape, bool)
        self._inside, self._matrix = np.pad(np.asarray(data) > 0, 1), matrix

    def __getitem__(self, key: Any) -> np.ndarray:
        parts = (*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * 3)
        wanted = [
            np.arange(length)[part] for length, part in zip(self.shape, parts, strict=False)
        ]
        grid = np.ix_(*map(np.atleast_1d, wanted))
        nearest = []
        for row, length in zip(self._matrix, self._inside.shape, strict=False):
            terms = (w * along for w, along in zip(row, grid, strict=False) if abs(w) > 1e-9)
            index = np.floor(sum(terms) + row[3] + 1.5).astype(int)  # past the padding
            nearest.append(np.clip(index, 0, length - 1))
        shape = [len(indices) for indices in wanted if np.ndim(indices)]
        return self._inside[tuple(nearest)].reshape(shape)


def mask_of(layer: Layer, tomogram: Image) -> Volume:
    """Where a Labels, Image or Shapes layer allows the search, on the tomogram's grid.

    Shapes reach through all of z.
    """
    shape = volume_of(tomogram, "tomogram").shape
    if isinstance(layer, Shapes):
        return Volume(np.broadcast_to(_footprint(layer, tomogram, shape[1:]), shape))
    if not isinstance(layer, Labels | Image) or layer.ndim != 3:
        raise InputError(f"{layer.name} is not a 3D mask; choose labels or shapes.", "mask")
    data, matrix = finest(layer), _voxel_map(tomogram, layer)
    if layer.metadata.get(_Z_RANGE):
        data = data if data.any() else np.ones_like(data)
    # Masks often carry a wrong voxel size, so one of the same shape shares the grid.
    same_grid = tuple(data.shape) == shape
    if isinstance(layer, Labels) and isinstance(data, np.ndarray):
        _refuse_flat(layer.name, data, 1 if same_grid else np.linalg.norm(matrix[0, :3]))
    return Volume(data if same_grid else _Resampled(data, matrix, shape))


def membranes_of(layer: Layer, tomogram: Image) -> Volume:
    """A segmentation or a probability map, which must share the tomogram's grid."""
    grid = volume_of(tomogram, "tomogram")
    if not isinstance(layer, Labels | Image) or tuple(finest(layer).shape) != grid.shape:
        raise InputError(
            f"{layer.name} is not on the tomogram's grid of {grid.shape} voxels; choose a "
            "segmentation of this tomogram, at its binning.",
            "membranes",
        )
    return Volume(finest(layer), grid.voxel_size)


def _refuse_flat(name: str, labels: np.ndarray, slices_a_voxel: Any) -> None:
    runs = ndimage.label(labels.any(axis=(1, 2)))[0]
    thickest = np.bincount(runs)[1:].max(initial=0) / slices_a_voxel
    if 0 < thickest < _THINNEST - 1e-3:
        raise InputError(
            f"{name} is painted on single slices, and a particle is found only if its "
            "middle is in the mask. Use New mask > From a z range, where paint reaches through "
            "the range.",
            "mask",
        )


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
