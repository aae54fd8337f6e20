"""Fourier shell correlation (FSC) of two half maps."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from napari_ttm.averaging.sums import EDGE
from napari_ttm.numerics.grids import box_distances, frequency_radii, soft_step

_ENCLOSED = 0.95  # of the signal that the halves share, by the mask
_LEAST_RADIUS = 4  # voxels; a smaller mask would correlate the shells
_FIRST_SHELL = 2  # the shells below hold too few frequencies to end the curve


def signal_radius(first: np.ndarray, second: np.ndarray) -> float:
    """Voxels from n // 2 within which two zyx cubes have nearly all that they share."""
    shared = ndimage.gaussian_filter(first, 1) * ndimage.gaussian_filter(second, 1)
    shells = np.ceil(box_distances(len(first))).astype(int)
    within = np.cumsum(np.bincount(shells.ravel(), shared.ravel()))
    radius = max(int(np.argmax(within >= _ENCLOSED * within.max())) + 1, _LEAST_RADIUS)
    return float(min(radius, len(first) / 2 - EDGE))


def shell_correlation(first: np.ndarray, second: np.ndarray, radius: float) -> np.ndarray:
    """(n // 2 + 1,) FSC at i / n cycles a voxel, in a soft sphere of `radius` voxels."""
    size = len(first)
    mask = soft_step(box_distances(size), radius, radius + 2 * EDGE)
    a, b = fft.rfftn(first * mask), fft.rfftn(second * mask)
    shells = (frequency_radii(first.shape) * size).round().astype(int).ravel()
    cross, own_a, own_b = (
        np.bincount(shells, (p * q.conj()).real.ravel())[: size // 2 + 1]
        for p, q in ((a, b), (a, a), (b, b))
    )
    return cross / np.maximum(np.sqrt(own_a * own_b), np.finfo(float).tiny)


def crossing(frequencies: np.ndarray, fsc: np.ndarray, level: float) -> float | None:
    """Å at which the FSC first falls below `level`, for frequencies in 1/Å.

    It is the last shell's if the FSC never does, and None if it starts below.
    """
    below = np.flatnonzero(fsc[_FIRST_SHELL:] < level) + _FIRST_SHELL
    if len(below) == 0:
        return float(1 / frequencies[-1])
    if below[0] == _FIRST_SHELL:
        return None
    pair = [below[0], below[0] - 1]
    return float(1 / np.interp(level, fsc[pair], frequencies[pair]))
