"""Whiten and band-pass a tomogram, for the method "full"."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from napari_ttm.imaging import contrast_transfer
from napari_ttm.matching.tomogram.blocks import Block, fast_length
from napari_ttm.matching.tomogram.directions import DirectionWeights
from napari_ttm.matching.tomogram.missing_wedge import settle_tilts
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.spectrum import (
    DEFAULT_CUTOFF,
    FREQUENCIES,
    at_radii,
    conditioning_filter,
    measure_spectrum,
)
from napari_ttm.numerics.fourier import Fourier, fourier_for
from napari_ttm.numerics.splines import spline_response
from napari_ttm.settings import Settings
from napari_ttm.volume import Shape, Volume

_LEAST_BACKGROUND_SIGMA = 10.0


class Conditioning:
    """What is known of a tomogram on its working grid, before any template is sought.

    `radius` is that of the largest template, in working voxels.

    Attributes
    ----------
    reader : gives the working grid.
    voxel_size : of that grid, Å.
    spectrum : of what the reader gives.
    tilts : those that are modelled, if any.
    widest : the band that holds all the detail that may be used.
    notes : sentences for the user.
    """

    def __init__(self, tomogram: Volume, binning: float, radius: float, settings: Settings):
        assert tomogram.voxel_size is not None
        self.settings = settings
        self.voxel_size = tomogram.voxel_size * binning
        self.reader = Reader(tomogram, binning, max(radius, _LEAST_BACKGROUND_SIGMA))
        self.spectrum = measure_spectrum(self.reader)
        self.tilts, self.notes = settle_tilts(self.spectrum.directional, settings)
        low_pass = settings.low_pass
        cutoff = min(self.voxel_size / low_pass, 0.5) if low_pass else DEFAULT_CUTOFF
        self.widest = Band(self, cutoff)

    @cached_property
    def directions(self) -> DirectionWeights:
        """The weights that this tomogram's noise calls for."""
        return DirectionWeights(self.spectrum.directional, self.tilts)

    def transform(
        self, corner: Sequence[int], shape: Shape, bands: Sequence[Band]
    ) -> tuple[Fourier, np.ndarray]:
        """The spectrum of a window, as far as these bands will filter it; zyx arguments.

        Each side must be a `fast_length`.
        """
        fourier = fourier_for(tuple(shape), max(band.highest for band in bands))
        return fourier, fourier.forward(self.reader.read(corner, shape))

    def window(self, corner: Sequence[int], shape: Shape, band: Band, sign: int) -> np.ndarray:
        """Conditioned spline coefficients, times `sign`; the arguments are `transform`'s."""
        fourier, spectrum = self.transform(corner, shape, [band])
        return fourier.inverse(spectrum, band.filter(fourier, sign))

    def window_about(
        self, point: np.ndarray, reach: int, band: Band, sign: int
    ) -> tuple[np.ndarray, Block]:
        """The `window` to `reach` voxels from an xyz point."""
        side = fast_length(2 * reach)
        x, y, z = (point.round().astype(int) - side // 2).tolist()
        block = Block((z, y, x), (side, side, side), (slice(0), slice(0), slice(0)))
        return self.window(block.corner, block.shape, band, sign), block


class Band:
    """The tomogram, whitened and low-passed at `cutoff` cycles a voxel, with variance 1.

    With a `direction_gain` over 1, directions are weighted by their noise, which raises a
    particle's signal by that factor.

    Attributes
    ----------
    highest : the frequency from which nothing passes.
    gain : the filter's radial part, at `spectrum.FREQUENCIES`.
    power : of that tomogram, at `spectrum.FREQUENCIES`.
    template_gain : the same filter with the CTF, for a template.
    """

    def __init__(
        self, conditioning: Conditioning, cutoff: float, direction_gain: float = 1.0
    ) -> None:
        settings, voxel_size = conditioning.settings, conditioning.voxel_size
        self.cutoff, self.direction_gain = cutoff, direction_gain
        self._directions = conditioning.directions if direction_gain > 1 else None
        self.gain = conditioning_filter(conditioning.spectrum, settings, voxel_size, cutoff)
        self.highest = float(FREQUENCIES[np.flatnonzero(self.gain)[-1] + 1])
        self.power = conditioning.spectrum.power * self.gain**2
        self.template_gain = (
            self.gain
            * conditioning.reader.response(FREQUENCIES)
            * contrast_transfer(FREQUENCIES / voxel_size, settings)
        )
        self.filter = lru_cache(4)(self._filter)

    def gain_at(self, fourier: Fourier, step: int = 1) -> np.ndarray:
        """The whole filter, at the frequencies of a grid of every `step`-th voxel."""
        gain = at_radii(self.gain, fourier.radii / step)
        if self._directions is not None:
            gain *= self._directions.at(*(k / step for k in fourier.frequencies))
        return gain

    def _filter(self, fourier: Fourier, sign: int) -> np.ndarray:
        """The gain from a window's spectrum to that of its conditioned spline coefficients."""
        gain = fourier.gain(self.gain_at(fourier))
        kz, ky, kx = fourier.frequencies
        gain /= spline_response(kz) * spline_response(ky)
        gain /= sign * spline_response(kx)
        return gain
