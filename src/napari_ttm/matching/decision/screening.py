"""Test a block's best poses for artefacts, and look again where one may hide a particle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.decision.artefacts import ArtefactTest, find_beads
from napari_ttm.matching.decision.places import best_near
from napari_ttm.matching.decision.residuals import Residuals
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.decision.sheets import without_sheet
from napari_ttm.matching.pose.search import PoseSearch
from napari_ttm.matching.poses import TEMPLATE, Poses
from napari_ttm.matching.tomogram.missing_wedge import Tilts

_LEAST_PICK = 6.0  # deviations; noise gives more all over any tomogram
_TESTED_UNDER = 24  # clean poses of each role that score less, for a search of a small region
_SECOND_LOOKS = 4  # in a block
_DOUBT = 0.85  # a pose that its decoy nearly matches may be a wrong one
_HIGHEST = 0.99  # for a score without its artefact, which is an estimate


class Screening:
    """For the contestants of one search; `deviation` is that of its scores in noise."""

    def __init__(self, search: PoseSearch, deviation: float, tilts: Tilts | None) -> None:
        self._search, self._decoy = search, len(search.contestants) - 1
        self._tests = [
            ArtefactTest(c.fitter.probe, deviation / c.scale, tilts) for c in search.contestants
        ]
        model = search.contestants[TEMPLATE].fitter.model
        self._residuals, self._exclusion = (
            Residuals(model, tilts),
            model.template.exclusion_radius,
        )
        self._least_pick = _LEAST_PICK * deviation

    def screen(
        self,
        window: np.ndarray,
        poses: Poses,
        checkpoint: Callable[[], None],
        again: bool = True,
    ) -> Poses:
        """Poses that are best first, with their artefacts and residuals filled in.

        With `again`, the poses that a search without a strong sheet finds are added.
        """
        beads = find_beads(window)
        poses, misled = self._test(window, poses, beads, checkpoint)
        exclusion = self._exclusion
        places = exclude(poses.centres, exclusion)
        parts = [poses]
        leaders = poses[places]
        hands = [
            best_near(leaders, poses[poses.roles == role], exclusion)
            for role in (TEMPLATE, self._decoy)
        ]
        in_doubt = np.min(hands, axis=0) > _DOUBT * np.max(hands, axis=0)
        places = places[in_doubt & (best_near(leaders, poses[misled], exclusion) > 0)]
        for centre in poses.centres[places][: _SECOND_LOOKS * again]:
            parts.append(
                self._test(window, self._look_again(window, centre), beads, checkpoint)[0]
            )
        return self._residuals.fill_in(window, Poses.best_first(parts), exclusion)

    def _test(
        self,
        window: np.ndarray,
        poses: Poses,
        beads: np.ndarray,
        checkpoint: Callable[[], None],
    ) -> tuple[Poses, np.ndarray]:
        """Also (N,) where a sheet may have misled the search."""
        reasons, misled = np.zeros((2, len(poses)), dtype=np.int8)
        clean = poses.scores.copy()
        tree, settled = KDTree(poses.centres), np.zeros(len(poses), dtype=bool)
        left_to_test = np.full(len(self._tests), _TESTED_UNDER)
        for row, (role, score) in enumerate(zip(poses.roles, poses.scores, strict=True)):
            if settled[row] or left_to_test[role] == 0:
                continue
            checkpoint()
            reasons[row], left, misled[row] = self._tests[role].explain(
                window, poses.matrices[row], poses.centres[row], beads
            )
            clean[row] = min(score * left, max(score, _HIGHEST))
            if reasons[row] == 0:
                left_to_test[role] -= score < self._least_pick
                if role == TEMPLATE:  # no pose that scores far less can take this place
                    near = tree.query_ball_point(poses.centres[row], self._exclusion)
                    settled[near] |= poses.scores[near] < _DOUBT * score
        return replace(poses, artefacts=reasons, clean_scores=clean), misled > 0

    def _look_again(self, window: np.ndarray, centre: np.ndarray) -> Poses:
        """Poses found without the sheet, but scored with it, as all others are."""
        half = int(self._search.reach) + 4
        corner = centre.round().astype(np.intp) - half
        cells = (
            np.arange(start, start + 2 * half) % n
            for start, n in zip(corner[::-1], window.shape, strict=True)
        )
        found = self._search.near(without_sheet(window[np.ix_(*cells)]), np.full((1, 3), half))
        found = replace(found, centres=found.centres + corner)
        parts = []
        for role, contestant in enumerate(self._search.contestants):
            own = contestant.fitter.polish(window, found[found.roles == role][:1], 0)
            scores = own.scores * contestant.scale
            parts.append(replace(own, scores=scores, clean_scores=scores))
        return Poses.best_first(parts)
