"""Where in a block to sweep: the sites at which the tensor field allows a good match."""

from __future__ import annotations

from functools import lru_cache
from itertools import product

import numpy as np

from napari_ttm.matching.field.peaks import find_peaks
from napari_ttm.matching.field.tensor_field import Field, correlation_gain
from napari_ttm.matching.pose.cuts import Cuts, Stage
from napari_ttm.matching.pose.sweep import Lattice
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.fourier import Fourier, fourier_for
from napari_ttm.numerics.grids import box_distances, box_offsets
from napari_ttm.template.expansion import Modes, mode_kernels
from napari_ttm.volume import Region

_NORM_WEIGHT = 0.8  # clutter of any shape adds to |M_1| and |M_2|
_SAMPLE = 100_000  # sites that stand for a block
_AROUND = np.array([(0, 0, 0), *product((-1, 1), repeat=3)])
_MASK_BAND = 2.0  # cycles across a mask's radius, beyond which it passes almost nothing


class FieldStage:
    """What the evidence of some leading `modes` makes of a particle.

    `particle` is the odd zyx cube that scores 1, in the field's band. `energy` is that of
    the kernel which gives the score, and the rest is as in `Stage`.
    """

    def __init__(
        self, modes: list[Modes], particle: np.ndarray, energy: float, wedge_scatter: float,
        deviation: float,
    ) -> None:  # fmt: skip
        # Low degrees vary so slowly that the best of the sites about a particle loses nothing.
        self._stage = Stage.of_modes(modes, energy, 0, 0, wedge_scatter, deviation)
        kernels = mode_kernels(modes, box_offsets(len(particle)).reshape(-1, 3))
        self._signals = np.array([np.linalg.norm(own @ particle.ravel()) for own in kernels])
        # Noise across the direction of a degree's signal adds to its norm.
        self._across = np.array(
            [m.energies.sum() * (2 * m.degree + 1) - m.energies[0] for m in modes]
        )
        self._across *= deviation**2 / energy

    def cut(self, score: float) -> float:
        """As `Stage.cut`."""
        stage = self._stage
        norms = np.sqrt((score * self._signals) ** 2 + self._across)
        margin = stage.seen * score - stage.cut(score)
        return float(norms @ (1, _NORM_WEIGHT, _NORM_WEIGHT) - margin)


class LocalWeights:
    """The factors that turn a product with a patch into a score, on a block's even voxels.

    The variance is taken under `mask`, an odd zyx cube, averaged over all rotations. `gain`
    turns the mean square of spline coefficients into what a score is divided by, and
    `least` is the lowest mean square that counts.
    """

    def __init__(self, mask: np.ndarray, gain: float, least: float) -> None:
        shells = (2 * box_distances(len(mask))).round().astype(np.intp)
        means = np.bincount(shells.ravel(), mask.ravel()) / np.maximum(
            np.bincount(shells.ravel()), 1
        )
        self._mask, self._least = gain * means[shells], np.float32(gain * least * mask.sum())
        self._highest = 2 * _MASK_BAND / np.cbrt(mask.sum() * 3 / (4 * np.pi))
        self._gain = lru_cache(4)(self._make_gain)

    def _make_gain(self, fourier: Fourier) -> np.ndarray:
        return correlation_gain(self._mask / 2, fourier, 2, False)

    def of(self, lattice: Lattice) -> np.ndarray:
        """A zyx array with half the window's sides."""
        even, odd = lattice.inner
        squares = np.square(even)
        squares += np.square(odd)
        fourier = fourier_for(squares.shape, min(float(self._highest), 0.5))
        energies = fourier.inverse(fourier.forward(squares), self._gain(fourier))
        np.sqrt(np.maximum(energies, self._least, out=energies), out=energies)
        return np.reciprocal(energies, out=energies)


