"""Refine given picks: imported ones, or points that a user placed."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.matching.decision.contrast import SIGNS
from napari_ttm.matching.decision.noise import score_deviation
from napari_ttm.matching.full.pilot import run_pilot
from napari_ttm.matching.full.working_grid import on_working_grid
from napari_ttm.matching.inputs import built_for, with_voxel_size
from napari_ttm.matching.pose.fitting import PoseFitter
from napari_ttm.matching.pose.search import Contestant, PoseSearch
from napari_ttm.matching.poses import Pose, Poses
from napari_ttm.matching.workers import single_threaded_blas
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_MARGIN = 14  # voxels, for a pose's shift and the filters' tails
_PLACES = np.array([(0, 0, 0), *product((-2, 2), repeat=3)])
_CLEARLY_BETTER = 0.02  # of the score; a symmetric twin does not replace a given pose


def refine(
    tomogram: Volume,
    template: Volume | TensorialTemplate,
    picks: Picks,
    settings: Settings | None = None,
) -> Picks:
    """Move each pick to the best pose within a few voxels, and score it.

    The order is kept. The search and the scores are those of the method "full".
    """
    return Refiner(tomogram, template, settings).refine(picks)


class Refiner:
    """What `refine` prepares, for use on many picks in turn."""

    def __init__(
        self,
        tomogram: Volume,
        template: Volume | TensorialTemplate,
        settings: Settings | None = None,
    ) -> None:
        settings = settings or Settings()
        self._tomogram = with_voxel_size(tomogram, settings)
        built = built_for(self._tomogram, template, settings)
        with single_threaded_blas():
            working = on_working_grid(self._tomogram, built, settings)
            calibration = run_pilot(working, settings.contrast, lambda: None)
            self._conditioning, self._sign = working.conditioning, SIGNS[calibration.contrast]
            self._band, model = calibration.filtered(working)
            self._fitter = PoseFitter(model, self._conditioning.tilts)
            deviation = score_deviation(model, self._band.power)
            self._search = PoseSearch([Contestant(self._fitter)], deviation)
        self._reader = self._conditioning.reader
        self._offset = working.offset

    def check(self, picks: Picks) -> None:
        """Raise InputError if any pick lies outside the tomogram."""
        centres, limit = self._centres(picks), np.array(self._tomogram.shape[::-1])
        slack = (self._search.reach + 2) * self._reader.binning
        outside = ~np.all((centres > -slack) & (centres < limit + slack), axis=1)
        if outside.any():
            raise InputError(
                f"{outside.sum()} of {len(picks)} picks lie outside the tomogram; check "
                "their units, and that they belong to it.",
                "picks",
            )

    def refine(self, picks: Picks) -> Picks:
        """See `refine`. Picks in voxels of another size are scaled to this tomogram."""
        self.check(picks)
        poses = [
            self._refine_one(centre, matrix if picks.oriented else None)
            for centre, matrix in zip(
                self._centres(picks), picks.rotations.as_matrix(), strict=True
            )
        ]
        refined = Poses.of(poses).to_picks(self._offset, self._tomogram)
        return replace(refined, tomogram_name=picks.tomogram_name or refined.tomogram_name)

    def _centres(self, picks: Picks) -> np.ndarray:
        """A pick without angles is taken to mark the particle's middle."""
        own_size = self._tomogram.voxel_size or 1.0
        positions = picks.positions * ((picks.voxel_size or own_size) / own_size)
        return positions + picks.oriented * picks.rotations.as_matrix() @ self._offset

    def _refine_one(self, centre: np.ndarray, matrix: np.ndarray | None) -> Pose:
        start = self._reader.from_file(centre)
        window, block = self._conditioning.window_about(
            start,
            int(self._search.reach) + _MARGIN,
            self._band,
            self._sign,
        )
        corner, half = np.array(block.corner[::-1]), len(window) // 2
        # A point without angles was placed by eye, and may be further off.
        best = self._search.near(window, half + (_PLACES if matrix is None else _PLACES[:1]))
        if matrix is not None:
            given = self._fitter.polish(window, Poses.of([Pose(0, matrix, start - corner)]))
            if given.scores[0] >= best.scores[0] - _CLEARLY_BETTER * abs(best.scores[0]):
                best = given
        return Pose(
            best.scores[0], best.matrices[0], self._reader.to_file(best.centres[0] + corner)
        )
