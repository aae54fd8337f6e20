"""The best pose near a point, from a patch's expansion in spherical harmonics.

With a_lmj the products of the patch with the template's modes, the correlation at the
rotation Rz(α) Q is Σ_m A_m(Q) cos mα + B_m(Q) sin mα. The template is turned by every Q
beforehand, so a grid of thousands of rotations costs two small matrix products.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from napari_ttm.matching.pose.model import Model
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import box_distances, box_offsets, frequency_radii
from napari_ttm.numerics.so3.harmonics import wigner_matrices
from napari_ttm.numerics.so3.sampling import even_directions
from napari_ttm.numerics.splines import spline_response
from napari_ttm.template.expansion import Modes, expand, mode_kernels

MAX_SHIFT = 4
"""Voxels on each axis that a search may move from its start."""
MAX_DEGREE = 8
_KEPT_ENERGY = 0.95
_NEIGHBOURS = np.array(
    [
        (0, 0, 0),
        *product((-1, 1), repeat=3),
        *(2 * np.eye(3, dtype=int)),
        *(-2 * np.eye(3, dtype=int)),
    ]
)
_REFLECTIONS = np.array(list(product((1, -1), repeat=3)))[:, ::-1]  # bit 0 flips x


class _Tables(NamedTuple):
    """K kernels on the P points of an octant, and the template at D tilts Q."""

    offsets: np.ndarray  # (8, P) of the points and their mirror images in a patch
    kernels: np.ndarray  # (K, P), sorted by parity
    parity_starts: np.ndarray  # (9,); bit i of a parity is set when odd along axis i
    turned: np.ndarray  # (K, D) the template's coefficients, sorted by |m|
    order_starts: np.ndarray  # (L + 2,)
    terms: np.ndarray  # (K, 4) for each row of turned: kernel, kernel at −m, sign m, l
    waves: np.ndarray  # (A, 2 L + 2) cos mα and sin mα


class PoseSearch:
    """Searches cubic patches of spline coefficients, `patch_size` a side."""

    def __init__(self, model: Model, patch_size: int) -> None:
        degree = MAX_DEGREE
        # Patches hold spline coefficients; smoothing the kernels makes up for that.
        spectrum = fft.rfftn(model.normalised, model.grid)
        spectrum *= spline_response(np.minimum(frequency_radii(model.grid), 0.5))
        smoothed = model.crop(fft.irfftn(spectrum, model.grid))
        modes = _strongest(expand(smoothed, degree))

        offsets, distances = box_offsets(model.size), box_distances(model.size)
        energies = np.bincount(np.ceil(distances).astype(int).ravel(), smoothed.ravel() ** 2)
        inside = distances <= np.searchsorted(np.cumsum(energies), 0.99 * energies.sum())
        points = offsets[model.lattice & inside & (offsets >= 0).all(axis=-1)]
        weights = 0.5 ** np.sum(points == 0, axis=1) / model.lattice.mean()
        kernels = [k.reshape(-1, len(points)) for k in mode_kernels(modes, points)]
        strides = patch_size ** np.arange(3)

        directions = even_directions(8 * round(2.75 * degree**2 / 8))
        polar = np.arccos(directions[:, 2])
        azimuth = np.arctan2(directions[:, 1], directions[:, 0])
        self._tilts = Rotation.from_euler("YZ", np.column_stack([polar, azimuth]))
        self._tilts = self._tilts.as_matrix()
        matrices = wigner_matrices(self._tilts, degree)
        turned = [np.einsum("dmk,kj->jmd", matrices[own.degree], own.mixing) for own in modes]
        self._spins = np.linspace(0, 2 * np.pi, 3 * degree, endpoint=False)
        phases = np.outer(self._spins, np.arange(degree + 1))
        waves = np.stack([np.cos(phases), np.sin(phases)], axis=2)

        degrees, orders = np.transpose(
            [
                (own.degree, order)
                for own in modes
                for _ in own.energies
                for order in range(-own.degree, own.degree + 1)
            ]
        )
        sines = orders < 0
        parities = (orders + sines) % 2 + 2 * sines + 4 * ((degrees + orders) % 2)
        by_parity, by_order = np.argsort(parities), np.argsort(np.abs(orders))
        places = np.argsort(by_parity)
        partners = places[np.arange(len(orders)) - 2 * orders]
        self._tables = _Tables(
            offsets=((_REFLECTIONS[:, None] * points) @ strides).astype(np.int32),
            kernels=(np.concatenate(kernels) * weights).astype(np.float32)[by_parity],
            parity_starts=np.searchsorted(parities[by_parity], np.arange(9)),
            turned=np.concatenate(
                [part.reshape(-1, len(directions)) for part in turned], dtype=np.float32
            )[by_order],
            order_starts=np.searchsorted(np.abs(orders)[by_order], np.arange(degree + 2)),
            terms=np.column_stack([places, partners, np.sign(orders), degrees])[by_order],
            waves=waves.reshape(len(phases), -1).astype(np.float32),
        )

    def best_pose(
        self, patch: np.ndarray, hand: int = 1
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Climb from the patch's middle to the best shift and rotation.

        Returns the correlation (not normalised), the 3×3 xyz matrix and the xyz shift.
        With `hand` −1 the template is inverted, and the matrix improper.
        """
        shift = np.zeros(3, dtype=np.int64)
        value, spin, tilt = _climb(patch, self._tables, hand, shift)
        return value, hand * self._matrix(spin, tilt), shift.astype(float)

    def all_rotations(self, patch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N,) correlations at the patch's middle, and their (N, 3, 3) rotations."""
        middle = np.array([patch.size // 2])
        scores = _score_grid(patch.reshape(-1), middle, self._tables, 1)
        spins, tilts = np.indices(scores.shape).reshape(2, -1)
        return scores.ravel(), self._matrix(spins, tilts)

    def _matrix(self, spin: np.ndarray | int, tilt: np.ndarray | int) -> np.ndarray:
        angle = self._spins[spin]
        cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
        matrix = self._tilts[tilt].copy()
        x, y = matrix[..., 0, :], matrix[..., 1, :]
        matrix[..., 0, :], matrix[..., 1, :] = cos * x - sin * y, sin * x + cos * y
        return matrix


def _strongest(modes: list[Modes]) -> list[Modes]:
    energies = np.sort(np.concatenate([own.energies for own in modes]))[::-1]
    least = energies[np.searchsorted(np.cumsum(energies), _KEPT_ENERGY * energies.sum())]
    # The first mode of a degree stays: it may be all that fixes a symmetric spin.
    return [own.strongest(max(int(np.sum(own.energies >= least)), 1)) for own in modes]


@compiled
def _fold(flat: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(8, S, P) parts of each parity, of the patch about each of S centres.

    Every kernel is even or odd along each axis, so it needs one octant of one part.
    """
    count = offsets.shape[1]
    folded = np.empty((8, len(centres), count), dtype=np.float32)
    for index, centre in enumerate(centres):
        for image in range(8):
            steps, row = offsets[image], folded[image, index]
            for i in range(count):
                row[i] = flat[np.uint64(centre + steps[i])]
        for bit in (1, 2, 4):
            for image in range(8):
                if not image & bit:
                    even, odd = folded[image, index], folded[image | bit, index]
                    for i in range(count):
                        even[i], odd[i] = even[i] + odd[i], even[i] - odd[i]
    return folded


@compiled
def _score_grid(
    flat: np.ndarray, centres: np.ndarray, tables: _Tables, hand: int
) -> np.ndarray:
    """(A, S × D) correlations at each spin, and each of S centres and D tilts."""
    count, tilts = len(centres), tables.turned.shape[1]
    folded = _fold(flat, centres, tables.offsets)
    coefficients = np.empty((len(tables.kernels), count), dtype=np.float32)
    for parity in range(8):
        start, stop = tables.parity_starts[parity], tables.parity_starts[parity + 1]
        np.dot(tables.kernels[start:stop], folded[parity].T, coefficients[start:stop])
    sums = np.empty((len(tables.order_starts) - 1, 2 * count, tilts), dtype=np.float32)
    for order in range(len(sums)):
        start, stop = tables.order_starts[order], tables.order_starts[order + 1]
        factors = np.empty((2 * count, stop - start), dtype=np.float32)
        for k in range(stop - start):
            term = tables.terms[start + k]
            sign = hand if term[3] % 2 else 1
            for i in range(count):
                factors[i, k] = sign * coefficients[term[0], i]
                factors[count + i, k] = sign * term[2] * coefficients[term[1], i]
        np.dot(factors, tables.turned[start:stop], sums[order])
    return np.dot(tables.waves, sums.reshape(2 * len(sums), count * tilts))


@compiled
def _climb(
    patch: np.ndarray, tables: _Tables, hand: int, shift: np.ndarray
) -> tuple[float, int, int]:
    """Best value, spin and tilt; the best xyz shift is left in `shift`."""
    size, flat, tilts = len(patch), patch.reshape(-1), tables.turned.shape[1]
    span = 2 * MAX_SHIFT + 1
    seen = np.zeros((span, span, span), dtype=np.bool_)  # negative shifts wrap around
    shifts = np.empty_like(_NEIGHBOURS)
    centres = np.empty(len(_NEIGHBOURS), dtype=np.int64)
    best, best_spin, best_tilt = np.float32(-np.inf), 0, 0
    while True:
        count = 0
        for step in _NEIGHBOURS:
            x, y, z = shift[0] + step[0], shift[1] + step[1], shift[2] + step[2]
            if max(abs(x), abs(y), abs(z)) <= MAX_SHIFT and not seen[z, y, x]:
                seen[z, y, x] = True
                shifts[count, 0], shifts[count, 1], shifts[count, 2] = x, y, z
                centres[count] = patch.size // 2 + (z * size + y) * size + x
                count += 1
        if count == 0:
            return float(best), best_spin, best_tilt
        scores = _score_grid(flat, centres[:count], tables, hand)
        for spin in range(len(scores)):
            for index in range(count):
                row, better = scores[spin, index * tilts : (index + 1) * tilts], False
                for i in range(tilts):
                    better |= row[i] > best
                if better:
                    best_spin, best_tilt = spin, int(np.argmax(row))
                    best = row[best_tilt]
                    for axis in range(3):
                        shift[axis] = shifts[index, axis]
