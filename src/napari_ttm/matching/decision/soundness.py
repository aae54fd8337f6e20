"""Which poses on artefacts may still enter a contest, and with which scores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.matching.decision.contest import Contest, Rules, hold_contest
from napari_ttm.matching.poses import MIRROR, TEMPLATE, Poses

_UNTOUCHED = 0.9  # of a score; removing any profile takes a little of a particle with it
_BEST = 3  # picks by which the hands are compared
_LOCAL_CEILING = 5  # deviations that noise reaches at some pose near any point


def _weigh_artefacts(poses: Poses, role: int, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """(N,) the score by which to judge each pose, and (N,) whether it is sound.

    One that lies on an artefact is sound if it owes little to it, or would be a particle
    without it. It then has the score that is left.
    """
    sound = (poses.artefacts == 0) | (poses.clean_scores >= _UNTOUCHED * poses.scores)
    if not sound.all():
        cleaned = replace(poses, scores=poses.clean_scores)
        contest = hold_contest(cleaned, role, rules, np.ones_like(sound))
        enough = contest.threshold if contest.count else _LOCAL_CEILING * rules.deviation
        sound |= poses.clean_scores >= enough
    return np.where(sound, poses.clean_scores, poses.scores), sound


def hold_clean_contest(
    poses: Poses, role: int, rules: Rules, entered: np.ndarray
) -> tuple[Contest, Poses, np.ndarray]:
    """As `hold_contest`, among the sound poses; also all, rescored, and which are sound."""
    scores, sound = _weigh_artefacts(poses, role, rules)
    poses = replace(poses, scores=scores)
    return hold_contest(poses, role, rules, entered & sound), poses, sound


def particles_of_either_hand(poses: Poses, rules: Rules) -> np.ndarray:
    """Indices of the particles, clear of artefacts, of the hand that finds the better ones."""
    everyone = np.ones(len(poses), dtype=bool)
    hands = [
        hold_clean_contest(poses, role, rules, everyone)[0].particles
        for role in (TEMPLATE, MIRROR)
    ]
    rows = max(hands, key=lambda rows: poses.scores[rows[:_BEST]].sum())
    return rows[poses.artefacts[rows] == 0]
