"""Poses as the arrays that napari draws, in zyx voxels of the tomogram."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from napari_ttm.picks import Picks
from napari_ttm.template.tensorial import TensorialTemplate

AXIS_COLOURS = np.array([[1, 0.3, 0.3, 1], [0.3, 0.9, 0.3, 1], [0.3, 0.65, 1, 1]])
"""Of the template's x, y and z."""


def pose_features(picks: Picks) -> dict[str, np.ndarray]:
    """The score and quaternion columns of a Points layer."""
    quaternions = (
        picks.rotations.as_quat() if picks.oriented else np.full((len(picks), 4), np.nan)
    )
    return {
        "score": picks.scores,
        **dict(zip(("qx", "qy", "qz", "qw"), quaternions.T, strict=True)),
    }


def axis_vectors(picks: Picks, axes: list[int], length: float) -> np.ndarray:
    """(N × axes, 2, 3) origins and directions of the template's `axes` (0 is x)."""
    directions = picks.rotations.as_matrix()[:, ::-1, axes].transpose(0, 2, 1) * length
    origins = np.broadcast_to(picks.positions[:, None, ::-1], directions.shape)
    return np.stack([origins, directions], axis=2).reshape(-1, 2, 3)


def template_mesh(template: TensorialTemplate) -> tuple[np.ndarray, np.ndarray]:
    """(V, 3) xyz vertices about c, and (F, 3) faces; a few thousand at any size."""
    step = max(round(template.radius / 10), 1)
    density = ndimage.gaussian_filter(
        np.pad(template.density * template.envelope, step), 0.6 * step
    )
    vertices, faces, _, _ = marching_cubes(density, 0.35 * density.max(), step_size=step)
    return vertices[:, ::-1] - len(density) // 2 + template.offset, faces


def placed_meshes(
    mesh: tuple[np.ndarray, np.ndarray], picks: Picks
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Vertices, faces and heights (0 to 1, from the middle) of a mesh at every pose."""
    vertices, faces = mesh
    radii = np.linalg.norm(vertices - vertices.mean(axis=0), axis=1)
    placed = (
        vertices @ picks.rotations.as_matrix().transpose(0, 2, 1) + picks.positions[:, None]
    )
    starts = len(vertices) * np.arange(len(picks))[:, None, None]
    return (
        placed.reshape(-1, 3)[:, ::-1],
        (faces + starts).reshape(-1, 3),
        np.tile(radii / radii.max(), len(picks)),
    )
