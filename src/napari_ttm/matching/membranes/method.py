"""The method "full", kept to the poses that membranes allow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_ttm.matching.effort import Effort
from napari_ttm.matching.field.candidates import Evidence
from napari_ttm.matching.full import Finds, FullMethod, View
from napari_ttm.matching.membranes.band import SearchBand
from napari_ttm.matching.membranes.subtraction import subtract_membranes
from napari_ttm.matching.membranes.surface import Surface
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.spread import Spread, spread_out
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.area import AreaPart
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.conditioning import Band, Conditioning

_SITES_PER_PLACE = 150  # a place for every 1,200 voxels of the band
_LEAST_PLACES = 48
_ODD = 2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1


class MembraneMethod(FullMethod):
    """Every site of the band is searched, so the effort is always the same."""

    is_exhaustive = True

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

    def clean(self, window: np.ndarray, block: Block) -> None:
        """Subtract the membranes."""
        subtract_membranes(window, self._within(block), self._voxel_size)

    def find(
        self, view: View, area: AreaPart | None, effort: Effort, checkpoint: Callable[[], None]
    ) -> Finds:
        """Search the band in a block's core, as far as it is in `area`."""
        search, core = self.search, view.block.local_core
        band = SearchBand(
            self._within(view.block), self.template.offset, self._voxel_size, self._settings
        )
        sites, normals = band.sites(core)
        if area is not None:
            near = area.is_near(self.to_file(sites, view.block))
            sites, normals = sites[near], normals[near]
        if len(sites) == 0:
            return Finds.none()
        weights = Evidence(view.field, core, self.step).weights
        starts = band.starts(search, view.lattice, sites, normals, weights, checkpoint)
        count = max(len(sites) // _SITES_PER_PLACE, _LEAST_PLACES)
        values = starts.scores.reshape(len(sites), -1).max(axis=1)
        order = np.argsort(-values, kind="stable")
        best = order[spread_out(sites[order], Spread(1, 4, 3), 3 * count, values[order])]
        between = (sites[best, None] + _ODD).reshape(-1, 3)
        finer = band.starts(
            search,
            view.lattice,
            between,
            normals[best].repeat(len(_ODD), axis=0),
            weights,
            checkpoint,
        )
        on_best = np.isin(np.arange(len(starts)) // len(search.contestants), best)
        poses = self.finish(view, Poses.best_first([starts[on_best], finer]), count, checkpoint)
        poses = self.screening.screen(
            view.window, poses[band.allows(poses)], checkpoint, again=False
        )
        return Finds(poses, np.zeros((len(poses), 3)))
