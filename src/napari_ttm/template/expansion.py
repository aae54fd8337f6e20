"""A density as radial profiles of spherical harmonics: t(r u) = Σ t_lm(r) Y_lm(u)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from napari_ttm.numerics.grids import box_offsets
from napari_ttm.numerics.so3.harmonics import real_harmonics, rows_of
from napari_ttm.numerics.so3.sampling import sphere_quadrature
from napari_ttm.numerics.so3.tensors import TENSOR_DEGREE, cartesian_from_wigner
from napari_ttm.numerics.splines import interpolate, spline_coefficients

_SHELL_STEP = 0.25  # voxels; fine enough to interpolate profiles linearly


@dataclass(frozen=True, eq=False)
class Modes:
    """The SVD of one degree's profiles: t_lm = Σ_j mixing[m, j] profiles[j].

    Attributes
    ----------
    mixing : (2l+1, rank), orthonormal columns.
    profiles : (rank, shells).
    energies : (rank,) ∫ profile² r² dr, falling.
    """

    degree: int
    mixing: np.ndarray
    profiles: np.ndarray
    energies: np.ndarray

    @property
    def slopes(self) -> np.ndarray:
        """(rank,) ∫ |∇ mode|², per voxel², to compare with `energies`."""
        radii = (np.arange(self.profiles.shape[1] - 1) + 0.5) * _SHELL_STEP
        radial = np.sum((np.diff(self.profiles) / _SHELL_STEP * radii) ** 2, axis=1)
        angular = self.degree * (self.degree + 1) * np.sum(self.profiles**2, axis=1)
        return (radial + angular) * _SHELL_STEP

    def strongest(self, rank: int) -> Modes:
        """The first `rank` modes."""
        return Modes(
            self.degree, self.mixing[:, :rank], self.profiles[:rank], self.energies[:rank]
        )


def expand(density: np.ndarray, max_degree: int) -> list[Modes]:
    """The modes of each degree, about the middle voxel of an odd zyx cube.

    A stack of C cubes gets shared profiles, and `mixing` then has C (2l+1) rows.
    """
    half = density.shape[-1] // 2
    radii = np.arange(0, half + _SHELL_STEP, _SHELL_STEP)
    # A shell of radius r holds degrees up to πr, none of which may alias.
    directions, weights = sphere_quadrature(int(np.pi * half) + max_degree + 2)
    centre = np.full(3, half + 2.0)
    points = (directions[:, None] * radii[:, None]).reshape(-1, 3)
    shells = [
        interpolate(spline_coefficients(np.pad(cube, 2)), points, centre).reshape(
            -1, len(radii)
        )
        for cube in density.reshape(-1, *density.shape[-3:])
    ]
    profiles = (real_harmonics(directions, max_degree) * weights) @ np.array(shells)
    modes = []
    for degree in range(max_degree + 1):
        own = profiles[:, rows_of(degree)].reshape(-1, len(radii))
        mixing, strengths, _ = np.linalg.svd(
            own * radii * np.sqrt(_SHELL_STEP), full_matrices=False
        )
        mixing *= np.where(mixing[0] < 0, -1, 1)  # so that M_0 keeps its sign
        modes.append(Modes(degree, mixing, mixing.T @ own, strengths**2))
    return modes


def mode_kernels(modes: list[Modes], points: np.ndarray) -> list[np.ndarray]:
    """profile_j(|x|) Y_lm(x) at (N, 3) xyz points: one (rank, 2l+1, N) array a degree."""
    harmonics = real_harmonics(points, modes[-1].degree).astype(np.float32)
    shells = np.linalg.norm(points, axis=1) / _SHELL_STEP
    known = np.arange(modes[0].profiles.shape[1])
    kernels = []
    for own in modes:
        radial = np.zeros((len(own.profiles), 1, len(points)), dtype=np.float32)
        for row, profile in zip(radial, own.profiles, strict=True):
            row[0] = np.interp(shells, known, profile, right=0)
        kernels.append(radial * harmonics[rows_of(own.degree)])
    return kernels


def tensor_kernels(modes: list[Modes], points: np.ndarray) -> np.ndarray:
    """(35, N) Cartesian components of ∫ q⁴ t_q dq at (N, 3) xyz points."""
    modes = modes[: TENSOR_DEGREE + 1]
    matrices = [
        np.einsum("jmn,kj->mkn", kernels, own.mixing.astype(np.float32))
        for own, kernels in zip(modes, mode_kernels(modes, points), strict=True)
    ]
    stacked = np.concatenate([matrix.reshape(-1, len(points)) for matrix in matrices])
    return cartesian_from_wigner().astype(np.float32) @ stacked


def tensor_components(normalised: np.ndarray) -> np.ndarray:
    """(35, n, n, n) tensorial template of a normalised odd zyx cube."""
    points = box_offsets(len(normalised)).reshape(-1, 3)
    components = tensor_kernels(expand(normalised, TENSOR_DEGREE), points)
    return components.reshape(-1, *normalised.shape)
