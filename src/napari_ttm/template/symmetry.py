"""Find a template's symmetry axes, and impose the symmetry."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.numerics.grids import box_distances, box_offsets
from napari_ttm.numerics.so3.point_groups import place_group, smallest_turn
from napari_ttm.numerics.splines import interpolate, spline_coefficients

_PROBES = 3000
_NEEDED_SIMILARITY = (0.7, 0.98)


def find_symmetry(density: np.ndarray, radius: float, name: str) -> Rotation:
    """The rotations of group `name` about the middle voxel of a zyx cube.

    Raises InputError when the density does not have that symmetry.
    """
    size = len(density)
    distances = box_distances(size)
    # The spherical average matches under any rotation, and would hide a misfit.
    shells, members = np.unique(distances.round(1), return_inverse=True)
    means = np.bincount(members.ravel(), density.ravel()) / np.bincount(members.ravel())
    detail = density - np.interp(distances, shells, means)
    round_anyway = np.sum(detail**2) < 0.005 * np.sum(density**2)

    points = box_offsets(size)[distances <= radius]
    points = np.random.default_rng(0).permutation(points)[:_PROBES]
    coefficients, centre = spline_coefficients(detail), np.full(3, size // 2)
    own = interpolate(coefficients, points, centre)

    def similarity(rotations: Rotation) -> np.ndarray:
        turned = np.array(
            [
                interpolate(coefficients, points, centre, matrix)
                for matrix in rotations.as_matrix()
            ]
        )
        norms = np.linalg.norm(turned, axis=1) * np.linalg.norm(own)
        return turned @ own / np.maximum(norms, 1e-20)

    group = place_group(name, similarity)
    worst = similarity(group).min()
    # A barrel resembles itself at any turn; a true symmetry beats the turns between.
    step = smallest_turn(group)
    between = similarity(Rotation.from_rotvec(np.outer([1 / 2, 1 / 3, 1 / 5], step)))
    needed = np.clip((1 + between.min()) / 2, *_NEEDED_SIMILARITY)
    if worst < needed and not round_anyway:
        raise InputError(
            f"The template does not have {name} symmetry (on the best axes it matches "
            f"itself by {worst:.2f}, short of {needed:.2f}); give its true symmetry, or C1.",
            "symmetry",
        )
    return group


def symmetrise(volume: np.ndarray, group: Rotation) -> np.ndarray:
    """The mean of a zyx cube over a group's rotations about its middle voxel."""
    size = len(volume)
    coefficients = spline_coefficients(np.pad(volume, 2))
    points, centre = box_offsets(size).reshape(-1, 3), np.full(3, size // 2 + 2)
    total = np.zeros(len(points), dtype=np.float32)
    for matrix in group.as_matrix():
        total += interpolate(coefficients, points, centre, matrix)
    return (total / len(group)).reshape(volume.shape)
