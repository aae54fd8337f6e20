"""The template as the conditioned tomogram shows it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import fft

from napari_ttm.matching.tomogram.spectrum import DEFAULT_CUTOFF, on_grid
from napari_ttm.numerics.grids import box_offsets, frequency_axes
from napari_ttm.numerics.lanes import MOST_WIDTH
from napari_ttm.numerics.splines import spline_response
from napari_ttm.template.density import resample
from napari_ttm.template.normalisation import normalise
from napari_ttm.template.tensorial import TensorialTemplate

_LEAST_WEIGHT = 0.08  # of the mask; its outermost points cost much, and add little
_PADDING = 8  # voxels, for the tails of the filters


class Model:
    """A template under the radial `gain` (at `spectrum.FREQUENCIES`) that it has met.

    `cutoff` is that of the low pass, in cycles a voxel. Arrays are zyx cubes with the
    template's size. A score counts what the template leaves unexplained `dilution` times,
    so that it keeps its scale under a filter or on a grid that holds less of the noise.
    """

    def __init__(
        self,
        template: TensorialTemplate,
        gain: np.ndarray,
        cutoff: float,
        dilution: float = 1.0,
    ) -> None:
        self.template, self.dilution = template, dilution
        self.size = len(template.density)
        self.mask = template.envelope
        self.gain, self.cutoff = gain, cutoff
        self.grid = (fft.next_fast_len(self.size + 2 * _PADDING, real=True),) * 3
        self._spectrum = fft.rfftn(template.density, self.grid) * on_grid(gain, self.grid)
        self.density = self.filtered(1.0)

    def shrunk(self, factor: float) -> Model:
        """The model of a particle that is `factor` times smaller, in the same box."""
        middle = np.full(3, self.size // 2)
        density, envelope = (
            resample(cube, middle, factor, self.size)
            for cube in (self.template.density, self.mask)
        )
        smaller = replace(self.template, density=density, envelope=np.clip(envelope, 0, 1))
        return Model(smaller, self.gain, self.cutoff, self.dilution)

    def filtered(self, factor: np.ndarray | float) -> np.ndarray:
        """The density with its spectrum, on `grid`, multiplied by `factor`."""
        return self.crop(fft.irfftn(self._spectrum * factor, self.grid))

    def crop(self, padded: np.ndarray) -> np.ndarray:
        """The template's box in an array on `grid`."""
        return padded[: self.size, : self.size, : self.size]

    def gradient(self, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """(n, n, n, 3) xyz derivatives of `filtered(factor)`, per voxel."""
        slopes = [2j * np.pi * k * factor for k in frequency_axes(self.grid)[::-1]]
        return np.stack([self.filtered(slope) for slope in slopes], axis=-1)

    @cached_property
    def normalised(self) -> np.ndarray:
        """The density, masked and normalised."""
        return normalise(self.density, self.mask)

    @cached_property
    def lattice(self) -> np.ndarray:
        """Which voxels a sum over the box needs.

        The product of two images that end at 0.35 cycles a voxel has the same sum on
        the body-centred lattice, the quarter of the voxels that are all even or all odd.
        """
        if self.cutoff > DEFAULT_CUTOFF:
            return np.ones((self.size,) * 3, dtype=bool)
        parities = box_offsets(self.size) % 2
        return parities.min(axis=-1) == parities.max(axis=-1)

    @cached_property
    def chosen(self) -> np.ndarray:
        """Which voxels a score uses: those of the lattice that lie under the mask.

        Their number is a multiple of `MOST_WIDTH`.
        """
        chosen = self.lattice & (self.mask > _LEAST_WEIGHT * self.mask.max())
        lightest = np.flatnonzero(chosen)[np.argsort(self.mask[chosen], kind="stable")]
        chosen.flat[lightest[: len(lightest) % MOST_WIDTH]] = False
        return chosen

    @cached_property
    def points(self) -> np.ndarray:
        """(P, 3) xyz offsets of the `chosen` voxels from the middle."""
        return box_offsets(self.size)[self.chosen].astype(float)

    @cached_property
    def spline_kernel(self) -> np.ndarray:
        """`normalised`, smoothed for patches that hold spline coefficients."""
        spectrum = fft.rfftn(self.normalised, self.grid)
        for frequencies in frequency_axes(self.grid):
            spectrum *= spline_response(frequencies)
        return self.crop(fft.irfftn(spectrum, self.grid))

    @cached_property
    def energy(self) -> np.ndarray:
        """The share of a perfect score that each frequency of `rfftn` on `grid` adds."""
        masked = fft.rfftn(self.normalised, self.grid)
        shares = np.real(masked * self._spectrum.conj())
        shares[:, :, 1:] *= 2  # for the half that rfftn leaves out
        shares[0, 0, 0] = 0
        return shares / shares.sum()
