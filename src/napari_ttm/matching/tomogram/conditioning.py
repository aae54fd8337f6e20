"""Whiten and band-pass a tomogram, for the method "full"."""

from __future__ import annotations

from collections.abc import Sequence
from threading import Lock

import numpy as np
from scipy import fft

from napari_ttm.imaging import contrast_transfer
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.missing_wedge import settle_tilts
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.spectrum import (
    DEFAULT_CUTOFF,
    FREQUENCIES,
    conditioning_filter,
    measure_spectrum,
    on_grid,
)
from napari_ttm.numerics.band_limited import forward_transform, inverse_transform
from napari_ttm.numerics.grids import frequency_axes
from napari_ttm.numerics.splines import spline_response
from napari_ttm.settings import Settings
from napari_ttm.template.build import build_template
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Shape, Volume

_LARGEST_RADIUS = 26  # voxels; a larger template is matched on a binned grid
_LEAST_BACKGROUND_SIGMA = 10.0


def binning_for(tomogram: Volume, template: TensorialTemplate, settings: Settings) -> int:
    """How many of the tomogram's voxels, on each axis, make one of the working grid."""
    binning = int(np.ceil(template.radius / _LARGEST_RADIUS))
    if settings.low_pass is not None:
        binning = min(binning, int(DEFAULT_CUTOFF * settings.low_pass / template.voxel_size))
    return max(min(binning, min(tomogram.shape) // 4), 1)


def condition(
    tomogram: Volume, templates: Sequence[TensorialTemplate], settings: Settings
) -> tuple[Conditioning, list[TensorialTemplate]]:
    """For templates that need one binning; they come back on the working grid."""
    binning = binning_for(tomogram, templates[0], settings)
    working = [build_template(own, own.voxel_size * binning) for own in templates]
    return Conditioning(
        tomogram, binning, max(own.radius for own in working), settings
    ), working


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

    def __init__(self, tomogram: Volume, binning: int, radius: float, settings: Settings):
        assert tomogram.voxel_size is not None
        self.settings = settings
        self.voxel_size = tomogram.voxel_size * binning
        self.reader = Reader(tomogram, binning, max(radius, _LEAST_BACKGROUND_SIGMA))
        self.spectrum = measure_spectrum(self.reader)
        self.tilts, self.notes = settle_tilts(self.spectrum.directional, settings)
        low_pass = settings.low_pass
        cutoff = min(self.voxel_size / low_pass, 0.5) if low_pass else DEFAULT_CUTOFF
        self.widest = Band(self, cutoff)

    def transform(
        self, corner: Sequence[int], shape: Shape, bands: Sequence[Band]
    ) -> np.ndarray:
        """`rfftn` of a window, as far as these bands will filter it; zyx arguments."""
        highest = max(band.highest for band in bands)
        return forward_transform(self.reader.read(corner, shape), highest)

    def window_about(
        self, point: np.ndarray, reach: int, band: Band, sign: int
    ) -> tuple[np.ndarray, Block]:
        """Conditioned spline coefficients to `reach` voxels from an xyz point, times `sign`."""
        half = fft.next_fast_len(reach, real=True)
        x, y, z = (point.round().astype(int) - half).tolist()
        side = 2 * half
        block = Block((z, y, x), (side, side, side), (slice(0), slice(0), slice(0)))
        spectrum = self.transform(block.corner, block.shape, [band])
        spectrum *= band.filter(block.shape, sign)
        return inverse_transform(spectrum, block.shape, band.highest), block


class Band:
    """The tomogram, whitened and low-passed at `cutoff` cycles a voxel, with variance 1.

    Attributes
    ----------
    highest : the frequency from which nothing passes.
    power : of that tomogram, at `spectrum.FREQUENCIES`.
    template_gain : the same filter with the CTF, for a template.
    """

    def __init__(self, conditioning: Conditioning, cutoff: float) -> None:
        settings, voxel_size = conditioning.settings, conditioning.voxel_size
        self.cutoff = cutoff
        self._gain = conditioning_filter(conditioning.spectrum, settings, voxel_size, cutoff)
        self.highest = float(FREQUENCIES[np.flatnonzero(self._gain)[-1] + 1])
        self.power = conditioning.spectrum.power * self._gain**2
        self.template_gain = (
            self._gain
            * conditioning.reader.response(FREQUENCIES)
            * contrast_transfer(FREQUENCIES / voxel_size, settings)
        )
        self._filters: dict[tuple[Shape, int], np.ndarray] = {}
        self._lock = Lock()

    def filter(self, shape: Shape, sign: int) -> np.ndarray:
        """The gain from a window's `rfftn` to that of its conditioned spline coefficients."""
        with self._lock:
            if (shape, sign) not in self._filters:
                gain = on_grid(sign * self._gain, shape)
                for frequencies in frequency_axes(shape):
                    gain /= spline_response(frequencies)
                self._filters[shape, sign] = gain
            return self._filters[shape, sign]
