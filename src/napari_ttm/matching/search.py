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

from napari_ttm.compiled import compiled
from napari_ttm.grids import box_distances, box_offsets, frequency_radii
from napari_ttm.matching.model import Model
from napari_ttm.so3.harmonics import wigner_matrices
from napari_ttm.so3.sampling import even_directions
from napari_ttm.splines import spline_response
from napari_ttm.template.expansion import Modes, expand, mode_kernels

MAX_SHIFT = 4
"""Voxels on each axis that a search may move from its start."""
MAX_DEGREE = 8
_KEPT_ENERGY = 0.98
_NEIGHBOURS = np.array(
    [
        *product((-1, 1), repeat=3),
        *(2 * np.eye(3, dtype=int)),
        *(-2 * np.eye(3, dtype=int)),
    ]
)
_REFLECTIONS = np.array(list(product((1, -1), repeat=3)))[:, ::-1]  # bit 0 flips x


class _Tables(NamedTuple):
    offsets: np.ndarray  # (8, P) of an octant's points and their mirror images
    kernels: np.ndarray  # (K, P) on that octant
    parities: np.ndarray  # (K,) bit i is set when a kernel is odd along axis i
    terms: np.ndarray  # (T, 4) rows of cos and sin (the same for m = 0), m and l
    turned: np.ndarray  # (K, D) the template's coefficients at each Q
    waves: np.ndarray  # (2, L + 1, A / 2 + 1) cos mα and sin mα for α in [0, π]


