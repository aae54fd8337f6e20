"""Take a membrane's own density out of a tomogram."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from napari_ttm.matching.membranes.surface import SPACING, Surface
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import soft_step

_DEPTH = 90.0  # Å to either side; a bilayer and its fringes
_AVERAGED = 110.0  # Å, σ along the membrane; a protein adds little to so wide an average
_BINS_PER_VOXEL = 2


def subtract_membranes(window: np.ndarray, surface: Surface, voxel_size: float) -> None:
    """Subtract, in place, the local mean at each depth through the membranes.

    A local mean follows whatever the wedge, the CTF and the segmentation's error do to a
    membrane. The points of `surface` are Å from the first voxel of the zyx `window`.
    """
    if len(surface.points) == 0:
        return
    sheets = np.column_stack(
        [surface.points / voxel_size, surface.normals, surface.curvatures * voxel_size]
    )
    depth, reach = max(_DEPTH / voxel_size, 3.0), 1.1 * SPACING / voxel_size
    owners = np.full(window.shape, -1, dtype=np.int32)
    _assign(sheets, depth, reach, owners)
    voxels = np.flatnonzero(owners >= 0)
    owners = owners.ravel()[voxels]
    own = sheets.astype(np.float32)[owners]
    offsets = (
        np.column_stack(np.unravel_index(voxels, window.shape)[::-1]).astype(np.float32)
        - own[:, :3]
    )
    along = np.einsum("ni,ni->n", offsets, own[:, 3:6])
    depths = along + own[:, 6] * (np.einsum("ni,ni->n", offsets, offsets) - along**2) / 2
    half = int(_BINS_PER_VOXEL * depth) + 1
    bins = np.clip((_BINS_PER_VOXEL * depths).round().astype(np.intp), -half, half)
    cells, count = owners * (2 * half + 1) + bins + half, len(sheets) * (2 * half + 1)
    same, opposite = _mixing(surface)
    totals, counts = (
        same @ own + opposite @ own[:, ::-1]
        for values in (window.ravel()[voxels], None)
        for own in [np.bincount(cells, values, count).reshape(len(sheets), -1)]
    )
    means = (totals / np.maximum(counts, 1)).ravel()[cells]
    window.reshape(-1)[voxels] -= means * soft_step(np.abs(depths), 0.7 * depth, depth)


def _mixing(surface: Surface) -> tuple[sparse.csr_array, sparse.csr_array]:
    """(N, N) weights of the points on a point's own sheet: with its normal, and against it."""
    tree = KDTree(surface.points)
    pairs = tree.sparse_distance_matrix(tree, 2 * _AVERAGED, output_type="ndarray")
    i, j = pairs["i"], pairs["j"]
    facing = np.einsum("ni,ni->n", surface.normals[i], surface.normals[j])
    between = surface.normals[i] + np.sign(facing)[:, None] * surface.normals[j]
    apart = np.abs(np.einsum("ni,ni->n", surface.points[i] - surface.points[j], between)) / 2
    weights = np.exp(-0.5 * (pairs["v"] / _AVERAGED) ** 2) * (apart < SPACING / 2)
    shape = (len(surface.points),) * 2
    return (
        sparse.csr_array((weights * (facing > 0.5), (i, j)), shape),
        sparse.csr_array((weights * (facing < -0.5), (i, j)), shape),
    )


@compiled
def _assign(sheets: np.ndarray, depth: float, reach: float, owners: np.ndarray) -> None:
    """Give each voxel within `depth` of the surface the nearest of its points.

    `sheets` is (N, 7): xyz, normal and curvature. A point reaches `reach` voxels sideways.
    """
    for index in range(len(sheets)):
        px, py, pz = sheets[index, 0], sheets[index, 1], sheets[index, 2]
        nx, ny, nz = sheets[index, 3], sheets[index, 4], sheets[index, 5]
        ex, ey, ez = depth * abs(nx) + reach, depth * abs(ny) + reach, depth * abs(nz) + reach
        for z in range(max(int(pz - ez), 0), min(int(pz + ez) + 1, owners.shape[0])):
            for y in range(max(int(py - ey), 0), min(int(py + ey) + 1, owners.shape[1])):
                for x in range(max(int(px - ex), 0), min(int(px + ex) + 1, owners.shape[2])):
                    along = (x - px) * nx + (y - py) * ny + (z - pz) * nz
                    squared = (x - px) ** 2 + (y - py) ** 2 + (z - pz) ** 2
                    if abs(along) > depth or squared - along * along > reach * reach:
                        continue
                    other = owners[z, y, x]
                    if other < 0 or squared < (
                        (x - sheets[other, 0]) ** 2
                        + (y - sheets[other, 1]) ** 2
                        + (z - sheets[other, 2]) ** 2
                    ):
                        owners[z, y, x] = index
