"""The middle surface of segmented membranes, as points with normals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.errors import InputError
from napari_ttm.masking import mask_level
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.volume import Volume

SPACING = 40.0
"""Å between the points of a surface; about a bilayer's thickness."""
_SLAB_VOXELS = 2**24
_MOST_FILLED = 0.4  # of a tomogram; more is a compartment's volume, or an inverted mask
_PLANE_NEIGHBOURS = 32
_BEND_NEIGHBOURS = 64  # points out to about 200 Å
_FLAT = 1 / 5000  # 1/Å; a membrane that bends less has no outside
_GAP = 160.0  # Å by which a surface is continued where the missing wedge hides it
_HIDDEN = np.cos(np.radians(55))  # normals nearer than this to z may be hidden
_HOLE = 60.0  # Å by which it is continued anywhere else


@dataclass(frozen=True, eq=False)
class Surface:
    """N points, in xyz Å from the first voxel of the tomogram.

    Attributes
    ----------
    normals : (N, 3) unit vectors towards the side that bulges.
    curvatures : (N,) 1/Å, not negative; the surface falls away from a normal's tangent plane.
    """

    points: np.ndarray
    normals: np.ndarray
    curvatures: np.ndarray

    def __getitem__(self, index: np.ndarray) -> Surface:
        return Surface(self.points[index], self.normals[index], self.curvatures[index])

    def facing(self, side: str) -> Surface:
        """With normals that point to `side`; a flat membrane has both in any case."""
        flat = self.curvatures < _FLAT
        out, back = flat | (side != "inside"), flat | (side != "outside")
        return Surface(
            np.vstack([self.points[out], self.points[back]]),
            np.vstack([self.normals[out], -self.normals[back]]),
            np.concatenate([self.curvatures[out], -self.curvatures[back]]),
        )


def trace_surface(
    membranes: Volume, tomogram: Volume, label: int | None, checkpoint: Callable[[], None]
) -> Surface:
    """The surface of the voxels that have `label`, or of all that are inside."""
    assert tomogram.voxel_size is not None
    if membranes.shape != tomogram.shape:
        raise InputError(
            f"The segmentation has shape {membranes.shape} and the tomogram {tomogram.shape}; "
            "give one on the tomogram's grid.",
            "membranes",
        )
    points, masses = _cell_centres(membranes, tomogram.voxel_size, label, checkpoint)
    if len(points) < _PLANE_NEIGHBOURS // 2:
        marked = "marked" if label is None else f"labelled {label}"
        raise InputError(
            f"The segmentation has {'too few' if len(points) else 'no'} voxels that are "
            f"{marked}; give one that marks the membranes.",
            "membranes" if label is None else "membrane_label",
        )
    flattened = _fit_planes(points, masses)
    checkpoint()
    thinned = flattened[np.argsort(-masses, kind="stable")]
    surface = _fit_spheres(thinned[exclude(thinned.points, 0.75 * SPACING)])
    checkpoint()
    return _across_gaps(surface)


