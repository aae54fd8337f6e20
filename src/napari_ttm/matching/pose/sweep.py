"""Every rotation of a few templates at many sites, from spherical harmonics.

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
    GROUP,
    PANEL,
    Kernels,
    Turns,
    expand_patches,
    pick_rotations,
    turn_templates,
)
from napari_ttm.numerics.lanes import WIDTH
from napari_ttm.numerics.so3.harmonics import tilt_matrices
from napari_ttm.numerics.so3.sampling import even_directions
from napari_ttm.template.expansion import Modes, mode_kernels

_BATCH = 32 * GROUP  # sites whose values stay in the cache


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
        inner = (slice(self._margin, -self._margin),) * 3
        for first, grid in enumerate(self.padded):
            grid[inner] = window[first::2, first::2, first::2]

    def addresses(self, sites: np.ndarray) -> np.ndarray:
        """(N,) flat indices into `padded` of (N, 3) xyz sites, in voxels."""
        _, nz, ny, nx = self.padded.shape
        x, y, z = (sites.T >> 1) + self._margin
        return (((sites[:, 0] & 1) * nz + z) * ny + y) * nx + x


class Sweep:
    """For the C templates that `modes` expand together, up to an even `degree`.

    `radius` is that of the patches, in voxels, and the weakest modes are dropped down to a
    share `energy`. Values are correlations, not normalised.
    """

    def __init__(
        self, modes: list[Modes], degree: int, radius: float, energy: float = 0.95
    ) -> None:
        self._modes = _strongest(modes[: degree + 1], energy)
        self.count = len(modes[0].mixing)
        """C."""
        self._tilts, self._wigner, self._spins = _rotation_grid(degree)
        degrees, self._orders = np.transpose(
            [
                (own.degree, order)
                for own in self._modes
                for _ in own.energies
                for order in range(-own.degree, own.degree + 1)
            ]
        )
        self._kernels, self._columns = _pack_kernels(self._modes, degrees, self._orders, radius)
        self._partners = self._columns[np.arange(len(degrees)) - 2 * self._orders]
        self._turned = self._turn_templates()
        by_order = np.argsort(np.abs(self._orders), kind="stable")
        phases = np.outer(self._spins, np.arange(degree + 1))
        self._turns = Turns(
            panels=_panels(self._turned[by_order]),
            rows=np.ascontiguousarray(self._turned[by_order].T),
            order_starts=np.searchsorted(np.abs(self._orders)[by_order], np.arange(degree + 2)),
            terms=np.column_stack([self._columns, self._partners, np.sign(self._orders)])[
                by_order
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

        n is rounded up to whole groups.
        """
        panels = self._kernels.panels
        folded = np.empty((8, GROUP, panels.shape[1] + WIDTH), dtype=np.float32)
        out = np.empty(
            (1, min(_BATCH, len(sites) + GROUP), len(panels) * PANEL), dtype=np.float32
        )
        addresses = np.column_stack([lattice.addresses(sites), lattice.addresses(sites + 1)])
        addresses = np.vstack([addresses, addresses[-1:].repeat(-len(sites) % GROUP, axis=0)])
        for start in range(0, len(sites), _BATCH):
            centres = addresses[start : start + _BATCH]
            expand_patches(lattice.padded, centres, self._kernels, folded, out)
            yield slice(start, min(start + _BATCH, len(sites))), out[0, : len(centres)]

    def highest(self, lattice: Lattice, sites: np.ndarray) -> np.ndarray:
        """(N,) the highest value of any template and rotation, at (N, 3) xyz sites."""
        values = np.empty(len(sites), dtype=np.float32)
        for rows, _, by_tilt in self._by_tilt(lattice, sites):
            values[rows] = by_tilt.max(axis=1)
        return values

    def best_rotations(
        self, lattice: Lattice, sites: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """(N, C, count) values at each site's best tilts, and their indices in `rotations`."""
        values = np.empty((len(sites), self.count, count), dtype=np.float32)
        rotations = np.empty(values.shape, dtype=np.intp)
        for rows, coefficients, by_tilt in self._by_tilt(lattice, sites):
            by_template = by_tilt.reshape(len(by_tilt), self.count, -1)
            pick_rotations(
                coefficients, self._turns, by_template, values[rows], rotations[rows]
            )
        return values, rotations

    def _by_tilt(
        self, lattice: Lattice, sites: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """As `coefficients`, and then the (n, C D) highest values over the spins."""
        factors = np.empty((GROUP, 2, len(self._orders)), dtype=np.float32)
        sums = np.empty((len(self._modes), 2 * GROUP, PANEL), dtype=np.float32)
        by_tilt = np.empty((min(_BATCH, len(sites) + GROUP), self._turned.shape[1]), np.float32)
        for rows, coefficients in self.coefficients(lattice, sites):
            turn_templates(coefficients, self._turns, factors, sums, by_tilt)
            yield rows, coefficients, by_tilt[: rows.stop - rows.start]

    @cached_property
    def _term_waves(self) -> tuple[np.ndarray, np.ndarray]:
        phases = np.outer(self._orders, self._spins).astype(np.float32)
        return np.cos(phases), np.sin(phases)

    @cached_property
    def rotations(self) -> np.ndarray:
        """(D A, 3, 3) xyz matrices of the grid."""
        spins = Rotation.from_rotvec(np.outer(self._spins, (0, 0, 1))).as_matrix()
        return (spins @ self._tilts[:, None]).reshape(-1, 3, 3)

    @cached_property
    def turned_templates(self) -> np.ndarray:
        """(C, D A, K) coefficients, whose product with a patch's is the value."""
        cos, sin = self._term_waves
        shape = (self._turned.shape[1], len(self._spins), len(self._kernels.panels) * PANEL)
        full = np.zeros(shape, dtype=np.float32)
        full[..., self._columns] = self._turned.T[:, None] * cos.T
        full[..., self._partners] += self._turned.T[:, None] * sin.T
        return full.reshape(self.count, -1, shape[2])


@cache
def _rotation_grid(degree: int) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """(D, 3, 3) tilts, their Wigner matrices and (A,) spins, about 120° / degree apart."""
    x, y, z = even_directions(PANEL * round(2.75 * degree**2 / PANEL)).T
    polar, azimuth = np.arccos(z), np.arctan2(y, x)
    tilts = Rotation.from_euler("YZ", np.column_stack([polar, azimuth]))
    count = 4 * round(0.75 * degree)
    spins = (np.arange(count) + 0.5) * 2 * np.pi / count
    return tilts.as_matrix(), tilt_matrices(polar, azimuth, degree), spins


def _strongest(modes: list[Modes], share: float) -> list[Modes]:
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
    firsts = np.flatnonzero(points[:, 0] // 2 % WIDTH == 0)
    # A point stands for four voxels. One on a mirror plane is folded onto itself.
    weights = 4 * 0.5 ** np.sum(points == 0, axis=1)
    values = np.concatenate([k.reshape(-1, len(points)) for k in mode_kernels(modes, points)])
    sines = orders < 0
    parities = (orders + sines) % 2 + 2 * sines + 4 * ((degrees + orders) % 2)
    panel_counts = -(-np.bincount(parities, minlength=8) // PANEL)
    columns = np.empty(len(parities), dtype=np.intp)
    for parity, start in enumerate(PANEL * (np.cumsum(panel_counts) - panel_counts)):
        columns[parities == parity] = start + np.arange(np.sum(parities == parity))
    matrix = np.zeros((len(points), PANEL * panel_counts.sum()), dtype=np.float32)
    matrix[:, columns] = (values * weights).T
    runs = np.column_stack([points[firsts, ::-1] // 2, points[firsts, 0] % 2, firsts])
    return Kernels(runs, _panels(matrix), np.repeat(np.arange(8), panel_counts)), columns


def _panels(matrix: np.ndarray) -> np.ndarray:
    """(columns / PANEL, rows, PANEL), contiguous."""
    return np.ascontiguousarray(matrix.reshape(len(matrix), -1, PANEL).transpose(1, 0, 2))
