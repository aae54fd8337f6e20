"""One average for a data set, as the template of a further round.

Each tomogram sums its picks on a common grid, about the point that picks place. It is then
matched with the sums of other tomograms alone, so no pick meets an average that holds it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_ttm.matching.full.rounds import LEAST_PICKS, Correction
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, on_grid
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.picks import Picks
from napari_ttm.template.density import resample
from napari_ttm.template.tensorial import TensorialTemplate

_MARGIN = 4  # voxels, for resampling
_LEAST_GAIN = 0.02  # of the highest; what all tomograms have lost is not restored


@dataclass(frozen=True, eq=False)
class PickSums:
    """Conditioned patches in two halves, each weighted by its tomogram's signal a.

    Attributes
    ----------
    densities : (2, n, n, n) zyx, at `voxel_size` Å.
    gains : (2, F) the sum of a² times the filter that each patch has met, at
        `spectrum.FREQUENCIES` of that grid.
    counts : (2,) of the picks.
    """

    densities: np.ndarray
    gains: np.ndarray
    counts: np.ndarray
    voxel_size: float

    @classmethod
    def of(
        cls,
        picks: Picks,
        model: Model,
        patch: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
        grid: tuple[float, int],
    ) -> PickSums:
        """Of one tomogram's picks, which `model` has found; `patch` is as in `Averages`.

        `grid` holds the common voxel size in Å, and the edge of the cube.
        """
        (voxel_size, size), template = grid, model.template
        step = voxel_size / template.voxel_size
        points = box_offsets(size).reshape(-1, 3) * step
        halves = np.arange(len(picks)) % 2
        sums = np.zeros((2, size, size, size), dtype=np.float32)
        for half, matrix, position in zip(
            halves, picks.rotations.as_matrix(), picks.positions, strict=True
        ):
            sums[half] += patch(points, matrix, position).reshape(sums.shape[1:])
        mean = _onto(template, sums.sum(axis=0) / len(picks), voxel_size)
        signal = np.sum(mean * model.normalised) / np.sum(model.density * model.normalised)
        gain = np.interp(FREQUENCIES / step, FREQUENCIES, model.gain)
        counts = np.bincount(halves, minlength=2)
        densities = _filtered(sums, max(signal, 0) * np.where(gain < 0, -1, 1))
        return cls(densities, np.outer(counts, signal**2 * np.abs(gain)), counts, voxel_size)

    def __add__(self, other: PickSums) -> PickSums:
        """The larger half joins the smaller, so that they stay level."""
        same_way = (self.counts[0] - self.counts[1]) * (other.counts[0] - other.counts[1]) > 0
        order = [1, 0] if same_way else [0, 1]
        return PickSums(
            self.densities + other.densities[order],
            self.gains + other.gains[order],
            self.counts + other.counts[order],
            self.voxel_size,
        )

    @property
    def is_enough(self) -> bool:
        """Whether the picks make a template."""
        return bool(self.counts.sum() >= LEAST_PICKS)

    def model(self, first: Model) -> Model:
        """A tomogram's `first` model, corrected by the average under its own filter."""
        step = self.voxel_size / first.template.voxel_size
        wanted = np.interp(FREQUENCIES / step, FREQUENCIES, first.gain)

        def mean(density: np.ndarray, gain: np.ndarray) -> np.ndarray:
            ratio = wanted * gain / (gain**2 + (_LEAST_GAIN * gain.max()) ** 2)
            return _onto(first.template, _filtered(density, ratio), self.voxel_size)

        halves = [mean(*half) for half in zip(self.densities, self.gains, strict=True)]
        whole = mean(self.densities.sum(axis=0), self.gains.sum(axis=0))
        return Correction(first, halves, whole).model(whole)


def common_grid(template: TensorialTemplate, voxel_size: float) -> tuple[float, int]:
    """The `grid` of `PickSums.of` that holds a template."""
    reach = (len(template.density) // 2 + np.abs(template.offset).max()) * template.voxel_size
    return voxel_size, 2 * int(reach / voxel_size + _MARGIN) + 1


def _onto(template: TensorialTemplate, cube: np.ndarray, voxel_size: float) -> np.ndarray:
    """A cube about the point that picks place, in the template's box."""
    step = template.voxel_size / voxel_size
    return resample(cube, len(cube) // 2 + template.offset * step, step, len(template.density))


def _filtered(cubes: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Under a radial gain at `FREQUENCIES`, along the last three axes."""
    shape, axes = cubes.shape[-3:], (-3, -2, -1)
    return fft.irfftn(fft.rfftn(cubes, axes=axes) * on_grid(gain, shape), shape, axes)
