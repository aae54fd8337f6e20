"""A tomogram as the eye needs it: averaged over a slab, and low-passed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_ttm.volume import Volume

_SIGMA_PER_PERIOD = np.sqrt(2 * np.log(2)) / (2 * np.pi)  # a Gaussian that halves the period


@dataclass(frozen=True)
class DisplayFilter:
    """Å: the slab's thickness, and the period whose amplitude is halved. 0 is off."""

    slab: float
    low_pass: float

    @classmethod
    def suiting(cls, diameter: float) -> DisplayFilter:
        """For a mask of this diameter, Å: what is smaller than the particle's core goes."""
        core = float(round(diameter / 2, -1))
        return cls(core, core)

    def half_slab(self, voxel_size: float) -> int:
        """Slices to either side of the middle one."""
        return int(self.slab / voxel_size / 2)

    def smooth(self, image: np.ndarray, voxel_size: float) -> np.ndarray:
        """Low-pass an image."""
        sigma = _SIGMA_PER_PERIOD * self.low_pass / voxel_size
        return ndimage.gaussian_filter(image, sigma, truncate=3)


class SlabView:
    """A lazy zyx array. A slice along any axis is filtered when it is asked for.

    Values are deviations of the middle slab, so that one contrast suits every tomogram.
    """

    ndim = 3
    dtype = np.dtype(np.float32)

    def __init__(self, tomogram: Volume, display_filter: DisplayFilter) -> None:
        self.tomogram, self.display_filter = tomogram, display_filter
        self.shape = tomogram.shape
        self.size = int(np.prod(self.shape))
        self._voxel_size = tomogram.voxel_size or 1.0
        middle = np.asarray(tomogram.data[self.shape[0] // 2], dtype=np.float32)[::3, ::3]
        finite = middle[np.isfinite(middle)]
        self._level = float(np.median(finite)) if finite.size else 0.0
        slab = self._filtered(0, self.shape[0] // 2)[::3, ::3]
        low, self._middle, high = np.percentile(slab, [2.3, 50, 97.7]).tolist()
        self._deviation = (high - low) / 4 or float(slab.std()) or 1.0

    def __getitem__(self, key: Any) -> np.ndarray:
        key = list(key) if isinstance(key, tuple) else [key]
        for axis, index in enumerate(key):
            if isinstance(index, int | np.integer):
                image = self._filtered(axis, int(index) % self.shape[axis])
                image = image[tuple(key[:axis] + key[axis + 1 :])]
                return (image - self._middle) / self._deviation
        slices = range(self.shape[0])[key[0]]
        return np.stack([self[(z, *key[1:])] for z in slices])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)

    def _filtered(self, axis: int, index: int) -> np.ndarray:
        half = self.display_filter.half_slab(self._voxel_size)
        key = (*[slice(None)] * axis, slice(max(index - half, 0), index + half + 1))
        with np.errstate(invalid="ignore", over="ignore"):
            image = np.asarray(self.tomogram.data[key]).mean(axis=axis, dtype=np.float32)
            image -= self._level
        image[~np.isfinite(image)] = 0
        return self.display_filter.smooth(image, self._voxel_size)
