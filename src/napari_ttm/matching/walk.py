"""Fit a block's candidates in order, for as long as they yield particles."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_ttm.matching.decision.artefacts import ArtefactTest, find_beads
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.field.candidates import Candidates
from napari_ttm.matching.pose.fitting import PoseFitter
from napari_ttm.matching.poses import Pose, Poses

_KINSHIP = 0.66  # of the best scores; what is below is no particle of their kind
_SETTLED = 0.85  # of the best scores; no better pose hides beside such a one
_CELL = 4  # voxels; flanks within two cells of an artefact belong to it
_FAINT = 2.0  # of the noise level; fainter particles rank less well as candidates
_CLEAR_WIN = 0.85  # the mirrored template's score over the template's
_STREAK = 4  # clear wins, for each find that is then passed over
_STRETCH = 3  # allowances, at most
_PRIOR_FINDS = 15  # until there are about so many, their evidence varies as noise does


class Walker:
    """For one template.

    `noise_level` is a score that noise seldom reaches, and `spacing` the
    least distance between two particles, in voxels.
    """

    def __init__(self, fitter: PoseFitter, noise_level: float, spacing: float) -> None:
        self._fitter = fitter
        self._noise_level = noise_level
        self._spacing = spacing
        self._artefacts = ArtefactTest(fitter.probe, 0.85 * noise_level)

    def walk(
        self,
        window: np.ndarray,
        candidates: Candidates,
        sign: int,
        patience: int,
        checkpoint: Callable[[], None],
    ) -> Poses:
        """The poses, best first, at candidates in a zyx window of spline coefficients.

        A find is a pose above the noise and not far below the best. The walk ends
        when half as many candidates again have failed as had before the last find, and
        `patience` more; it goes further until strong particles are seen, and while
        candidates have nearly the evidence that finds had. Artefacts are dropped, and
        are not failures.
        """
        fitter = self._fitter
        beads = find_beads(window, sign)
        poses: list[Pose] = []
        finds = _Finds(self._spacing)
        failures = 0
        spoilt = np.zeros(np.array(window.shape[::-1]) // _CELL + 2, dtype=bool)
        for voxel, on_flank, evidence in zip(*candidates, strict=True):
            typical = finds.typical_score
            level = max(self._noise_level, _KINSHIP * typical)
            strong = typical > min(_FAINT * self._noise_level, 0.6)
            allowance = 1.5 * finds.failures_before(level) + patience
            if failures > allowance and (
                failures > _STRETCH * allowance
                or (strong and evidence < finds.least_evidence(level))
            ):
                break
            checkpoint()
            if typical and finds.best_near(voxel) > _SETTLED * typical:
                continue
            x, y, z = voxel // _CELL
            if on_flank and spoilt[x, y, z]:
                continue
            patch = fitter.cut_patch(window, voxel, sign)
            pose = fitter.fit(patch, aim=level)
            if self._artefacts.is_artefact(patch, pose, beads - voxel, level):
                spoilt[max(x - 2, 0) : x + 3, max(y - 2, 0) : y + 3, max(z - 2, 0) : z + 3] = (
                    True
                )
                continue
            if pose.score >= level:
                pose = fitter.best_rival(patch, pose)
                finds.add(pose.centre + voxel, pose.score, failures, evidence)
            failures += pose.score < max(level, _SETTLED * typical)
            poses.append(replace(pose, centre=pose.centre + voxel))
        return Poses.best_first([Poses.of(poses)])

    def try_mirror(
        self, window: np.ndarray, found: Poses, sign: int, checkpoint: Callable[[], None]
    ) -> None:
        """Fill in the mirror scores of the finds among poses that are best first.

        While the template keeps winning clearly, most finds are passed over. They are
        gone back to when it stops, since the threshold may lie among them.
        """
        fitter = self._fitter
        distinct = exclude(found.centres, self._spacing)
        typical = found.scores[distinct[2]] if len(distinct) > 2 else 0
        level = max(self._noise_level, _KINSHIP * typical)

        def wins(index: int) -> bool:
            checkpoint()
            voxel = found.centres[index].round().astype(np.intp)
            patch = fitter.cut_patch(window, voxel, sign)
            mirrored = fitter.best_rival(patch, fitter.fit(patch, hand=-1))
            found.mirror_scores[index] = mirrored.score
            return bool(mirrored.score < _CLEAR_WIN * found.scores[index])

        waiting, streak = distinct[found.scores[distinct] >= level], 0
        while len(waiting):
            batch, waiting = np.split(waiting, [1 + min(streak // _STREAK, 4)])
            streak = streak + 1 if wins(batch[-1]) else 0
            for index in () if streak else batch[:-1]:
                wins(index)


class _Finds:
    """The distinct finds of a walk."""

    def __init__(self, spacing: float) -> None:
        self._spacing = spacing
        self._centres = np.empty((0, 3))
        self._scores = np.empty(0)
        self._failures = np.empty(0, dtype=int)
        self._evidence = np.empty(0)
        self.typical_score = 0.0
        """The third best, so that no freak sets the standard; 0 until there is one."""

    def _near(self, point: np.ndarray) -> np.ndarray:
        offsets = self._centres - point
        return np.einsum("ni,ni->n", offsets, offsets) < self._spacing**2

    def best_near(self, point: np.ndarray) -> float:
        return float(self._scores[self._near(point)].max(initial=0))

    def failures_before(self, level: float) -> int:
        """How many candidates had failed at the last find that reaches `level`."""
        return int(self._failures[self._scores >= level].max(initial=0))

    def least_evidence(self, level: float) -> float:
        """Three deviations below the mean evidence of the finds that reach `level`."""
        evidence = self._evidence[self._scores >= level]
        if not len(evidence):
            return np.inf
        share = len(evidence) / (len(evidence) + _PRIOR_FINDS)
        return float(evidence.mean() - 3 * np.sqrt(share * evidence.var() + 1 - share))

    def add(self, centre: np.ndarray, score: float, failures: int, evidence: float) -> None:
        if score < 1.05 * self.best_near(centre):
            return
        others = ~self._near(centre)
        self._centres = np.vstack([self._centres[others], centre])
        self._scores = np.append(self._scores[others], score)
        self._failures = np.append(self._failures[others], failures)
        self._evidence = np.append(self._evidence[others], evidence)
        if len(self._scores) >= 3:
            self.typical_score = float(np.partition(self._scores, -3)[-3])
