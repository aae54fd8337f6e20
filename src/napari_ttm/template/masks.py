"""Soft masks of a prepared template."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from napari_ttm.numerics.grids import box_distances, soft_step

MARGIN = 1.0
"""Voxels of solvent that a mask takes in at full weight."""
EDGE = 3.0
"""Voxels over which a mask falls to zero."""


def box_size(radius: float) -> int:
    """Edge of the odd cube that holds a mask of `radius` voxels and its soft edge."""
    return 2 * int(np.ceil(radius + EDGE)) + 1


def spherical_mask(size: int, radius: float) -> np.ndarray:
    """(n, n, n) float32: 1 within `radius` voxels of the middle, then falling to 0."""
    return soft_step(box_distances(size), radius, radius + EDGE).astype(np.float32)


def shaped_mask(inside: np.ndarray) -> np.ndarray:
    """float32 mask that follows a boolean outline, with a margin and a soft edge."""
    distances = ndimage.distance_transform_edt(~ndimage.binary_fill_holes(inside))
    return soft_step(distances, MARGIN, MARGIN + EDGE).astype(np.float32)
