"""The scores that a Gaussian background with the tomogram's spectrum would give."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, variance
from napari_ttm.numerics.grids import box_offsets, frequency_radii
from napari_ttm.numerics.splines import interpolate, spline_coefficients

_WEDGE = 1.2  # on the variance; a wedge that is not modelled makes some rotations noisier
_FALSE_PEAKS = 0.1  # expected above the ceiling
_NUDGE = 0.01  # voxels or radians, for derivatives


@dataclass(frozen=True, eq=False)
class Background:
    """The LNCC as a smooth random field over shifts and turns.

    Attributes
    ----------
    deviation : of the score at a random pose.
    shift_rates, turn_rates : (3,) the field's principal roughness, per voxel and radian.
    """

    deviation: float
    shift_rates: np.ndarray
    turn_rates: np.ndarray

    def ceiling(self, voxels: float) -> float:
        """The score that noise passes in one search in ten of this many voxels.

        It counts the field's maxima by Adler's formula. A turn that changes nothing,
        as a cylinder's spin, adds none.
        """
        level = 6.0  # in deviations
        for _ in range(8):
            per_unit = level / np.sqrt(2 * np.pi)
            places = max(voxels * np.prod(self.shift_rates * per_unit), 1)
            turns = np.maximum(np.cbrt(8 * np.pi**2) * self.turn_rates * per_unit, 1)
            count = places * turns.prod() / (2 * np.pi * per_unit * _FALSE_PEAKS)
            level = np.sqrt(2 * np.log(max(count, 2)))
        # A correlation cannot pass 1, so its tail is shorter than a Gaussian's.
        return float(np.sqrt(1 - np.exp(-((level * self.deviation) ** 2))))


def gaussian_background(
    normalised: np.ndarray, mask: np.ndarray, power: np.ndarray
) -> Background:
    """For the paper's t' and m, odd zyx cubes, and the image's power at `FREQUENCIES`."""
    grid = (fft.next_fast_len(len(mask) * 3 // 2, real=True),) * 3
    radii = frequency_radii(grid)
    # Means over the half spectrum of `rfftn`, in which most frequencies stand for two.
    shares = np.where(np.arange(radii.shape[2]) % (grid[2] / 2), 2, 1) / np.prod(grid)
    weights = shares * np.interp(radii, FREQUENCIES, power)
    kernel = fft.rfftn(normalised, grid)
    spread = float(np.sum(weights * np.abs(kernel) ** 2))

    spline, points = spline_coefficients(np.pad(normalised, 2)), box_offsets(len(mask))
    middle, points = np.full(3, float(len(spline) // 2)), points.reshape(-1, 3)

    def rates(moved: list[np.ndarray]) -> np.ndarray:
        changes = np.array([fft.rfftn(m.reshape(mask.shape), grid) - kernel for m in moved])
        rows = (changes * np.sqrt(weights / spread) / _NUDGE).reshape(3, -1)
        return np.sqrt(np.maximum(np.linalg.eigvalsh((rows @ rows.conj().T).real), 0))

    nudges = _NUDGE * np.eye(3)
    turns = Rotation.from_rotvec(nudges).as_matrix()
    return Background(
        float(np.sqrt(_WEDGE * spread / (mask.sum() * variance(power)))),
        rates([interpolate(spline, points, middle + nudge) for nudge in nudges]),
        rates([interpolate(spline, points, middle, turn) for turn in turns]),
    )
