"""Read any window of a tomogram as clean, standardised float32."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_ttm.matching.tomogram.seams import SEAM_NOTE, EvenTiles, find_seams
from napari_ttm.matching.tomogram.stripes import (
    LINE_LENGTH,
    find_stripes,
    remove_stripes,
    stripe_notes,
)
from napari_ttm.matching.tomogram.survey import survey
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import LANCZOS_LOBES, apply_along, lanczos_weights
from napari_ttm.volume import Shape, Volume

_CELL = 8  # voxels a side, of the grid that holds the background
_CLIP = 1e4  # deviations; a wilder voxel would swamp a float32 transform
_SLAB_VOXELS = 2**20  # of the file at a time, which stay in the cache


class Reader:
    """Windows of a tomogram on a grid that is `binning` times coarser, at any ratio.

    Voxels without data (outside, padding, NaN or infinite) read as 0, the level of the
    background. With `background_sigma`, in binned voxels, seams, stripes and a smooth
    local background are removed first, so that ramps and the edges of the data leave no step.
    """

    def __init__(
        self, tomogram: Volume, binning: float = 1, background_sigma: float | None = None
    ) -> None:
        self.tomogram = tomogram
        self.binning = binning
        self.background_sigma = background_sigma
        self.survey = survey(tomogram)
        self._data, self.stripes, self.notes = tomogram.data, [], []
        if background_sigma is not None:
            if seams := find_seams(tomogram):
                evened = Volume(EvenTiles(tomogram, seams, self.survey))
                self._data, self.survey, self.notes = evened.data, survey(evened), [SEAM_NOTE]
            self.stripes = find_stripes(Volume(self._data))
            self.notes += stripe_notes(self.stripes)
        self.met_non_finite = False

    @property
    def shape(self) -> Shape:
        """Size of the binned grid, zyx; the last voxel may be partly outside."""
        nz, ny, nx = (math.ceil(length / self.binning) for length in self.tomogram.shape)
        return nz, ny, nx

    def to_file(self, positions: np.ndarray) -> np.ndarray:
        """Voxel coordinates in the file of coordinates on the binned grid."""
        return positions * self.binning + (self.binning - 1) / 2

    def from_file(self, positions: np.ndarray) -> np.ndarray:
        """The inverse of `to_file`."""
        return (positions - (self.binning - 1) / 2) / self.binning

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """Gain of background removal at |k|, in cycles a binned voxel."""
        if self.background_sigma is None:
            return np.ones_like(frequencies)
        variance = self.background_sigma**2 + _CELL**2 / 4  # cells blur it further
        return 1 - np.exp(-2 * np.pi**2 * variance * frequencies**2)

    def read(self, corner: Sequence[int], shape: Sequence[int]) -> np.ndarray:
        """The window of zyx `shape` whose first voxel is at zyx `corner`."""
        block = self.read_with_gaps(corner, shape)
        if self.background_sigma is None:
            return np.nan_to_num(block, copy=False)
        # Cells are fixed to the tomogram, so that all windows share one background.
        lead = np.mod(np.array(corner, dtype=np.int64), _CELL)
        sums, counts = (
            ndimage.gaussian_filter(
                totals, self.background_sigma / _CELL, mode="constant", truncate=3
            )
            for totals in _cell_totals(block, lead)
        )
        _subtract_cells(block, sums / np.maximum(counts, np.float32(1e-6)), lead)
        return block

    def read_with_gaps(self, corner: Sequence[int], shape: Sequence[int]) -> np.ndarray:
        """As `read`, but with its local background, and NaN where there is no data."""
        low, high = np.array(corner), np.add(corner, shape)
        # The mean of a short line would take the specimen's coarse detail with the stripe.
        for axis in (axes[0] for axes in self.stripes if len(axes) == 1):
            more = max(LINE_LENGTH - shape[axis], 0) // 2
            low[axis] = min(low[axis], max(low[axis] - more, 0))
            high[axis] = max(high[axis], min(high[axis] + more, self.shape[axis]))
        read = self._read_file if self.binning == 1 else self._read_resampled
        block = read(low, high - low)
        remove_stripes(block, self.stripes)
        return np.ascontiguousarray(
            block[tuple(map(slice, corner - low, corner - low + shape))]
        )

    def _read_resampled(self, corner: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """By a windowed sinc, so that the noise of finer detail does not fold back."""
        block = np.full(shape, np.nan, dtype=np.float32)
        low = np.clip(corner, 0, self.shape)
        high = np.clip(np.add(corner, shape), low, self.shape)
        if np.any(high == low):
            return block
        matrices, firsts, reach = [], [], LANCZOS_LOBES * self.binning
        for start, stop, length in zip(low, high, self.tomogram.shape, strict=True):
            wanted = np.minimum(self.to_file(np.arange(start, stop)), length - 1)
            firsts.append(max(int(wanted[0] - reach), 0))
            known = np.arange(firsts[-1], min(int(wanted[-1] + reach) + 1, length))
            matrices.append(lanczos_weights(wanted, known, self.binning))
        along_z, along_y, along_x = matrices
        nz, ny, nx = (matrix.shape[1] for matrix in matrices)
        planes = np.empty((nz, len(along_y), len(along_x)), dtype=np.float32)
        gaps, depth = None, max(1, _SLAB_VOXELS // (ny * nx))
        for z in range(0, nz, depth):
            rows = slice(z, min(z + depth, nz))
            slab = self._read_file(np.add(firsts, (z, 0, 0)), np.array([rows.stop - z, ny, nx]))
            missing = np.isnan(slab)
            if missing.any():
                gaps, slab[missing] = np.zeros_like(planes) if gaps is None else gaps, 0
                gaps[rows] = apply_along(
                    apply_along(missing.astype(np.float32), along_y, 1), along_x, 2
                )
            planes[rows] = apply_along(apply_along(slab, along_y, 1), along_x, 2)
        values = apply_along(planes, along_z, 0)
        if gaps is not None:
            present = 1 - apply_along(gaps, along_z, 0)
            values /= np.where(present > 0.5, present, np.nan)
        block[tuple(map(slice, low - corner, high - corner))] = values
        return block

    def _read_file(self, corner: np.ndarray, shape: np.ndarray) -> np.ndarray:
        block = np.empty(shape, dtype=np.float32)
        low = np.clip(corner, 0, self.tomogram.shape)
        high = np.clip(corner + shape, low, self.tomogram.shape)
        if np.any(high == low):
            block.fill(np.nan)
            return block
        found = self.survey
        with np.errstate(over="ignore"):
            block[tuple(map(slice, low - corner, high - corner))] = self._data[
                tuple(map(slice, low.tolist(), high.tolist()))
            ]
        padding = np.nan if found.padding is None else found.padding
        ramp = found.ramp * (self.background_sigma is not None)
        level = ramp @ (corner - np.divide(self.tomogram.shape, 2))
        constants = np.array(
            [found.offset, 1 / found.scale, padding, level, *ramp], dtype=np.float32
        )
        if _standardise(block, low - corner, high - corner, constants):
            self.met_non_finite = True
        return block


@compiled
def _standardise(
    block: np.ndarray, low: np.ndarray, high: np.ndarray, constants: np.ndarray
) -> int:
    """Scale the part from `low` to `high`, make the rest NaN, and count bad voxels.

    `constants` are the offset, gain and padding, then a plane's level and zyx slopes.
    """
    offset, gain, padding = constants[0], constants[1], constants[2]
    gap, limit = np.float32(np.nan), np.float32(_CLIP)
    bad = 0
    for z in range(block.shape[0]):
        for y in range(block.shape[1]):
            if not (low[0] <= z < high[0] and low[1] <= y < high[1]):
                block[z, y] = gap
                continue
            block[z, y, : low[2]] = gap
            block[z, y, high[2] :] = gap
            row = block[z, y, low[2] : high[2]]
            level = constants[3] + np.float32(z) * constants[4] + np.float32(y) * constants[5]
            slope = constants[6]
            level += np.float32(low[2]) * slope
            for x in range(len(row)):
                finite = abs(row[x]) < np.float32(np.inf)
                bad += not finite
                value = (row[x] - offset) * gain - level - np.float32(np.int32(x)) * slope
                value = limit if value > limit else -limit if value < -limit else value
                row[x] = value if finite & (row[x] != padding) else gap
    return bad


@compiled
def _add_row(row: np.ndarray, sums: np.ndarray, counts: np.ndarray) -> None:
    for x in range(len(row)):
        present = row[x] == row[x]
        sums[x] += row[x] if present else np.float32(0)
        counts[x] += np.float32(present)


@compiled
def _cell_totals(block: np.ndarray, lead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum and number of the voxels with data in each cell, with a spare cell around."""
    nz, ny, nx = block.shape
    cells = (nz // _CELL + 4, ny // _CELL + 4, nx // _CELL + 4)
    sums, counts = np.zeros(cells, np.float32), np.zeros(cells, np.float32)
    row_sums = np.zeros((cells[1], nx), np.float32)
    row_counts = np.zeros((cells[1], nx), np.float32)
    for z in range(nz):
        for y in range(ny):
            j = (y + lead[1]) // _CELL + 1
            _add_row(block[z, y], row_sums[j], row_counts[j])
        if z == nz - 1 or (z + lead[0]) % _CELL == _CELL - 1:
            i = (z + lead[0]) // _CELL + 1
            for j in range(cells[1]):
                for x in range(nx):
                    k = (x + lead[2]) // _CELL + 1
                    sums[i, j, k] += row_sums[j, x]
                    counts[i, j, k] += row_counts[j, x]
                    row_sums[j, x] = row_counts[j, x] = 0
    return sums, counts


@compiled
def _cell_below(voxel: int) -> tuple[int, np.float32]:
    """The last cell whose centre is before a voxel, and the weight of the next."""
    at = (voxel + 0.5) / _CELL + 0.5
    return int(at), np.float32(at - int(at))


@compiled
def _subtract_cells(block: np.ndarray, cells: np.ndarray, lead: np.ndarray) -> None:
    """Subtract the trilinear background, and turn NaN into 0."""
    nz, ny, nx = block.shape
    rows = np.empty((cells.shape[0], cells.shape[1], nx), np.float32)
    for i in range(cells.shape[0]):
        for j in range(cells.shape[1]):
            for x in range(nx):
                k, w = _cell_below(x + lead[2])
                rows[i, j, x] = cells[i, j, k] + w * (cells[i, j, k + 1] - cells[i, j, k])
    for z in range(nz):
        i, u = _cell_below(z + lead[0])
        for y in range(ny):
            j, v = _cell_below(y + lead[1])
            a, b, c, d = rows[i, j], rows[i, j + 1], rows[i + 1, j], rows[i + 1, j + 1]
            row = block[z, y]
            for x in range(nx):
                near, far = a[x] + v * (b[x] - a[x]), c[x] + v * (d[x] - c[x])
                value = row[x] - near - u * (far - near)
                row[x] = value if row[x] == row[x] else np.float32(0)
