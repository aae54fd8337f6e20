"""Where in a block to look, and in which order."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_ttm.matching.field.peaks import find_peaks
from napari_ttm.matching.field.tensor_field import Field
from napari_ttm.numerics.compiled import compiled
from napari_ttm.volume import Region

_NORM_WEIGHT = 0.6  # clutter of any shape adds to |M_1| and |M_2|
_ENERGY_WEIGHT = 0.7
_ENERGY_KNEE = 3.0  # deviations, past which more energy says little more
_PLAIN_WEIGHT = 1.1  # makes up for the energy that these peaks go without
_FLANK_WEIGHT = 0.9
_LEAST_FLANK = 2.5  # deviations


class Candidates(NamedTuple):
    """(N, 3) xyz voxels of a block; (N,) whether each is on a flank, not a peak; and
    (N,) the falling evidence for a particle there, in deviations."""

    voxels: np.ndarray
    on_flank: np.ndarray
    evidence: np.ndarray

    def only(self, index: np.ndarray | slice) -> Candidates:
        """Some of them."""
        return Candidates(*(column[index] for column in self))


def rank_candidates(
    field: Field, energy: np.ndarray, core: Region, step: int, sign: int
) -> Candidates:
    """The candidates within a block's `core`, likeliest first.

    The evidence is the signed bound M_0 + |M_1| + |M_2| on the correlation, plus the
    local `energy`, which stands in for the detail that degree 2 cannot see. Its peaks
    are candidates, and so are the bound's own, since a membrane's energy drowns the
    particles beside it. In noise a peak can lie several voxels off, so points on the flanks
    of high peaks follow later. The maps are zyx, on every `step`-th voxel, and `sign`
    is −1 for dark particles.
    """
    bound = field.norms[0] + field.norms[1]
    bound *= np.float32(_NORM_WEIGHT)
    (np.add if sign > 0 else np.subtract)(bound, field.isotropic, out=bound)
    stride = max(round((energy.size / 20_000) ** (1 / 3)), 1)
    some = tuple(slice(p.start // step, -(-p.stop // step), stride) for p in core)
    filled = energy[some] > 0.3 * np.percentile(energy[some], 90)
    if filled.sum() < 100:
        filled[...] = True
    typical = *_typical(bound[some][filled]), *_typical(energy[some][filled])
    scales = np.array(typical, dtype=np.float32)
    plain_peaks, plain_heights = find_peaks(
        bound, core, step, above=scales[0] + _LEAST_FLANK / scales[1]
    )
    _add_energy(bound.reshape(-1), energy.reshape(-1), scales)
    peaks, heights = find_peaks(bound, core, step)

    flanks = np.flatnonzero(bound > _LEAST_FLANK)
    values = bound.reshape(-1)[flanks]
    order = np.argsort(-values)[: bound.size // 30]
    points = np.transpose(np.unravel_index(flanks[order], bound.shape)[::-1]) * step
    low, high = np.transpose([(part.start, part.stop) for part in core[::-1]])
    inside = np.all((points >= low) & (points < high), axis=1)

    voxels = np.vstack([peaks, plain_peaks, points[inside]])
    priorities = np.concatenate(
        [
            heights,
            _PLAIN_WEIGHT * (plain_heights - scales[0]) * scales[1],
            _FLANK_WEIGHT * values[order][inside],
        ]
    )
    peak_count = len(peaks) + len(plain_peaks)
    turns = np.concatenate(
        [
            np.argsort(-priorities[:peak_count], kind="stable"),
            np.arange(peak_count, len(voxels)),
        ]
    )
    taken = np.zeros(np.array(bound.shape[::-1]) * step // 2 + 1, dtype=np.bool_)
    kept = turns[_spread_out(voxels[turns] // 2, taken)]
    ranks = kept[np.argsort(-priorities[kept], kind="stable")]
    return Candidates(voxels[ranks], ranks >= peak_count, priorities[ranks])


def _typical(values: np.ndarray) -> tuple[float, float]:
    """The median, and the inverse of the deviation that the values below it show."""
    low, middle = np.percentile(values, [16, 50])
    return middle, 1 / max(middle - low, 1e-6)


@compiled
def _add_energy(bound: np.ndarray, energy: np.ndarray, scales: np.ndarray) -> None:
    """Both in deviations from their typical values."""
    knee, one = np.float32(_ENERGY_KNEE), np.float32(1)
    for i in range(len(bound)):
        excess = (energy[i] - scales[2]) * scales[3]
        excess /= np.sqrt(one + max(excess, np.float32(0)) / knee)
        bound[i] = (bound[i] - scales[0]) * scales[1] + np.float32(_ENERGY_WEIGHT) * excess


@compiled
def _spread_out(cells: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """Which (N, 3) cells, in order, touch none kept before."""
    kept = np.zeros(len(cells), dtype=np.bool_)
    for index in range(len(cells)):
        x, y, z = cells[index, 0], cells[index, 1], cells[index, 2]
        if not taken[x, y, z]:
            kept[index] = True
            taken[max(x - 1, 0) : x + 2, max(y - 1, 0) : y + 2, max(z - 1, 0) : z + 2] = True
    return kept


@compiled
def halved_squares(window: np.ndarray) -> np.ndarray:
    """Sums of squares over 2×2×2 cells of a zyx window whose sides are even."""
    nz, ny, nx = window.shape
    sums = np.empty((nz // 2, ny // 2, nx // 2), dtype=np.float32)
    line = np.empty(nx, dtype=np.float32)
    for z in range(nz // 2):
        for y in range(ny // 2):
            a, b = window[2 * z, 2 * y], window[2 * z, 2 * y + 1]
            c, d = window[2 * z + 1, 2 * y], window[2 * z + 1, 2 * y + 1]
            for x in range(nx):
                line[x] = a[x] * a[x] + b[x] * b[x] + c[x] * c[x] + d[x] * d[x]
            row = sums[z, y]
            for x in range(nx // 2):
                row[x] = line[2 * x] + line[2 * x + 1]
    return sums
