"""Test a block's best poses for artefacts, and look again where one may hide a particle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_ttm.matching.decision.artefacts import ArtefactTest, find_beads
from napari_ttm.matching.decision.places import best_near
from napari_ttm.matching.decision.residuals import Residuals
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.decision.sheets import without_sheet
from napari_ttm.matching.pose.search import PoseSearch
from napari_ttm.matching.poses import TEMPLATE, Poses
from napari_ttm.matching.tomogram.missing_wedge import Tilts

_TESTED_SHARE = 0.3  # of the poses; what ranks below so many sound ones is no pick anyway
_LEAST_TESTED = 24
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
        self._residuals = Residuals(search.contestants[TEMPLATE].fitter.model, tilts)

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
        exclusion = self._search.contestants[0].fitter.model.template.exclusion_radius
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
        for role, test in enumerate(self._tests):
            rows = np.flatnonzero(poses.roles == role)
            wanted = max(_TESTED_SHARE * len(rows), _LEAST_TESTED)
            for row in rows:
                checkpoint()
                reasons[row], left, misled[row] = test.explain(
                    window, poses.matrices[row], poses.centres[row], beads
                )
                clean[row] = min(clean[row] * left, max(clean[row], _HIGHEST))
                wanted -= reasons[row] == 0
                if wanted <= 0:
                    break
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
