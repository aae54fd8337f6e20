"""Every rotation of a few templates, in both hands, at many sites, from spherical harmonics.

With a_lmj the products of a patch with the templates' radial modes, the correlation at
the rotation Rz(α) Q is Σ_m A_m(Q) cos mα + B_m(Q) sin mα. The templates are turned by
every tilt Q beforehand, so thousands of rotations cost two small matrix products.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.pose.sweep_loops import (
    CLASSES,
    FIELD,
    Kernels,
    Turns,
    expand_patches,
    turn_templates,
)
from napari_ttm.numerics.lanes import MOST_WIDTH, RUN, TILE, WIDTH, aligned
from napari_ttm.numerics.so3.harmonics import tilt_matrices
from napari_ttm.numerics.so3.sampling import even_directions
from napari_ttm.template.expansion import Modes, mode_kernels

_BATCH = 16 * TILE  # sites whose coefficients stay in the cache


class Lattice:
    """An image at its body-centred sites: the voxels that are all even or all odd.

    A product of two images that end at 0.35 cycles a voxel has the same sum on these as
    on all voxels. `window` is zyx with even sides, and is taken to be zero for `reach`
    voxels beyond them.
    """

    def __init__(self, window: np.ndarray, reach: float) -> None:
        self._margin = int(reach) // 2 + 3
        sides = [length // 2 + 2 * self._margin for length in window.shape]
        self.padded = np.zeros((2, *sides), dtype=np.float32)
        self.inner = self.padded[(slice(None), *(slice(self._margin, -self._margin),) * 3)]
        for first, grid in enumerate(self.inner):
            grid[...] = window[first::2, first::2, first::2]

    def addresses(self, sites: np.ndarray) -> np.ndarray:
        """(N,) flat indices into `padded` of (N, 3) xyz sites, in voxels."""
        _, nz, ny, nx = self.padded.shape
        x, y, z = (sites.T >> 1) + self._margin
        return (((sites[:, 0] & 1) * nz + z) * ny + y) * nx + x


class Sweep:
    """For the C templates that `modes` expand together, up to an even degree.

    `radius` is that of the patches, in voxels. Values are correlations, not normalised. A
    template's second hand is its inversion, whose matrices are minus the `rotations`.
    """

    def __init__(self, modes: list[Modes], radius: float) -> None:
        self._modes, degree = modes, modes[-1].degree
        self.count = len(modes[0].mixing)
        """C."""
        self._tilts, self._wigner, self._spins = _rotation_grid(degree)
        degrees, self._orders = np.transpose(
            [
                (own.degree, order)
                for own in modes
                for _ in own.energies
                for order in range(-own.degree, own.degree + 1)
            ]
        )
        self._signs = 1 - 2 * (degrees % 2)
        self._kernels, self._columns = _pack_kernels(modes, degrees, self._orders, radius)
        self._partners = self._columns[np.arange(len(degrees)) - 2 * self._orders]
        self._turned = self._turn_templates()
        runs = 2 * np.abs(self._orders) + degrees % 2
        order = np.argsort(runs, kind="stable")
        phases = np.outer(self._spins[: len(self._spins) // 4], np.arange(degree + 1))
        self._turns = Turns(
            panels=_panels(self._turned[order]).reshape(self.count, -1, len(order), WIDTH),
            starts=np.searchsorted(runs[order], np.arange(2 * degree + 3)),
            terms=np.column_stack([self._columns, self._partners, np.sign(self._orders)])[
                order
            ],
            waves=np.stack([np.cos(phases), np.sin(phases)], axis=2).astype(np.float32),
        )

    def _turn_templates(self) -> np.ndarray:
        """(T, C D) coefficients of each template at each tilt."""
        parts = []
        for own in self._modes:
            mixing = own.mixing.reshape(self.count, 2 * own.degree + 1, -1)
            turned = np.tensordot(mixing, self._wigner[own.degree], (1, 2)).transpose(
                1, 3, 0, 2
            )
            parts.append(turned.reshape(-1, self.count * len(self._tilts)))
        return np.concatenate(parts, dtype=np.float32)

    def coefficients(
        self, lattice: Lattice, sites: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """For batches of (N, 3) xyz sites: their slice, and (n, K) products with the kernels.

        n is rounded up to whole tiles.
        """
        panels = self._kernels.panels
        folded = aligned((8, TILE, panels.shape[1] + RUN))
        out = aligned((min(_BATCH, len(sites) + TILE), len(panels) * WIDTH))
        addresses = np.column_stack([lattice.addresses(sites), lattice.addresses(sites + 1)])
        addresses = np.vstack([addresses, addresses[-1:].repeat(-len(sites) % TILE, axis=0)])
        for start in range(0, len(sites), _BATCH):
            centres = addresses[start : start + _BATCH]
            expand_patches(lattice.padded, centres, self._kernels, folded, out)
            yield slice(start, min(start + _BATCH, len(sites))), out[: len(centres)]

    def best_values(self, lattice: Lattice, sites: np.ndarray) -> np.ndarray:
        """(N, C, 2, CLASSES) float32, at (N, 3) xyz sites, by template and hand.

        Each is the highest value in one class of rotations; `rotation_indices` names it.
        """
        values = aligned((len(sites) + TILE, self.count, 2, CLASSES), -np.inf)
        factors = aligned((TILE, len(self._orders)))
        sums = aligned((len(self._modes), 2, TILE, WIDTH))
        for rows, coefficients in self.coefficients(lattice, sites):
            turn_templates(coefficients, self._turns, factors, sums, values[rows.start :])
        return values[: len(sites)]

    def rotation_indices(self, values: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """(N,) indices into `rotations` of (N,) `best_values` from these classes."""
        ranks, spins = np.divmod(values.view(np.int32) % (FIELD + 1) ** 2, FIELD + 1)
        return (ranks * CLASSES + classes) * len(self._spins) + spins

    @cached_property
    def rotations(self) -> np.ndarray:
        """(D A, 3, 3) xyz matrices of the grid."""
        spins = Rotation.from_rotvec(np.outer(self._spins, (0, 0, 1))).as_matrix()
        return (spins @ self._tilts[:, None]).reshape(-1, 3, 3)

    @cached_property
    def turned_templates(self) -> np.ndarray:
        """(C, 2, D A, K) coefficients by hand, whose product with a patch's is the value."""
        phases = np.outer(self._spins, self._orders).astype(np.float32)
        hands = np.stack([self._turned.T, self._turned.T * self._signs.astype(np.float32)])
        hands = hands.reshape(2, self.count, -1, 1, len(self._orders)).swapaxes(0, 1)
        width = len(self._kernels.panels) * WIDTH
        full = np.zeros((*hands.shape[:3], len(self._spins), width), dtype=np.float32)
        full[..., self._columns] = hands * np.cos(phases)
        full[..., self._partners] += hands * np.sin(phases)
        return full.reshape(self.count, 2, -1, width)


