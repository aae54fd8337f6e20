"""Particles turned into the template's frame and summed, with what each has measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_ttm.imaging import is_measured
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.numerics.grids import box_distances, box_offsets, frequency_axes, soft_step
from napari_ttm.numerics.splines import interpolate, spline_coefficients
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings

EDGE = 3.0
"""Voxels over which an average fades out, at the sphere that fills its box."""
_FLOOR = 0.1  # a direction that this share of the particles measured is half restored
_SPLINE_MARGIN = 4  # voxels


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over particles, in a zyx cube whose voxel n // 2 is the picks' centre.

    Attributes
    ----------
    density : (n, n, n) of the particles, each with mean 0 and deviation 1.
    present : (n, n, n) how many of them have data at a voxel.
    measured : (n, n, n // 2 + 1) how many have measured a frequency of `rfftn`.
    count : of the particles.
    """

    density: np.ndarray
    present: np.ndarray
    measured: np.ndarray
    count: int

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.density + other.density,
            self.present + other.present,
            self.measured + other.measured,
            self.count + other.count,
        )

    def average(self) -> np.ndarray:
        """(n, n, n) float32 mean, in which each direction has its full weight."""
        size, shape = len(self.density), self.density.shape
        distances = box_distances(size)
        window = soft_step(distances, size / 2 - EDGE, size / 2)
        mean = self.density / np.maximum(self.present, 1)
        rim = (window < 1) * (window > 0) * self.present
        mean -= (self.present > 0) * np.sum(rim * mean) / max(rim.sum(), 1)
        # The window blurs the edges of the wedges, in the data and so in the weights.
        spread = fft.irfftn(self.measured / max(self.count, 1), shape)
        share = np.maximum(fft.rfftn(spread * fft.ifftshift(window)).real, 0)
        gain = share * (1 + _FLOOR**2) / (share**2 + _FLOOR**2)
        return fft.irfftn(fft.rfftn(mean * window) * gain, shape).astype(np.float32)


def sum_particles(reader: Reader, picks: Picks, settings: Settings, size: int) -> Sums:
    """Sum cubes of `size` voxels. Picks with no data around them are not counted.

    Of `settings`, the tilt range and axis apply; without a range there is no wedge.
    """
    inside = box_distances(size) < size / 2
    points = box_offsets(size)[inside].astype(np.float32)
    reach = size // 2 + _SPLINE_MARGIN
    density, present = np.zeros((2, size, size, size))
    measured, count = np.zeros((size, size, size // 2 + 1)), 0
    for position, matrix in zip(picks.positions, picks.rotations.as_matrix(), strict=True):
        corner = position.round().astype(int) - reach
        cube = reader.read_with_gaps(corner[::-1].tolist(), (2 * reach + 1,) * 3)
        gaps = np.isnan(cube)
        if gaps.all() or not (deviation := np.nanstd(cube)) > 0:
            continue
        # One deviation for all, so that a gold bead nearby cannot outweigh the others.
        spline = spline_coefficients(np.nan_to_num((cube - np.nanmean(cube)) / deviation))
        density[inside] += interpolate(spline, points, position - corner, matrix)
        filled = (~gaps).astype(np.float32)
        present[inside] += (
            interpolate(filled, points, position - corner, matrix) if gaps.any() else 1
        )
        measured += _turned_wedge(matrix, settings, size)
        count += 1
    return Sums(density, present, measured, count)


def _turned_wedge(matrix: np.ndarray, settings: Settings, size: int) -> np.ndarray | float:
    """Which frequencies of the template's frame a particle at this rotation has."""
    if settings.tilt_range is None:
        return 1.0
    kz, ky, kx = frequency_axes((size,) * 3)
    rows = matrix[[0 if settings.tilt_axis == "y" else 1, 2]].astype(np.float32)
    across, along_beam = (x * kx + y * ky + z * kz for x, y, z in rows)
    return is_measured(across, along_beam, settings.tilt_range)
