"""Local maxima of a map."""

from __future__ import annotations

import numpy as np

from napari_ttm.numerics.compiled import compiled
from napari_ttm.volume import Region


def find_peaks(
    values: np.ndarray, core: Region, step: int = 1, above: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Maxima over 26 neighbours that are `above` a level, highest first.

    `values` is a zyx map on every `step`-th voxel, and reaches beyond `core`. Returns
    (N, 3) xyz voxels within `core`, counted in whole voxels, and (N,) heights.
    """
    first = np.array([part.start for part in core])
    stop = np.array([part.stop for part in core])
    low = np.maximum(first // step, 1)
    high = np.minimum(-(-stop // step), np.array(values.shape) - 1)
    peaks = _local_maxima(values, low, high, np.float32(above))
    heights = values[tuple(peaks.T)]
    voxels = peaks * float(step)
    if step > 1:
        for axis, unit in enumerate(np.eye(3, dtype=np.intp)):
            before, after = (values[tuple((peaks - unit).T)], values[tuple((peaks + unit).T)])
            curvature = np.maximum(2 * heights - before - after, 1e-20)
            voxels[:, axis] += step * (after - before) / (2 * curvature)
    order = np.argsort(-heights, kind="stable")
    return voxels.round().astype(np.intp)[order, ::-1], heights[order]


@compiled
def _local_maxima(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, above: np.float32
) -> np.ndarray:
    """(N, 3) zyx indices. Of equal neighbours the last counts."""
    found = np.empty((values.size // 8 + 1, 3), dtype=np.int32)
    count = 0
    for z in range(low[0], high[0]):
        for y in range(low[1], high[1]):
            row = values[z, y]
            for x in range(low[2], high[2]):
                value = row[x]
                if value > above and (value >= row[x - 1]) & (value > row[x + 1]):
                    for other in range(27):
                        at = (z + other // 9 - 1, y + other // 3 % 3 - 1, x + other % 3 - 1)
                        if values[at] > value or (other > 13 and values[at] == value):
                            break
                    else:
                        found[count, 0], found[count, 1], found[count, 2] = z, y, x
                        count += 1
    return found[:count]
