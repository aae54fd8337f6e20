"""Filter tomogram and template alike, for the method "full"."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from scipy import fft

from napari_ttm.imaging import contrast_transfer
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.spectrum import (
    DEFAULT_CUTOFF,
    FREQUENCIES,
    conditioning_filter,
    cutoff,
    measure_spectrum,
    on_grid,
)
from napari_ttm.numerics.grids import frequency_axes
from napari_ttm.numerics.splines import spline_response
from napari_ttm.settings import Settings
from napari_ttm.template.build import build_template
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Shape, Volume

_LARGEST_RADIUS = 26  # voxels; a larger template is matched on a binned grid
_LEAST_BACKGROUND_SIGMA = 10.0


class Conditioning:
    """A tomogram and a template on one working grid, whitened and band-passed.

    Attributes
    ----------
    reader : gives the working grid, which is binned for large templates.
    template : on that grid.
    power : of the conditioned tomogram, at `spectrum.FREQUENCIES`; its variance is 1.
    skewness : of the smoothed tomogram.
    template_gain : what the template must meet to look as it does in that tomogram.
    cutoff : of the low pass, cycles a working voxel.
    """

    def __init__(
        self, tomogram: Volume, template: TensorialTemplate, settings: Settings
    ) -> None:
        binning = int(np.ceil(template.radius / _LARGEST_RADIUS))
        if settings.low_pass is not None:
            wanted = int(DEFAULT_CUTOFF * settings.low_pass / template.voxel_size)
            binning = min(binning, wanted)
        binning = max(min(binning, min(tomogram.shape) // 4), 1)
        self.template = build_template(template, template.voxel_size * binning)
        voxel_size = self.template.voxel_size
        sigma = max(self.template.radius, _LEAST_BACKGROUND_SIGMA)
        self.reader = Reader(tomogram, binning, sigma)
        spectrum = measure_spectrum(self.reader)
        self.cutoff = cutoff(settings, voxel_size, self.template.radius)
        self._gain = conditioning_filter(spectrum, settings, voxel_size, self.cutoff)
        self.skewness = spectrum.skewness
        self.power = spectrum.power * self._gain**2
        self.template_gain = (
            self._gain
            * self.reader.response(FREQUENCIES)
            * contrast_transfer(FREQUENCIES / voxel_size, settings)
        )
        self._filter = cache(partial(_filter_on_grid, self._gain))

    def model(self, band: np.ndarray | float = 1.0) -> Model:
        """The conditioned template, under a further gain at `spectrum.FREQUENCIES`."""
        return Model(self.template, self.template_gain * band, self.cutoff)

    def spectrum(self, corner: Sequence[int], shape: Shape) -> np.ndarray:
        """`rfftn` of the spline coefficients of a conditioned window; zyx arguments."""
        spectrum = fft.rfftn(self.reader.read(corner, shape))
        spectrum *= self._filter(shape)
        return spectrum

    def coefficients(self, spectrum: np.ndarray, shape: Shape) -> np.ndarray:
        """The window's spline coefficients. This destroys `spectrum`."""
        columns = fft.ifftn(spectrum, axes=(0, 1), overwrite_x=True)
        return fft.irfft(columns, shape[2], overwrite_x=True)


def _filter_on_grid(table: np.ndarray, shape: Shape) -> np.ndarray:
    gain = on_grid(table, shape)
    for frequencies in frequency_axes(shape):
        gain /= spline_response(frequencies)
    return gain
