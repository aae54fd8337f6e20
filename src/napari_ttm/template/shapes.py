"""Simple solids as templates: odd zyx cubes about their middle voxel; sizes in voxels."""

from __future__ import annotations

import numpy as np

from napari_ttm.numerics.grids import box_distances, soft_step


def sphere(diameter: float) -> np.ndarray:
    """A ball."""
    return _solid(box_distances(_box(diameter)) - diameter / 2)


def cylinder(diameter: float, length: float) -> np.ndarray:
    """A rod along z."""
    size = _box(np.hypot(diameter, length))
    z, y, x = (axis - size // 2 for axis in np.ogrid[:size, :size, :size])
    return _solid(np.maximum(np.hypot(x, y) - diameter / 2, np.abs(z) - length / 2))


def _box(extent: float) -> int:
    return 2 * int(extent / 2 + 3) + 1


def _solid(outside: np.ndarray) -> np.ndarray:
    return soft_step(outside, -1.2, 1.2).astype(np.float32)
