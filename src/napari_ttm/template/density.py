"""Background, sign, extent and resampling of a template's density."""

from __future__ import annotations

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


def bright_on_zero(data: np.ndarray) -> np.ndarray:
    """A zyx density as float32, with its background at 0 and its extreme at +1."""
    values = np.asarray(data, dtype=np.float64)
    faces = np.concatenate([values.take([0, -1], axis=axis).ravel() for axis in range(3)])
    finite = np.isfinite(faces)
    values = values - (np.median(faces[finite]) if finite.any() else 0.0)
    values[~np.isfinite(values)] = 0
    if values.min() == values.max():
        raise InputError(
            "The template is constant; choose a file that shows the particle.", "template"
        )
    density = (values / np.abs(values).max()).astype(np.float32)
    # Cubes let the particle outweigh the wide, shallow halo that a CTF leaves.
    smoothed = ndimage.gaussian_filter(density, 1.0, mode="constant")
    return density if np.sum(smoothed**3, dtype=np.float64) >= 0 else -density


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


def resample(volume: np.ndarray, centre: np.ndarray, step: float, size: int) -> np.ndarray:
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
    return apply_along_axes(volume.astype(np.float32, copy=False), matrices)
