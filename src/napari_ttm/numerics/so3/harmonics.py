"""Real orthonormal spherical harmonics and their Wigner matrices."""

from __future__ import annotations

import numpy as np
from scipy.special import sph_legendre_p_all

from napari_ttm.numerics.so3.sampling import sphere_quadrature


def rows_of(degree: int) -> slice:
    """Where the orders −l … l of a degree lie in a stack of harmonics."""
    return slice(degree**2, (degree + 1) ** 2)


def real_harmonics(vectors: np.ndarray, max_degree: int) -> np.ndarray:
    """((L+1)², N) values of Y_lm in the directions of (N, 3) xyz vectors.

    Row l² + l + m goes as cos(mφ) for m ≥ 0 and as sin(|m|φ) for m < 0.
    """
    x, y, z = np.asarray(vectors, dtype=np.float64).T
    azimuth = np.arctan2(y, x)
    polar = np.arctan2(np.hypot(x, y), z)
    legendre = sph_legendre_p_all(max_degree, max_degree, polar)[0]
    degrees = np.arange(max_degree + 1)
    middles = degrees**2 + degrees
    values = np.empty(((max_degree + 1) ** 2, len(x)))
    values[middles] = legendre[:, 0]
    for order in range(1, max_degree + 1):
        amplitude = np.sqrt(2) * (-1) ** order * legendre[order:, order]
        values[middles[order:] + order] = amplitude * np.cos(order * azimuth)
        values[middles[order:] - order] = amplitude * np.sin(order * azimuth)
    return values


def wigner_matrices(rotations: np.ndarray, max_degree: int) -> list[np.ndarray]:
    """D_l(R)[m, m'] = ∫ Y_lm(R u) Y_lm'(u) du, as one (N, 2l+1, 2l+1) array a degree.

    `rotations` is (N, 3, 3) and acts on xyz. D_l(R) turns the coefficients of f(u)
    into those of f(R⁻¹u).
    """
    directions, weights = sphere_quadrature(2 * max_degree)
    fixed = real_harmonics(directions, max_degree) * weights
    moved = (directions @ rotations.transpose(0, 2, 1)).reshape(-1, 3)
    turned = real_harmonics(moved, max_degree).reshape(len(fixed), len(rotations), -1)
    return [
        turned[rows_of(degree)].transpose(1, 0, 2) @ fixed[rows_of(degree)].T
        for degree in range(max_degree + 1)
    ]


def tilt_matrices(polar: np.ndarray, azimuth: np.ndarray, max_degree: int) -> list[np.ndarray]:
    """`wigner_matrices` of the N rotations Ry(polar) Rz(azimuth), but much faster.

    A turn about z is sparse, and one about y is that turn in another frame.
    """
    z_to_y = np.array([[[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]])
    return [
        frame @ _about_z(polar, degree) @ frame[0].T @ _about_z(azimuth, degree)
        for degree, frame in enumerate(wigner_matrices(z_to_y, max_degree))
    ]


def _about_z(angles: np.ndarray, degree: int) -> np.ndarray:
    rows = np.arange(2 * degree + 1)
    phases = np.outer(angles, rows - degree)
    matrices = np.zeros((len(angles), len(rows), len(rows)))
    matrices[:, rows, rows[::-1]] = -np.sin(phases)
    matrices[:, rows, rows] = np.cos(phases)
    return matrices
