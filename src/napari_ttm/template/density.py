"""Background, sign, extent and resampling of a template's density."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_ttm.errors import InputError
from napari_ttm.numerics.grids import (
    LANCZOS_LOBES,
    apply_along_axes,
    box_offsets,
    lanczos_weights,
)

_OUTLINE_LEVEL = 0.2  # of the density's plateau
_SPECK = 0.01  # of the heaviest core's mass
_FRINGE = 4  # voxels by which the outline may reach past a core
SURVEY_SIZE = 128
"""Templates with longer edges are looked over on a coarser grid."""
_SLAB_VOXELS = 2**21


@dataclass(frozen=True)
class Rescaled:
    """A zyx array as float32 (value − `zero`) × `gain`, a few slices at a time.

    A map may fill gigabytes, so it is never converted whole. What is not finite is 0,
    and nothing is below `least`.
    """

    data: Any
    zero: float = 0.0
    gain: float = 1.0
    least: float = -np.inf
    flipped: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """Size in voxels, zyx."""
        return tuple(self.data.shape)

    def __getitem__(self, slices: slice) -> np.ndarray:
        depth = self.shape[0]
        start, stop, _ = slices.indices(depth)
        part = slice(depth - stop, depth - start) if self.flipped else slice(start, stop)
        values = np.array(self.data[part], dtype=np.float64)
        values -= self.zero
        values *= self.gain
        values[~np.isfinite(values)] = 0
        return np.maximum(values, self.least).astype(np.float32)[:: -1 if self.flipped else 1]


def extremes(data: Any) -> tuple[float, float]:
    """The lowest and highest finite values of a zyx array; zeros if it has none."""
    slabs = (np.asarray(data[part]) for part in _slabs(data.shape))
    finite = (slab[np.isfinite(slab)] for slab in slabs)
    found = [float(end) for slab in finite if slab.size for end in (slab.min(), slab.max())]
    return min(found, default=0.0), max(found, default=0.0)


def _slabs(shape: tuple[int, ...]) -> Iterator[slice]:
    depth = max(_SLAB_VOXELS // (shape[1] * shape[2]), 1)
    return (slice(z, min(z + depth, shape[0])) for z in range(0, shape[0], depth))


def bright_on_zero(data: Any) -> Rescaled:
    """A zyx density with its background at 0 and its extreme at +1."""
    whole = slice(None)
    sides = [(*[whole] * axis, at) for axis in range(3) for at in (0, data.shape[axis] - 1)]
    faces = np.concatenate([np.ravel(data[side]) for side in sides], dtype=np.float64)
    faces = faces[np.isfinite(faces)]
    zero = float(np.median(faces)) if len(faces) else 0.0
    low, high = extremes(data)
    if low == high == zero:
        raise InputError(
            "The template is constant; choose a file that shows the particle.", "template"
        )
    density = Rescaled(data, zero, 1 / max(high - zero, zero - low))
    if (step := max(data.shape) / SURVEY_SIZE) > 1:
        survey = resample(density, np.array(data.shape[::-1]) / 2, step, SURVEY_SIZE)
    else:
        survey = density[:]
    # Cubes let the particle outweigh the wide, shallow halo that a CTF leaves.
    smoothed = ndimage.gaussian_filter(survey, 1.0, mode="constant")
    is_bright = np.sum(smoothed**3, dtype=np.float64) >= 0
    return density if is_bright else replace(density, gain=-density.gain)


def outline(density: np.ndarray) -> np.ndarray:
    """Which voxels of a bright density belong to the particle, less specks of noise."""
    smoothed = ndimage.gaussian_filter(density, 0.7, mode="constant")
    plateau = np.median(smoothed[smoothed >= 0.4 * smoothed.max()])
    # Negative values are noise or halo; noise reaches as far on the positive side.
    noise = -np.percentile(smoothed, 16)
    level = np.clip(3 * noise, _OUTLINE_LEVEL * plateau, 0.6 * plateau)
    # A faint cloud, such as the average of neighbours, has no dense core.
    labels, _ = ndimage.label(smoothed > 0.6 * plateau, structure=np.ones((3, 3, 3)))
    masses = np.bincount(labels.ravel(), weights=smoothed.ravel())
    masses[0] = 0
    cores = (masses >= _SPECK * masses.max())[labels]
    return ndimage.binary_dilation(cores, iterations=_FRINGE, mask=smoothed > level)


def centre_of_mass(weights: np.ndarray) -> np.ndarray:
    """(3,) xyz voxel coordinates of the centre of a zyx array of weights."""
    return np.array(ndimage.center_of_mass(weights))[::-1]


def semi_axes(density: np.ndarray) -> np.ndarray:
    """(3,) rising half-lengths, in voxels, of the ellipsoid with a cube's inertia."""
    inside = outline(density)
    points = box_offsets(len(density))[inside]
    spread = np.cov(points.T, aweights=np.abs(density[inside]) + 1e-9, bias=True)
    return np.sqrt(5 * np.maximum(np.linalg.eigvalsh(spread), 0))


def resample(
    volume: np.ndarray | Rescaled, centre: np.ndarray, step: float, size: int
) -> np.ndarray:
    """A cube of `size` samples, `step` voxels apart, about the xyz point `centre`.

    A windowed sinc removes what the new grid cannot hold. Outside the volume is 0.
    """
    width = max(step, 1.0)
    reach = int(np.ceil(LANCZOS_LOBES * width))
    matrices = []
    for middle, length in zip(centre[::-1], volume.shape, strict=True):
        wanted = middle + step * (np.arange(size) - size // 2)
        first = min(int(wanted[0]), 0) - reach
        known = np.arange(first, max(int(wanted[-1]), length) + reach + 1)
        weights = lanczos_weights(wanted, known, width)
        matrices.append(weights[:, -first : length - first])
    if isinstance(volume, np.ndarray):
        return apply_along_axes(volume.astype(np.float32, copy=False), matrices)
    along_z, along_y, along_x = matrices
    planes = np.zeros((volume.shape[0], size, size), dtype=np.float32)
    for part in _slabs(volume.shape):
        if along_z[:, part].any():
            planes[part] = along_y @ (volume[part] @ along_x.T)
    return np.tensordot(along_z, planes, axes=1)
