"""Poses as the arrays that napari draws, in zyx voxels of the tomogram."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from napari_ttm.picks import Picks
from napari_ttm.template.tensorial import TensorialTemplate

RING_REACH = 0.55
"""Radii from a slice within which picks are drawn; further off, a ring circles nothing."""
_ARROW = 0.2, 1.1  # radii from the middle at which an axis starts and ends


def pose_features(picks: Picks) -> dict[str, np.ndarray]:
    """The score, error rate and quaternion columns of a Points layer."""
    quaternions = (
        picks.rotations.as_quat() if picks.oriented else np.full((len(picks), 4), np.nan)
    )
    return {
        "score": picks.scores,
        "fdr": picks.fdr,
        **dict(zip(("qx", "qy", "qz", "qw"), quaternions.T, strict=True)),
    }


def axis_directions(picks: Picks, axes: list[int]) -> np.ndarray:
    """(N, axes, 3) zyx unit vectors of the template's `axes`, of which 0 is x."""
    return picks.rotations.as_matrix()[:, ::-1, axes].transpose(0, 2, 1).copy()


def axis_vectors(
    picks: Picks, axes: list[int], radius: float, sliced: int | None = None
) -> np.ndarray:
    """(N × axes, 2, 3) origins and directions of the template's `axes`.

    In a slice across the zyx axis `sliced`, each is the axis's shadow on the slice. In
    space they reach further, to stand out of the particle's surface.
    """
    directions, (start, end) = axis_directions(picks, axes), _ARROW
    if sliced is None:
        end *= 1.45
    else:
        directions[..., sliced] = 0
    origins = picks.positions[:, None, ::-1] + start * radius * directions
    return np.stack([origins, (end - start) * radius * directions], axis=2).reshape(-1, 2, 3)


def away_from_viewer(down: int, right: int) -> np.ndarray:
    """The zyx direction into a slice with these zyx axes, as seen in the true hand."""
    return np.cross(np.eye(3)[2 - right], np.eye(3)[2 - down])[::-1]


class Mesh(NamedTuple):
    """(V, 3) zyx vertices, their (V, 3) zyx outward normals, and (F, 3) faces."""

    vertices: np.ndarray
    normals: np.ndarray
    faces: np.ndarray


def template_mesh(template: TensorialTemplate) -> Mesh:
    """The template's surface about c; a few thousand faces at any size."""
    step = max(round(template.radius / 12), 1)
    density = ndimage.gaussian_filter(
        np.pad(template.density * template.envelope, step), 0.8 * step
    )
    vertices, faces, normals, _ = marching_cubes(density, 0.35 * density.max(), step_size=step)
    return Mesh(vertices - len(density) // 2 + template.offset[::-1], normals, faces)


def placed_meshes(mesh: Mesh, picks: Picks, first_vertex: int) -> Mesh:
    """A mesh at every pose, with its vertices numbered from `first_vertex`."""
    turns = picks.rotations.as_matrix()[:, ::-1, ::-1].transpose(0, 2, 1)
    vertices = mesh.vertices @ turns + picks.positions[:, None, ::-1]
    starts = first_vertex + len(mesh.vertices) * np.arange(len(picks))[:, None, None]
    return Mesh(
        *(a.reshape(-1, 3) for a in (vertices, mesh.normals @ turns, mesh.faces + starts))
    )