def grid_size(degree: int) -> tuple[int, int]:
    """How many tilts and spins a sweep has; they lie about 120° / degree apart."""
    return CLASSES * round(2.75 * degree**2 / CLASSES), 12 * -(-degree // 4)


def operations(modes: list[Modes], radius: float) -> float:
    """What a sweep of these modes takes at a site, in multiplications."""
    terms = sum((2 * own.degree + 1) * len(own.energies) for own in modes)
    (tilts, spins), points = grid_size(modes[-1].degree), 4 / 3 * np.pi * radius**3 / 32
    by_tilt = 2 * terms + spins * (len(modes) + 6)
    # Folding a patch, and the lanes that are left empty, cost as much as further terms.
    return (terms + 12 * MOST_WIDTH) * points + len(modes[0].mixing) * tilts * by_tilt


@cache
def _rotation_grid(degree: int) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """(D, 3, 3) tilts, their Wigner matrices and (A,) spins."""
    tilt_count, spin_count = grid_size(degree)
    x, y, z = even_directions(tilt_count).T
    polar, azimuth = np.arccos(z), np.arctan2(y, x)
    tilts = Rotation.from_euler("YZ", np.column_stack([polar, azimuth]))
    spins = (np.arange(spin_count) + 0.5) * 2 * np.pi / spin_count
    return tilts.as_matrix(), tilt_matrices(polar, azimuth, degree), spins


def strongest_modes(modes: list[Modes], share: float) -> list[Modes]:
    """The modes that hold this share of the energy; each costs 2 l + 1 kernels."""
    energies = np.concatenate([own.energies for own in modes])
    costs = np.concatenate([[2 * own.degree + 1] * len(own.energies) for own in modes])
    order = np.argsort(-energies / costs)
    last = order[np.searchsorted(np.cumsum(energies[order]), share * energies.sum())]
    least = energies[last] / costs[last]
    # The first mode of a degree stays: it may be all that fixes a symmetric spin.
    return [
        own.strongest(max(int(np.sum(own.energies / (2 * own.degree + 1) >= least)), 1))
        for own in modes
    ]


def _pack_kernels(
    modes: list[Modes], degrees: np.ndarray, orders: np.ndarray, radius: float
) -> tuple[Kernels, np.ndarray]:
    """The kernels on the lattice, and (T,) the column of each."""
    octant = np.indices((int(radius) + 1,) * 3).reshape(3, -1)[::-1].T
    octant = octant[np.linalg.norm(octant, axis=1) <= radius]
    points = np.vstack([octant[np.all(octant % 2 == odd, axis=1)] for odd in (0, 1)])
    firsts = np.flatnonzero(points[:, 0] // 2 % RUN == 0)
    # A point stands for four voxels. One on a mirror plane is folded onto itself.
    weights = 4 * 0.5 ** np.sum(points == 0, axis=1)
    values = np.concatenate([k.reshape(-1, len(points)) for k in mode_kernels(modes, points)])
    sines = orders < 0
    parities = (orders + sines) % 2 + 2 * sines + 4 * ((degrees + orders) % 2)
    panel_counts = -(-np.bincount(parities, minlength=8) // WIDTH)
    columns = np.empty(len(parities), dtype=np.intp)
    for parity, start in enumerate(WIDTH * (np.cumsum(panel_counts) - panel_counts)):
        columns[parities == parity] = start + np.arange(np.sum(parities == parity))
    matrix = np.zeros((len(points), WIDTH * panel_counts.sum()), dtype=np.float32)
    matrix[:, columns] = (values * weights).T
    runs = np.column_stack([points[firsts, ::-1] // 2, points[firsts, 0] % 2, firsts])
    return Kernels(runs, _panels(matrix), np.repeat(np.arange(8), panel_counts)), columns


def _panels(matrix: np.ndarray) -> np.ndarray:
    """(columns / WIDTH, rows, WIDTH), contiguous."""
    panels = matrix.reshape(len(matrix), -1, WIDTH).transpose(1, 0, 2)
    return aligned(panels.shape, panels)
