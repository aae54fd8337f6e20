"""Refine given picks: imported ones, or points that a user placed."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.fft import next_fast_len

from napari_ttm.errors import InputError
from napari_ttm.matching.decision.contrast import SIGNS, decide_contrast
from napari_ttm.matching.full import FullMethod
from napari_ttm.matching.job import at_one_scale
from napari_ttm.matching.poses import Pose, Poses
from napari_ttm.matching.tomogram.area import SearchArea
from napari_ttm.matching.workers import single_threaded_blas
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_FILTER_MARGIN = 8  # voxels
_STARTS = np.array([(0, 0, 0), *product((-2, 2), repeat=3)])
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
        settings = replace(settings or Settings(), exact=False)
        self._tomogram, built = at_one_scale(tomogram, template, settings)
        with single_threaded_blas():
            self._method = FullMethod(self._tomogram, built, settings)
            contrast = settings.contrast
            if contrast == "auto":
                everywhere = SearchArea(tomogram.shape, None, None)
                contrast, _ = decide_contrast(self._method, everywhere, lambda: None)
        self._sign = SIGNS[contrast]
        self._offset = self._method.template.offset * self._method.reader.binning

    def check(self, picks: Picks) -> None:
        """Raise InputError if any pick lies outside the tomogram."""
        centres, limit = self._centres(picks), np.array(self._tomogram.shape[::-1])
        slack = self._method.halo * self._method.reader.binning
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
        method, fitter = self._method, self._method.fitter
        start = method.reader.from_file(centre)
        voxel = start.round().astype(int)
        size = next_fast_len(fitter.size + 2 * _FILTER_MARGIN, real=True)
        shape = (size, size, size)
        spectrum = method.conditioning.spectrum((voxel[::-1] - size // 2).tolist(), shape)
        window = method.conditioning.coefficients(spectrum, shape)
        middle = np.full(3, size // 2)

        def fit(shift: np.ndarray) -> Pose:
            patch = fitter.cut_patch(window, middle + shift, self._sign)
            pose = fitter.best_rival(patch, fitter.fit(patch))
            return replace(pose, centre=pose.centre + shift)

        # A point without angles was placed by eye, and may be further off.
        pose = max(map(fit, _STARTS if matrix is None else _STARTS[:1]), key=lambda p: p.score)
        if matrix is not None:
            patch = fitter.cut_patch(window, middle, self._sign)
            given = fitter.polish(patch, Pose(0, matrix, start - voxel))
            if given.score >= pose.score - _CLEARLY_BETTER * abs(pose.score):
                pose = given
        return replace(pose, centre=method.reader.to_file(pose.centre + voxel))
