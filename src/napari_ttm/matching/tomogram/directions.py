"""A filter that weights each direction of Fourier space by the inverse of its noise.

Back-projection leaves less noise near the tilt axis and at low tilts. Where the signal is
the same in all measured directions, this is the matched filter. Where a reconstruction has
already weighted its tilts, it is not, so a pilot tries it on the particles before it is used.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_ttm.imaging import is_measured
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.numerics.grids import apply_along

_SMOOTHING = 0.7  # of a box's frequency steps; it halves the scatter of the measured power
_WINDOW_BLUR = 0.5  # likewise, by which a box's window spreads the power past a wedge's edge
_MOST_RATIO = 4.0  # of a direction's power to its shell's, either way, that is believed
_FINE = 4  # samples a step, on which the wedge is drawn


class DirectionWeights:
    """From the `power` of a zyx box with an even last side, on the grid of its `rfftn`.

    The power in each shell stays as it was.
    """

    def __init__(self, power: np.ndarray, tilts: Tilts | None) -> None:
        self._tilts = tilts
        opposite = np.roll(power[::-1, ::-1, -2:0:-1], (1, 1), axis=(0, 1))
        power = np.concatenate([power, opposite], axis=2)
        kz, ky, kx = np.meshgrid(*map(np.fft.fftfreq, power.shape), indexing="ij", sparse=True)
        radii = np.sqrt(kz**2 + ky**2 + kx**2) * max(power.shape)
        shells = radii.round().astype(np.intp).ravel()

        def by_shell(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            sums, totals = (np.bincount(shells, each.ravel()) for each in (values, weights))
            return np.interp(radii, np.arange(len(sums)), (sums + 1e-30) / (totals + 1e-30))

        measured = self._measured_share(power.shape)
        relative = power / by_shell(power, measured)
        smooth, coverage = (
            ndimage.gaussian_filter(each, _SMOOTHING, mode="wrap")
            for each in (relative, measured)
        )
        weights = 1 / np.clip(smooth / (coverage + 1e-3), 1 / _MOST_RATIO, _MOST_RATIO)
        # The power of a measured frequency is about 1 / weight, and gets the weight twice.
        weights /= np.sqrt(by_shell(weights * measured, relative))
        self._weights = weights.astype(np.float32)

    def _measured_share(self, shape: Sequence[int]) -> np.ndarray:
        """Of each frequency of a box's `fftn`, as the box's window blurs the wedge."""
        if self._tilts is None:
            return np.ones(shape)
        along = 1 if self._tilts.axis == "y" else 2
        kz, across = (np.fft.fftfreq(_FINE * shape[axis]) for axis in (0, 3 - along))
        wedge = is_measured(across, kz[:, None], self._tilts[:2]).astype(float)
        blurred = ndimage.gaussian_filter(wedge, _FINE * _WINDOW_BLUR, mode="wrap")
        return np.broadcast_to(np.expand_dims(blurred[::_FINE, ::_FINE], along), shape)

    def at(self, kz: np.ndarray, ky: np.ndarray, kx: np.ndarray) -> np.ndarray:
        """At `Fourier.frequencies`, in cycles a voxel; 0 in the missing wedge."""
        values = self._weights
        for axis, (frequencies, side) in enumerate(
            zip((kz, ky, kx), values.shape, strict=True)
        ):
            lags = (side * frequencies.reshape(-1, 1) - np.arange(side) + side / 2) % side
            hats = np.maximum(1 - np.abs(lags - side / 2), 0).astype(np.float32)
            values = apply_along(values, hats, axis)
        values = values.reshape(kz.size, len(ky), -1, kx.size).transpose(3, 1, 0, 2)
        return values if self._tilts is None else values * self._tilts.measure(kz, ky, kx)
