"""The Frobenius map as a heat map over a slice."""

from __future__ import annotations

from typing import Any

import numpy as np

from napari_ttm.plugin.model.display.geometry import RING_REACH
from napari_ttm.plugin.model.lazy_array import LazyArray, slab_of, split_key

HEAT = np.array(
    [
        [0.25, 0.05, 0.55, 0.0],
        [0.6, 0.1, 0.55, 0.45],
        [0.92, 0.25, 0.2, 0.62],
        [1.0, 0.65, 0.05, 0.75],
        [1.0, 1.0, 0.65, 0.88],
    ]
)
"""RGBA at even steps from the level to the top. Below the level, the map is clear."""
_SAMPLES = 200_000
_LEVEL, _TOP = 88, 99.98  # centiles of the searched voxels; about a third of a slice is tinted


class HeatMap(LazyArray):
    """A slice of it holds the highest values as far off as rings are drawn.

    So every ring in sight has its peak, though a peak is only a few voxels deep.

    Attributes
    ----------
    values : the zyx map itself; zero where nothing was searched.
    top : the value that gets the hottest colour; 0 while the map is blank.
    """

    def __init__(self, values: Any, radius: float) -> None:
        super().__init__(values.shape, np.float32)
        self.values, self._half = values, int(RING_REACH * radius)
        stride = max(round((self.size / _SAMPLES) ** (1 / 3)), 1)
        some = np.asarray(values[::stride, ::stride, ::stride])
        some = some[some > 0]
        self._level, self.top = map(
            float, np.percentile(some if some.size else 0, [_LEVEL, _TOP])
        )

    def limits(self, level: float | None) -> tuple[float, float]:
        """The values at the two ends of `HEAT`. `level` is a share of `top`; None suits."""
        top = self.top or 1.0
        return min(self._level if level is None else level * top, 0.98 * top), top

    def __getitem__(self, key: Any) -> np.ndarray:
        if (sliced := split_key(key)) is None:
            return np.asarray(self.values[key])
        axis, index, within = sliced
        return slab_of(self.values, axis, index % self.shape[axis], self._half).max(axis)[
            within
        ]
