"""The scores that a Gaussian background with the tomogram's spectrum would give."""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from napari_ttm.matching.decision.noise import UNKNOWN_WEDGE, NoiseModel
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, variance
from napari_ttm.numerics.grids import box_offsets, frequency_radii
from napari_ttm.numerics.splines import interpolate, spline_coefficients

_NUDGE = 0.01  # voxels or radians, for derivatives


def gaussian_background(
    normalised: np.ndarray, mask: np.ndarray, power: np.ndarray
) -> NoiseModel:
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
    return NoiseModel(
        float(np.sqrt(UNKNOWN_WEDGE * spread / (mask.sum() * variance(power)))),
        rates([interpolate(spline, points, middle + nudge) for nudge in nudges]),
        rates([interpolate(spline, points, middle, turn) for turn in turns]),
    )
