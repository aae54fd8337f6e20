"""The poses that a membrane allows: near its surface, with z in a cone about the normal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.membranes.surface import SPACING, Surface, trace_surface
from napari_ttm.matching.pose.sweep import Lattice, Sweep
from napari_ttm.matching.poses import Poses
from napari_ttm.numerics.so3.sampling import even_directions
from napari_ttm.settings import Settings
from napari_ttm.volume import Region, Volume

_DIRECTIONS = even_directions(300)  # normals are rounded to these, by 7° at most
_GRID_SLACK = 10.0  # degrees; a narrower cone might hold no rotation of the grid


class SearchBand:
    """Where a template's middle voxel may lie, in one block.

    `surface` is in Å from the block's first voxel, and `offset` is `TensorialTemplate.offset`.
    """

    def __init__(
        self, surface: Surface, offset: np.ndarray, voxel_size: float, settings: Settings
    ):
        facing = surface.facing(settings.membrane_side)
        self.normals, self._offset = facing.normals, offset
        self._anchors = (facing.points + settings.membrane_offset * facing.normals) / voxel_size
        self.middles = self._anchors + offset[2] * facing.normals
        self._reach = max(settings.membrane_reach / voxel_size, 1.0)
        self._spacing = max(0.8 * SPACING / voxel_size, 1.5)
        self._cone = settings.membrane_cone

    def sites(self, core: Region) -> tuple[np.ndarray, np.ndarray]:
        """(N, 3) even voxels of the block's `core` in the band, and their (N, 3) normals."""
        low, high = np.transpose([(part.start, part.stop) for part in core[::-1]])
        half = int(np.hypot(self._reach, self._spacing) / 2 + 1)
        steps = 2 * (np.indices((2 * half + 1,) * 3).reshape(3, -1).T - half)
        nearest = 2 * (self.middles / 2).round().astype(np.intp)
        rounding = nearest - self.middles
        along = np.einsum("ni,ni->n", rounding, self.normals)[:, None] + self.normals @ steps.T
        squared = (
            np.sum(rounding**2, axis=1)[:, None]
            + 2 * rounding @ steps.T
            + np.sum(steps**2, axis=1)
        )
        owner, step = np.nonzero(
            (np.abs(along) <= self._reach) & (squared - along**2 <= self._spacing**2)
        )
        sites = nearest[owner] + steps[step]
        inside = np.all((sites >= low) & (sites < high), axis=1)
        order = np.flatnonzero(inside)[np.argsort(squared[owner, step][inside], kind="stable")]
        sites, normals = sites[order], self.normals[owner[order]]
        # A site between two sheets, or within one, is searched once for each way it can face.
        ways = normals @ np.array([0.36, 0.48, 0.8]) > 0
        first = np.unique(
            np.ravel_multi_index((*sites.T, ways), (*high, 2)), return_index=True
        )[1]
        return sites[first], normals[first]

    def starts(
        self, sweep: Sweep, hands: np.ndarray, lattice: Lattice, sites: np.ndarray,
        normals: np.ndarray, weights: np.ndarray, checkpoint: Callable[[], None],
    ) -> Poses:  # fmt: skip
        """Each role's best rotation within the cone at each site, with rough scores.

        `hands` is that of `PoseSearch`, and `weights` (N,) turns values into scores.
        """
        groups = (normals.astype(np.float32) @ _DIRECTIONS.T.astype(np.float32)).argmax(axis=1)
        least = np.cos(np.radians(max(self._cone - 4, _GRID_SLACK)))
        templates = sweep.turned_templates.reshape(-1, *sweep.turned_templates.shape[2:])
        signs = 1 - 2 * (hands % 2)
        values = np.empty((len(sites), len(hands)))
        best = np.empty(values.shape, dtype=np.intp)
        order = np.argsort(groups, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            checkpoint()
            cosines = sweep.rotations[:, :, 2] @ _DIRECTIONS[groups[members[0]]]
            allowed = [np.flatnonzero(sign * cosines > least) for sign in signs]
            turned = [templates[hand, own].T for hand, own in zip(hands, allowed, strict=True)]
            for rows, coefficients in sweep.coefficients(lattice, sites[members]):
                own = members[rows]
                for role, rotations in enumerate(allowed):
                    products = coefficients[: len(own)] @ turned[role]
                    values[own, role] = products.max(axis=1)
                    best[own, role] = rotations[products.argmax(axis=1)]
        site, roles = np.indices(values.shape).reshape(2, -1)
        matrices = signs[roles, None, None] * sweep.rotations[best.ravel()]
        scores = values.ravel() * weights[site]
        return Poses(scores, matrices, sites[site].astype(float), roles.astype(np.int8))

    def allows(self, poses: Poses) -> np.ndarray:
        """(N,) which polished poses have kept to the band and the cone."""
        axes = poses.matrices[:, :, 2]
        origins = poses.centres - poses.matrices @ self._offset
        nearest = KDTree(self._anchors).query(origins, [1, 2, 3, 4])[1] % len(self._anchors)
        normals, away = self.normals[nearest], origins[:, None] - self._anchors[nearest]
        upright = np.einsum("nki,ni->nk", normals, axes) >= np.cos(np.radians(self._cone))
        level = np.abs(np.einsum("nki,nki->nk", normals, away)) <= self._reach
        return np.any(upright & level, axis=1)


def search_band(
    membranes: Volume, tomogram: Volume, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """(N, 3) xyz voxels near which voxel n // 2 is sought, and (N, 3) the z axes there."""
    assert tomogram.voxel_size is not None
    surface = trace_surface(membranes, tomogram, settings.membrane_label, lambda: None)
    facing = surface.facing(settings.membrane_side)
    return (
        facing.points + settings.membrane_offset * facing.normals
    ) / tomogram.voxel_size, facing.normals
