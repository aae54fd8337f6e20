"""Rigid motions as 4×4 matrices that act on xyz columns. Leading axes are stacks."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation


def motion(matrices: np.ndarray | None = None, shifts: np.ndarray | None = None) -> np.ndarray:
    """(..., 4, 4) x → matrix @ x + shift."""
    matrices = np.eye(3) if matrices is None else matrices
    shifts = np.zeros(3) if shifts is None else shifts
    motions = np.zeros((*np.broadcast_shapes(matrices.shape[:-2], shifts.shape[:-1]), 4, 4))
    motions[..., :3, :3], motions[..., :3, 3], motions[..., 3, 3] = matrices, shifts, 1
    return motions


def screw(rise: np.ndarray | float, twist: np.ndarray | float) -> np.ndarray:
    """(..., 4, 4) a shift along z with a right-handed turn about it, in radians."""
    rise, twist = np.broadcast_arrays(rise, twist)
    motions = motion(shifts=np.multiply.outer(rise, [0.0, 0.0, 1.0]))
    motions[..., 0, 0] = motions[..., 1, 1] = np.cos(twist)
    motions[..., 1, 0], motions[..., 0, 1] = np.sin(twist), -np.sin(twist)
    return motions


HALF_TURN = np.diag([1.0, -1.0, -1.0, 1.0])
"""About x, so that it reverses z."""


def small_motion(parameters: np.ndarray) -> np.ndarray:
    """(4, 4) from a shift and a rotation vector, six numbers in all."""
    return motion(Rotation.from_rotvec(parameters[3:]).as_matrix(), parameters[:3])


def scaled(motions: np.ndarray, factor: float) -> np.ndarray:
    """The same motions with lengths multiplied by `factor`."""
    return motion(motions[..., :3, :3], motions[..., :3, 3] * factor)


def apply(motions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(..., N, 3) images of (N, 3) points."""
    return points @ np.swapaxes(motions[..., :3, :3], -1, -2) + motions[..., None, :3, 3]


def frame_along(axis: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """(4, 4) a frame whose z is `axis`, turned as little as possible from the given one."""
    return motion(Rotation.align_vectors([axis], [[0, 0, 1]])[0].as_matrix(), origin)


def unit(vectors: np.ndarray) -> np.ndarray:
    """(..., 3) vectors at length 1."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def wrapped(angles: np.ndarray | float) -> np.ndarray:
    """Radians, from −π to π."""
    return (np.asarray(angles) + np.pi) % (2 * np.pi) - np.pi


def halfway(steps: np.ndarray) -> np.ndarray:
    """(K, 4, 4) half of each step's shift and of its tilt of z, without its turn about z."""
    tilts = np.cross([0, 0, 1], steps[:, :3, 2])
    return motion(Rotation.from_rotvec(tilts / 2).as_matrix(), steps[:, :3, 3] / 2)
