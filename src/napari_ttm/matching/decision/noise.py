"""The highest score that noise alone reaches."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.polish import Probe
from napari_ttm.matching.tomogram.spectrum import on_grid, variance

_FALSE_PEAKS = 0.1  # expected above the ceiling
UNKNOWN_WEDGE = 1.2
"""On the variance; a wedge that is not modelled makes some rotations noisier."""


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The LNCC in Gaussian noise, as a smooth random field over shifts and turns.

    Attributes
    ----------
    deviation : of the score at a random pose.
    shift_rates, turn_rates : (3,) its principal roughness, per voxel and per radian.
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


def score_deviation(model: Model, power: np.ndarray) -> float:
    """Of a score in noise with this `power` at `spectrum.FREQUENCIES`, without a wedge."""
    kernel = fft.rfftn(model.normalised, model.grid)
    spread = model.crop(fft.irfftn(kernel * on_grid(power, model.grid), model.grid))
    squared = np.sum(spread * model.normalised) / (model.mask.sum() * variance(power))
    return float(np.sqrt(squared / model.dilution))


def noise_model(
    model: Model, power: np.ndarray, measured: float | None, probe: Probe
) -> NoiseModel:
    """For noise with this `power` at `spectrum.FREQUENCIES`.

    `measured` is the mean share by which scores allow for the wedge, if they do.
    """
    squared = score_deviation(model, power) ** 2
    if measured is None:
        squared *= UNKNOWN_WEDGE
    else:
        squared /= measured
    shifts, turns = (
        np.sqrt(np.maximum(np.linalg.eigvalsh(probe.curvature[part, part]), 0))
        for part in (slice(0, 3), slice(3, 6))
    )
    return NoiseModel(float(np.sqrt(squared)), shifts, turns * probe.arm)
