"""The typical radial power spectrum of a tomogram, and the filter that it calls for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_ttm.errors import InputError
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.survey import BOX
from napari_ttm.numerics.grids import frequency_radii, soft_step
from napari_ttm.settings import Settings

FREQUENCIES = np.linspace(0, 0.88, 881)
"""|k| at which radial filters and spectra are tabulated, in cycles a voxel."""
DEFAULT_CUTOFF = 0.35
"""Of the low pass, in cycles a voxel."""
_POWER_FLOOR = 0.03  # of the peak, so that whitening does not raise an empty band
_EDGE = 0.15  # half the width of a band's soft edge, over its frequency


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power of the windows that a `Reader` gives.

    Attributes
    ----------
    power : at `FREQUENCIES`; white noise of variance v has power v. It is a median over
        boxes, so gold and other rare features do not count.
    skewness : of the smoothed values; negative when the sample is dark.
    directional : the typical box's power on the grid of its `rfftn`, in any unit.
    """

    power: np.ndarray
    skewness: float
    directional: np.ndarray


def measure_spectrum(reader: Reader) -> Spectrum:
    """Measure the boxes of the reader's survey."""
    shape = np.minimum(reader.shape, BOX)
    corners = np.clip(
        ((reader.survey.corners + BOX // 2) // reader.binning).astype(int) - shape // 2,
        0,
        reader.shape - shape,
    )
    boxes = np.array(
        [reader.read_with_gaps(c, shape.tolist()) for c in np.unique(corners, axis=0)]
    )
    present = ~np.isnan(boxes)
    filled = present.mean(axis=(1, 2, 3))
    whole = filled >= 0.7 * filled.max()
    boxes, present = np.nan_to_num(boxes[whole]), present[whole]

    z, y, x = (np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in shape)
    windows = present * (z[:, None, None] * y[:, None] * x).astype(np.float32)
    sums = np.einsum("bzyx,bzyx->b", boxes, windows) / windows.sum(axis=(1, 2, 3))
    boxes = (boxes - sums[:, None, None, None]) * windows
    spectra = fft.rfftn(boxes, axes=(1, 2, 3))
    radii = frequency_radii(shape.tolist())
    shells = (radii.ravel() * BOX).round().astype(np.intp)
    counts = np.bincount(shells)
    energies = np.abs(spectra.reshape(len(boxes), -1)) ** 2
    energies /= np.einsum("bzyx,bzyx->b", windows, windows)[:, None]
    powers = np.array([np.bincount(shells, energy) for energy in energies])
    # In a noise-free tomogram, boxes without a particle hold rounding errors alone.
    totals = powers.sum(axis=1)
    holding = totals >= 1e-5 * totals.max()
    powers = powers[holding]
    directional = (1 / totals[holding]) @ energies[holding]
    known = np.flatnonzero(counts)[1:]  # shell 0 lost its mean
    power = np.median(powers, axis=0)[known] / counts[known]

    blur = np.exp(-2 * (np.pi * 1.5 * radii) ** 2)
    smoothed = fft.irfftn(spectra * blur, shape.tolist(), axes=(1, 2, 3))
    skewness = np.sum(smoothed**3) / smoothed.size / max(smoothed.std() ** 3, 1e-30)
    return Spectrum(
        np.maximum(np.interp(FREQUENCIES, known / BOX, power), 1e-12),
        float(skewness),
        directional.reshape(radii.shape),
    )


def conditioning_filter(
    spectrum: Spectrum, settings: Settings, voxel_size: float, highest: float
) -> np.ndarray:
    """Gain at `FREQUENCIES` that whitens and band-passes; `highest` is the low pass."""
    gain = soft_step(FREQUENCIES, highest * (1 - _EDGE), highest * (1 + _EDGE))
    if settings.high_pass is not None:
        lowest = voxel_size / settings.high_pass
        if lowest >= highest:
            raise InputError(
                f"A high pass of {settings.high_pass:g} Å leaves nothing to match; give "
                f"more than {voxel_size / highest:.0f} Å.",
                "high_pass",
            )
        gain *= 1 - soft_step(FREQUENCIES, lowest * 0.5, lowest * 1.5)
    if settings.whiten:
        peak = spectrum.power[FREQUENCIES >= 2 / BOX].max()
        gain /= np.sqrt(np.maximum(spectrum.power, _POWER_FLOOR * peak))
    return gain / np.sqrt(variance(spectrum.power * gain**2))


def variance(power: np.ndarray) -> float:
    """The variance of noise that has this power at `FREQUENCIES`."""
    volumes = 4 * np.pi * FREQUENCIES**2 * FREQUENCIES[1]
    return float(power @ (volumes * (np.cumsum(volumes) <= 1)))


def on_grid(table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A function tabulated at `FREQUENCIES`, as float32 on the grid of `rfftn`."""
    return at_radii(table, frequency_radii(shape))


def at_radii(table: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """A function tabulated at `FREQUENCIES`, as float32 at any |k|; constant past the table."""
    rows = (radii * np.float32(1 / FREQUENCIES[1]) + 0.5).astype(np.int16)
    return table.astype(np.float32).take(rows, mode="clip")