def _cell_centres(
    membranes: Volume, voxel_size: float, label: int | None, checkpoint: Callable[[], None]
) -> tuple[np.ndarray, np.ndarray]:
    """(N, 3) xyz Å of the marked voxels' mean in each cell of a grid, and (N,) their counts."""
    edge = max(round(SPACING / voxel_size), 1)
    nz, ny, nx = membranes.shape
    level = mask_level(membranes) if label is None else 0
    depth = edge * max(_SLAB_VOXELS // (edge * ny * nx), 1)
    rows, marked = [], 0
    for start in range(0, nz, depth):
        checkpoint()
        slab = np.asarray(membranes.data[start : start + depth])
        inside = slab > level if label is None else slab == label
        marked += int(np.count_nonzero(inside))
        if marked > _MOST_FILLED * nz * ny * nx:
            raise InputError(
                "The segmentation fills most of the tomogram; give one that marks the "
                "membranes alone, or choose their label.",
                "membranes",
            )
        z, y, x = np.unravel_index(np.flatnonzero(inside), inside.shape)
        cells = np.unique((z // edge * ny + y // edge) * nx + x // edge, return_inverse=True)[1]
        rows.append(
            np.transpose([np.bincount(cells, w) for w in (x, y, z + start, np.ones(len(x)))])
        )
    sums = np.vstack(rows)
    return voxel_size * sums[:, :3] / sums[:, 3:], sums[:, 3]


def _neighbours(points: np.ndarray, count: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """(N, k) indices of the nearest points, and Gaussian weights for a `width` in Å."""
    distances, nearest = KDTree(points).query(points, min(count, len(points)))
    return nearest, np.exp(-0.5 * (distances / width) ** 2)


def _fit_planes(points: np.ndarray, masses: np.ndarray) -> Surface:
    """Move each point onto the plane of its neighbours."""
    nearest, weights = _neighbours(points, _PLANE_NEIGHBOURS, 1.5 * SPACING)
    weights *= masses[nearest]
    weights /= weights.sum(axis=1, keepdims=True)
    around = (points[nearest] - points[:, None]).astype(np.float32)
    middle = np.einsum("nk,nki->ni", weights, around)
    around -= middle[:, None]
    normals = np.linalg.eigh((around * weights[..., None]).transpose(0, 2, 1) @ around)[1][
        ..., 0
    ]
    shifts = np.einsum("ni,ni->n", middle, normals)[:, None] * normals
    return Surface(points + shifts, normals, np.zeros(len(points)))


def _fit_spheres(rough: Surface) -> Surface:
    """Fit a height, a slope and a curvature to each point's neighbours on its own sheet."""
    nearest, weights = _neighbours(rough.points, _BEND_NEIGHBOURS, 3 * SPACING)
    around = (rough.points[nearest] - rough.points[:, None]) / SPACING
    tangents = _tangents(rough.normals)
    u, v = (np.einsum("nki,ni->nk", around, tangent) for tangent in tangents)
    heights = np.einsum("nki,ni->nk", around, rough.normals)
    basis = np.stack([np.ones_like(u), u, v, -(u**2 + v**2 + heights**2) / 2], axis=2)
    misfits = heights / 2
    for _ in range(3):  # another membrane nearby soon has no weight
        weighted = (basis * (weights / (1 + (2 * misfits) ** 4))[..., None]).transpose(0, 2, 1)
        fit = np.linalg.solve(
            weighted @ basis + 1e-2 * np.eye(4), weighted @ heights[..., None]
        )
        misfits = heights - (basis @ fit)[..., 0]
    height, along_u, along_v, bend = fit.transpose(1, 0, 2)
    normals = rough.normals - along_u * tangents[0] - along_v * tangents[1]
    normals *= np.where(bend < 0, -1, 1) / np.linalg.norm(normals, axis=1, keepdims=True)
    return Surface(
        rough.points + SPACING * height * rough.normals, normals, np.abs(bend[:, 0]) / SPACING
    )


def _tangents(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return first, np.cross(normals, first)


def _across_gaps(surface: Surface) -> Surface:
    """Continue the surface past its edges, along its own curvature."""
    tree = KDTree(surface.points)
    first, second = _tangents(surface.normals)
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)[:, None, None]
    headings = (np.cos(angles) * first + np.sin(angles) * second).reshape(-1, 3)
    origins = surface[np.tile(np.arange(len(first)), len(angles))]
    added = []
    for length in np.arange(SPACING, _GAP + 1, SPACING / 2):
        turn = (length * origins.curvatures)[:, None]
        along, down = np.sinc(turn / np.pi), turn / 2 * np.sinc(turn / 2 / np.pi) ** 2
        points = origins.points + length * (along * headings - down * origins.normals)
        normals = np.cos(turn) * origins.normals + np.sin(turn) * headings
        free = np.isinf(tree.query(points, distance_upper_bound=0.8 * SPACING)[0])
        free &= (length <= _HOLE) | (np.abs(normals[:, 2]) > _HIDDEN)
        added.append(Surface(points, normals, origins.curvatures)[free])
        origins, headings = origins[free], headings[free]
    parts = zip(*(vars(part).values() for part in (surface, *added)), strict=True)
    whole = Surface(*map(np.concatenate, parts))
    return whole[exclude(whole.points, 0.5 * SPACING)]
