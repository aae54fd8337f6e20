"""A tomogram as the eye needs it: averaged over a slab, with its noise damped."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_ttm.plugin.model.lazy_array import LazyArray, slab_of, split_key
from napari_ttm.volume import Volume

_SIGMA_PER_PERIOD = np.sqrt(2 * np.log(2)) / (2 * np.pi)  # a Gaussian that halves the period
_FINEST = 0.25  # of the low pass; still finer detail is all noise
_TEXTURE = 0.33  # by eye: membranes keep both leaflets, and faint ribosomes stay plain


@dataclass(frozen=True)
class DisplayFilter:
    """Shapes of the particle's size come through whole, and finer texture in part.

    Attributes
    ----------
    slab : Å, the thickness that is averaged; 0 is off.
    low_pass : Å, the period whose amplitude a Gaussian halves; 0 is off.
    texture : the share of the finer detail that is kept all the same.
    """

    slab: float
    low_pass: float
    texture: float = 0.0

    @classmethod
    def suiting(cls, diameter: float) -> DisplayFilter:
        """For a mask of this diameter, Å. The particle's core is about half as wide."""
        return cls(float(round(0.4 * diameter, -1)), float(round(diameter / 2, -1)), _TEXTURE)

    def half_slab(self, voxel_size: float) -> int:
        """Slices to either side of the middle one."""
        return int(self.slab / voxel_size / 2)

    def smooth(self, image: np.ndarray, voxel_size: float) -> np.ndarray:
        """Filter an image."""
        sigma = _SIGMA_PER_PERIOD * self.low_pass / voxel_size
        if not (sigma and self.texture):
            return ndimage.gaussian_filter(image, sigma, truncate=3)
        fine = ndimage.gaussian_filter(image, _FINEST * sigma, truncate=2.5)
        coarse = _blurred(fine, sigma * np.sqrt(1 - _FINEST**2))
        return coarse + self.texture * (fine - coarse)


RAW = DisplayFilter(0, 0)


def _blurred(image: np.ndarray, sigma: float) -> np.ndarray:
    """Nearly a Gaussian blur; a wide one is made on every other pixel, which is faster."""
    if sigma < 2:
        return ndimage.gaussian_filter(image, sigma, truncate=3)
    even = np.pad(image, [(0, length % 2) for length in image.shape], mode="edge")
    pairs = even[::2] + even[1::2]
    binned = (pairs[:, ::2] + pairs[:, 1::2]) / 4
    small = ndimage.gaussian_filter(binned, np.sqrt(sigma**2 - 1) / 2, truncate=3)
    for axis in (1, 0):  # linear interpolation, a quarter of a large pixel to either side
        lines = np.moveaxis(np.pad(small, [(1 - axis,) * 2, (axis,) * 2], "edge"), axis, 0)
        small = np.repeat(0.75 * small, 2, axis=axis)
        np.moveaxis(small, axis, 0)[::2] += 0.25 * lines[:-2]
        np.moveaxis(small, axis, 0)[1::2] += 0.25 * lines[2:]
    return small[: image.shape[0], : image.shape[1]]


class SlabView(LazyArray):
    """A lazy zyx array. A slice along any axis is filtered when it is asked for.

    Values are deviations of the middle slab, so that one contrast suits every tomogram.
    """

    def __init__(self, tomogram: Volume, display_filter: DisplayFilter) -> None:
        self.tomogram, self.display_filter = tomogram, display_filter
        super().__init__(tomogram.shape, np.float32)
        self._voxel_size = tomogram.voxel_size or 1.0
        middle = np.asarray(tomogram.data[self.shape[0] // 2], dtype=np.float32)[::3, ::3]
        finite = middle[np.isfinite(middle)]
        self._level = float(np.median(finite)) if finite.size else 0.0
        slab = self._filtered(0, self.shape[0] // 2)[::3, ::3]
        low, self._middle, high = np.percentile(slab, [2.3, 50, 97.7]).tolist()
        self._deviation = (high - low) / 4 or float(slab.std()) or 1.0

    def __getitem__(self, key: Any) -> np.ndarray:
        if sliced := split_key(key):
            axis, index, within = sliced
            image = self._filtered(axis, index % self.shape[axis])[within]
            return (image - self._middle) / self._deviation
        first, *rest = key if isinstance(key, tuple) else (key,)
        return np.stack([self[(z, *rest)] for z in np.arange(self.shape[0])[first]])

    def _filtered(self, axis: int, index: int) -> np.ndarray:
        half = self.display_filter.half_slab(self._voxel_size)
        with np.errstate(invalid="ignore", over="ignore"):
            image = slab_of(self.tomogram.data, axis, index, half).mean(
                axis=axis, dtype=np.float32
            )
            image -= self._level
        image[~np.isfinite(image)] = 0
        return self.display_filter.smooth(image, self._voxel_size)
