"""Find the slab, perhaps tilted, that holds a tomogram's specimen."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage

from napari_ttm.errors import InputError
from napari_ttm.volume import Volume

_VOXEL = 40.0  # Å; at this scale a cell has texture, and ice has little
_MOST_COLUMNS = 24  # along x and along y; a plane needs no more
_STEEPEST = 0.6  # about 30°
_MARGIN = 100.0  # Å; a particle lost costs more than some ice searched
_MOST_OF_IT = 0.95  # a mask that holds more saves nothing
_LEAST_RATIO = 1.1  # of the texture's power inside the slab to that outside


def propose_slab(tomogram: Volume, checkpoint: Callable[[], None]) -> tuple[np.ndarray, int]:
    """A zyx uint8 mask between two parallel planes, and the voxels a side of its voxel.

    The planes are those across which the local power of coarse texture changes most.
    """
    binning = int(np.clip(round(_VOXEL / (tomogram.voxel_size or 10)), 1, min(tomogram.shape)))
    power = _texture_power(_binned(tomogram, binning, checkpoint))
    stride = -(-max(power.shape[1:]) // _MOST_COLUMNS)
    columns = ndimage.uniform_filter(power, (1, stride, stride))[:, ::stride, ::stride]
    values = np.log(columns + 1e-6 * power.mean() + 1e-30).ravel()
    z, y, x = np.indices(columns.shape).reshape(3, -1) * np.array([[1], [stride], [stride]])

    def fit(slopes: np.ndarray) -> tuple[float, float, float, float]:
        checkpoint()
        return _best_interval(z - slopes[0] * y - slopes[1] * x, values)

    slopes = np.zeros(2)
    for reach in (_STEEPEST, _STEEPEST / 6):
        steps = np.array(list(product(np.linspace(-reach, reach, 13), repeat=2)))
        slopes = max(slopes + steps, key=lambda trial: fit(trial)[0])
    _, low, high, rise = fit(slopes)
    margin = _MARGIN / (binning * (tomogram.voxel_size or 10))
    z, y, x = np.ogrid[tuple(slice(-(-length // binning)) for length in tomogram.shape)]
    height = z - slopes[0] * y - slopes[1] * x
    inside = (height >= low - margin) & (height <= high + margin)
    if rise < np.log(_LEAST_RATIO) or inside.mean() > _MOST_OF_IT:
        raise InputError(
            "No slab stands out in this tomogram; search all of it, or a z range.", "mask"
        )
    return inside.astype(np.uint8), binning


def _binned(tomogram: Volume, binning: int, checkpoint: Callable[[], None]) -> np.ndarray:
    nz, ny, nx = (length // binning for length in tomogram.shape)
    binned = np.empty((nz, ny, nx), dtype=np.float64)
    for z in range(nz):
        checkpoint()
        slab = tomogram.data[z * binning : (z + 1) * binning, : ny * binning, : nx * binning]
        plane = np.asarray(slab).mean(axis=0, dtype=np.float64)
        binned[z] = plane.reshape(ny, binning, nx, binning).mean(axis=(1, 3))
    return np.nan_to_num(binned, nan=np.nanmedian(binned), posinf=0, neginf=0)


def _texture_power(binned: np.ndarray) -> np.ndarray:
    """Clipped, so that gold and its streaks count for no more than a membrane."""
    power = (binned - ndimage.gaussian_filter(binned, (0, 2, 2))) ** 2
    return np.minimum(power, np.percentile(power, 98))


def _best_interval(
    heights: np.ndarray, values: np.ndarray
) -> tuple[float, float, float, float]:
    """The interval of heights whose higher mean explains most of the values' variance.

    Returns that variance, the two ends, and the mean inside less the mean outside.
    """
    bottom = heights.min()
    bins = (heights - bottom).round().astype(int)
    counts, sums = (
        np.cumsum(np.append(0, np.bincount(bins, weights)))
        for weights in (None, values - values.mean())
    )
    inside, total = counts - counts[:, None], sums - sums[:, None]
    spread = np.maximum(inside * (len(values) - inside), 1) / len(values)
    explained = np.where((inside > 0) & (total > 0), total**2 / spread, 0)
    best = np.unravel_index(explained.argmax(), explained.shape)
    low, high = bottom + np.array(best) - 0.5
    return explained[best], low, high, total[best] / spread[best]
