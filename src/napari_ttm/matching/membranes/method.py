"""The search of a block, kept to the poses that membranes allow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.full.block_search import BlockSearch, View, Wanted
from napari_ttm.matching.membranes.band import SearchBand
from napari_ttm.matching.membranes.subtraction import subtract_membranes
from napari_ttm.matching.membranes.surface import Surface
from napari_ttm.matching.pose.cuts import Cuts, Effort
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.search import DEGREES
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.conditioning import Band, Conditioning

_FLOOR_VOXELS = 2e3  # as in a blind search, for a band in which particles are far denser
_ODD = 2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1


class MembraneSearch(BlockSearch):
    """Every even site of the band is swept, so the tensor field only makes the map."""

    leaves_sheets = False

    def __init__(
        self,
        conditioning: Conditioning,
        band: Band,
        model: Model,
        step: int = 2,
        *,
        surface: Surface,
    ) -> None:
        super().__init__(conditioning, band, model, step)
        self._surface, self._settings = surface, conditioning.settings
        self._voxel_size = conditioning.voxel_size
        rotations = (1 - np.cos(np.radians(self._settings.membrane_cone))) / 2
        self.lowest_floor = self.noise.ceiling(_FLOOR_VOXELS * rotations)

    def promise(self, block: Block) -> float:
        """How much membrane a block's core holds."""
        points = self._within(block).points / self._voxel_size
        low, high = np.transpose([(part.start, part.stop) for part in block.local_core[::-1]])
        return float(np.all((points >= low) & (points < high), axis=1).sum())

    def _within(self, block: Block) -> Surface:
        """The part of the surface in a block's window, in Å from its first voxel."""
        file_voxel = self._voxel_size / self.reader.binning
        points = self.reader.from_file(self._surface.points / file_voxel) - block.corner[::-1]
        inside = np.all((points >= 0) & (points < block.shape[::-1]), axis=1)
        return replace(self._surface, points=points * self._voxel_size)[inside]

    def _band(self, block: Block) -> SearchBand:
        surface, offset = self._within(block), self.template.offset
        return SearchBand(surface, offset, self._voxel_size, self._settings)

    def clean(self, window: np.ndarray, block: Block) -> None:
        """Subtract the membranes."""
        subtract_membranes(window, self._within(block), self._voxel_size)

    def poses(
        self, view: View, wanted: Wanted | None, effort: Effort, checkpoint: Callable[[], None],
        cuts: Cuts | None = None,
    ) -> tuple[Poses, Cuts]:  # fmt: skip
        """Search the band in a block's core. No cut is raised, since the band is small."""
        band, plan = self._band(view.block), self.search.plan(effort.floor, DEGREES[0])
        cuts = Cuts(0.0, float(plan.stage.cut(effort.floor)))
        sites, normals = band.sites(view.block.local_core)
        if wanted is not None:
            near = wanted(sites)
            sites, normals = sites[near], normals[near]
        if len(sites) == 0:
            return Poses.of([]), cuts

        def swept(sites: np.ndarray, normals: np.ndarray) -> Poses:
            hands, weights = self.search.hands, view.weights_at(sites)
            return band.starts(
                plan.sweep, hands, view.lattice, sites, normals, weights, checkpoint
            )

        starts = swept(sites, normals)
        values = starts.scores.reshape(len(sites), -1).max(axis=1)
        count = np.sum(values >= cuts.value) + effort.spare + 1
        best = np.argsort(-values, kind="stable")[:count]
        between, first = np.unique(
            (sites[best, None] + _ODD).reshape(-1, 3), axis=0, return_index=True
        )
        starts = Poses.best_first([starts, swept(between, normals[best[first // len(_ODD)]])])
        poses = self.finish(view, starts, plan.stage, effort, checkpoint)
        return poses[band.allows(poses)], cuts

    def random_poses(self, block: Block, rng: np.random.Generator) -> Poses:
        """Upright poses in the middle of the band."""
        band = self._band(block)
        low, high = np.transpose([(part.start, part.stop) for part in block.local_core[::-1]])
        rows = rng.permutation(len(band.middles))
        rows = rows[np.all((band.middles[rows] >= low) & (band.middles[rows] < high), axis=1)]
        x, y, z = band.normals[rows].T
        angles = [np.arctan2(y, x), np.arccos(np.clip(z, -1, 1)), rng.uniform(0, 7, len(rows))]
        turns = Rotation.from_euler("ZYZ", np.transpose(angles)).as_matrix()
        return Poses(np.zeros(len(rows)), turns, band.middles[rows])