class PoseSearch:
    """Searches cubic patches of spline coefficients, `patch_size` a side."""

    def __init__(self, model: Model, patch_size: int) -> None:
        degree = MAX_DEGREE
        # Patches hold spline coefficients; smoothing the kernels makes up for that.
        spectrum = fft.rfftn(model.normalised, model.grid)
        spectrum *= spline_response(np.minimum(frequency_radii(model.grid), 0.5))
        smoothed = model.crop(fft.irfftn(spectrum, model.grid))
        modes = _strongest(expand(smoothed, degree))
        self.share = sum(own.energies.sum() for own in modes) / np.sum(smoothed**2)
        """How much of the template's energy the search sees."""

        offsets = box_offsets(model.size)
        inside = box_distances(model.size) <= model.template.radius + 2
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
        turned = [
            np.einsum("dmk,kj->jmd", matrices[own.degree], own.mixing) for own in modes
        ]
        self._spins = np.linspace(0, np.pi, 3 * degree // 2 + 1)
        phases = np.outer(np.arange(degree + 1), self._spins)
        parities, terms = _layout(modes)
        self._tables = _Tables(
            offsets=((_REFLECTIONS[:, None] * points) @ strides).astype(np.int32),
            kernels=(np.concatenate(kernels) * weights).astype(np.float32),
            parities=parities,
            terms=terms,
            turned=np.concatenate(
                [part.reshape(-1, len(directions)) for part in turned], dtype=np.float32
            ),
            waves=np.array([np.cos(phases), np.sin(phases)], dtype=np.float32),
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
        scores = _score_grid(patch.reshape(-1), patch.size // 2, self._tables, 1)
        spins, tilts = np.indices(scores.shape).reshape(2, -1)
        return scores.ravel(), self._matrix(spins, tilts)

    def _matrix(self, spin: np.ndarray | int, tilt: np.ndarray | int) -> np.ndarray:
        angle = self._spins[spin // 2] * (1 - 2 * (spin % 2))
        cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
        matrix = self._tilts[tilt].copy()
        x, y = matrix[..., 0, :], matrix[..., 1, :]
        matrix[..., 0, :], matrix[..., 1, :] = cos * x - sin * y, sin * x + cos * y
        return matrix


def _strongest(modes: list[Modes]) -> list[Modes]:
    energies = np.sort(np.concatenate([own.energies for own in modes]))[::-1]
    least = energies[
        np.searchsorted(np.cumsum(energies), _KEPT_ENERGY * energies.sum())
    ]
    # The first mode of a degree always stays: it may be all that fixes a symmetric spin.
    return [own.strongest(max(int(np.sum(own.energies >= least)), 1)) for own in modes]


def _layout(modes: list[Modes]) -> tuple[np.ndarray, np.ndarray]:
    parities: list[int] = []
    terms = []
    for own in modes:
        degree = own.degree
        for _ in own.energies:
            middle = len(parities) + degree
            terms += [(middle + m, middle - m, m, degree) for m in range(degree + 1)]
            parities += [
                (m + (m < 0)) % 2 + 2 * (m < 0) + 4 * ((degree + m) % 2)
                for m in range(-degree, degree + 1)
            ]
    return np.array(parities), np.array(terms)


@compiled
def _expand_patch(flat: np.ndarray, centre: int, tables: _Tables) -> np.ndarray:
    """Every kernel is even or odd along each axis, so the patch folds to an octant."""
    count = tables.offsets.shape[1]
    folded = np.empty((8, count), dtype=np.float32)
    for image in range(8):
        offsets, row = tables.offsets[image], folded[image]
        for i in range(count):
            row[i] = flat[np.uint64(centre + offsets[i])]
    for bit in (1, 2, 4):
        for image in range(8):
            if not image & bit:
                even, odd = folded[image], folded[image | bit]
                for i in range(count):
                    even[i], odd[i] = even[i] + odd[i], even[i] - odd[i]
    coefficients = np.empty(len(tables.kernels), dtype=np.float32)
    for index in range(len(coefficients)):
        kernel, row = tables.kernels[index], folded[tables.parities[index]]
        total = np.float32(0)
        for i in range(count):
            total += kernel[i] * row[i]
        coefficients[index] = total
    return coefficients


@compiled
def _score_grid(
    flat: np.ndarray, centre: int, tables: _Tables, hand: int
) -> np.ndarray:
    """Correlations at the spins +α₀, −α₀, +α₁, … (rows) and the tilts Q (columns)."""
    coefficients = _expand_patch(flat, centre, tables)
    _, orders, spins = tables.waves.shape
    tilts = tables.turned.shape[1]
    sums = np.zeros((2, orders, tilts), dtype=np.float32)
    for term in range(len(tables.terms)):
        cos_row, sin_row = tables.terms[term, 0], tables.terms[term, 1]
        order, degree = tables.terms[term, 2], tables.terms[term, 3]
        sign = np.float32(hand if degree % 2 else 1)
        a = sign * coefficients[cos_row]
        b = sign * coefficients[sin_row] if order else np.float32(0)
        u, v = tables.turned[cos_row], tables.turned[sin_row]
        with_cos, with_sin = sums[0, order], sums[1, order]
        for i in range(tilts):
            with_cos[i] += a * u[i] + b * v[i]
            with_sin[i] += b * u[i] - a * v[i]
    scores = np.zeros((2 * spins, tilts), dtype=np.float32)
    for spin in range(spins):
        even, odd = scores[2 * spin], scores[2 * spin + 1]
        for order in range(orders):
            cos, sin = tables.waves[0, order, spin], tables.waves[1, order, spin]
            with_cos, with_sin = sums[0, order], sums[1, order]
            for i in range(tilts):
                even[i] += cos * with_cos[i]
                odd[i] += sin * with_sin[i]
        for i in range(tilts):
            even[i], odd[i] = even[i] + odd[i], even[i] - odd[i]
    return scores


@compiled
def _climb(
    patch: np.ndarray, tables: _Tables, hand: int, shift: np.ndarray
) -> tuple[float, int, int]:
    """Best value, spin and tilt; the best xyz shift is left in `shift`."""
    size, flat = len(patch), patch.reshape(-1)
    span = 2 * MAX_SHIFT + 1
    seen = np.zeros((span, span, span), dtype=np.bool_)  # negative shifts wrap around
    best, best_spin, best_tilt = -np.inf, 0, 0
    while True:
        x0, y0, z0 = shift[0], shift[1], shift[2]
        for neighbour in range(-1, len(_NEIGHBOURS)):
            x, y, z = x0, y0, z0
            if neighbour >= 0:
                x += _NEIGHBOURS[neighbour, 0]
                y += _NEIGHBOURS[neighbour, 1]
                z += _NEIGHBOURS[neighbour, 2]
            if max(abs(x), abs(y), abs(z)) > MAX_SHIFT or seen[z, y, x]:
                continue
            seen[z, y, x] = True
            centre = patch.size // 2 + (z * size + y) * size + x
            scores = _score_grid(flat, centre, tables, hand)
            for spin in range(len(scores)):
                row, better = scores[spin], 0
                for i in range(len(row)):
                    better += row[i] > np.float32(best)
                if better:
                    best_spin, best_tilt = spin, np.argmax(row)
                    best = row[best_tilt]
                    shift[0], shift[1], shift[2] = x, y, z
        if shift[0] == x0 and shift[1] == y0 and shift[2] == z0:
            return best, best_spin, best_tilt