class Evidence:
    """M_0 + |M_1| + |M_2|, the bound on what degrees up to 2 add to a score.

    Sites are the body-centred xyz voxels of a block's `core`. `field` is on every `step`-th
    voxel, and `weights` on every second.
    """

    def __init__(self, field: Field, weights: np.ndarray, core: Region, step: int) -> None:
        first = np.array([-(-part.start // 2) for part in core])
        sides = np.array([-(-part.stop // 2) for part in core]) - first
        self._first = 2 * first[::-1]
        even = (slice(None, None, 2 // step),) * 3
        zeroth, *squares = (
            np.ascontiguousarray(m[even]) for m in (field.isotropic, *field.squares)
        )
        self._values = np.empty((2, *sides), dtype=np.float32)
        _fill_evidence(zeroth, squares[0], squares[1], weights, first, self._values)
        step = 2 * (self._values.size // _SAMPLE // 2) + 1
        self._sample = -np.sort(-self._values.ravel()[::step])

    def level(self, cut: float, most: float) -> float:
        """The `cut`, raised if more sites pass it than the `most`.

        It is lowered to take in a tenth of those. That costs little, and covers particles
        whose low degrees are weaker than the template foretells.
        """
        sample, share = self._sample, len(self._sample) / self._values.size
        count = np.clip(np.sum(sample >= cut), most * share / 10, most * share)
        return float(sample[min(int(count), len(sample) - 1)])

    def sites(self, cuts: Cuts, peaks: int) -> tuple[np.ndarray, Cuts]:
        """(N, 3) the sites above the cut, and those about the highest lower peaks.

        Without the peaks, the slopes of bright particles would be all that is searched. So
        many `peaks` are taken, unless the cuts, which are returned, already say how low to go.
        """
        level = cuts.evidence
        odd, *cells = np.unravel_index(np.flatnonzero(self._values > level), self._values.shape)
        sites = 2 * np.column_stack(cells[::-1]) + odd[:, None]
        z, y, x = (slice(0, side) for side in self._values.shape[1:])
        least = self._sample[len(self._sample) // 4]
        tops, heights = find_peaks(self._values[0], (z, y, x), above=least)
        rows = np.flatnonzero(heights <= level)
        rows = rows[:peaks] if np.isinf(cuts.peak) else rows[heights[rows] >= cuts.peak]
        sites = np.vstack([sites, (2 * tops[rows, None] + _AROUND).reshape(-1, 3)])
        return sites + self._first, cuts._replace(peak=float(heights[rows].min(initial=level)))


@compiled
def _fill_evidence(
    isotropic: np.ndarray, first_squares: np.ndarray, second_squares: np.ndarray,
    weights: np.ndarray, corner: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """An odd site gets a value between the mean and the best of its even neighbours."""
    _, nz, ny, nx = out.shape
    even = np.empty((2, ny + 1, nx + 1), dtype=np.float32)
    norm_weight, x0 = np.float32(_NORM_WEIGHT), corner[2]
    for z in range(nz + 1):
        for y in range(ny + 1):
            i, j, row = z + corner[0], y + corner[1], even[z % 2, y]
            a, b = isotropic[i, j, x0:], first_squares[i, j, x0:]
            c, w = second_squares[i, j, x0:], weights[i, j, x0:]
            for x in range(nx + 1):
                row[x] = (a[x] + norm_weight * (np.sqrt(b[x]) + np.sqrt(c[x]))) * w[x]
        for y in range(ny if z else 0):
            a, b = even[(z - 1) % 2, y], even[(z - 1) % 2, y + 1]
            c, d = even[z % 2, y], even[z % 2, y + 1]
            evens, odds = out[0, z - 1, y], out[1, z - 1, y]
            for x in range(nx):
                n = x + 1
                best = max(
                    max(max(a[x], b[x]), max(c[x], d[x])), max(max(a[n], b[n]), max(c[n], d[n]))
                )
                total = a[x] + b[x] + c[x] + d[x] + a[n] + b[n] + c[n] + d[n]
                evens[x], odds[x] = a[x], np.float32(0.5) * best + np.float32(1 / 16) * total
