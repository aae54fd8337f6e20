"""Split the template of a lattice into the parts that tell different things."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_ttm.matching.assemblies.motions import apply
from napari_ttm.numerics.grids import box_offsets, frequency_axes

_FIRST_ORDER = 1.6  # the filter keeps 97% of a hexagonal lattice's first order
_PATTERNED = 0.1  # of the pattern's highest variance; a depth with less is only a layer


class Parts(NamedTuple):
    """zyx cubes on the template's grid.

    Attributes
    ----------
    pattern : the density without the layers that are even along the lattice.
    protein : from 0 to 1, the depths that have a pattern; this leaves out a membrane.
    cell : from 0 to 1, the column that is nearer the central subunit than any neighbour.
    """

    pattern: np.ndarray
    protein: np.ndarray
    cell: np.ndarray


def split(density: np.ndarray, frame: np.ndarray, steps: np.ndarray) -> Parts:
    """`frame` and `steps` are as in `Repeat`, but in voxels from the cube's middle."""
    size, shifts = len(density), steps[:, :2, 3]
    points = apply(np.linalg.inv(frame), box_offsets(size))
    lengths = np.linalg.norm(shifts, axis=1)
    beyond = (points[..., :2] @ (shifts.T / lengths) - lengths / 2).max(axis=-1)
    cell = np.clip(0.5 - beyond, 0, 1)

    grid = (fft.next_fast_len(size + 8, real=True),) * 3
    (kz, ky, kx), (x, y, z) = frequency_axes(grid), frame[:3, 2]
    in_plane = kx**2 + ky**2 + kz**2 - (x * kx + y * ky + z * kz) ** 2
    gain = 1 - np.exp(-in_plane * (_FIRST_ORDER * lengths.mean()) ** 2)
    pattern = fft.irfftn(fft.rfftn(density, grid) * gain, grid)[:size, :size, :size]

    depths = points[..., 2] - points[..., 2].min()
    variances = np.bincount(depths.round().astype(int).ravel(), (cell * pattern**2).ravel())
    first, last = np.flatnonzero(variances > _PATTERNED * variances.max())[[0, -1]]
    rows = np.arange(len(variances))
    profile = ndimage.gaussian_filter1d(1.0 * (rows >= first - 1) * (rows <= last + 1), 0.7)
    return Parts(pattern, np.interp(depths, rows, profile), cell)
