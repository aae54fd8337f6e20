"""The hand check. Each hand is tried as the template, on the same terms."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import bdtr

from napari_ttm.matching.decision.clean_scores import Decided, decide_hand
from napari_ttm.matching.decision.places import Rules, best_near
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.poses import MIRROR, TEMPLATE, Poses
from napari_ttm.matching.result import HandCheck

_LEAST_LEAD = 0.02  # of the score; a smaller one may be the grid's doing
_SHOWN = 10  # places to compare when neither hand finds particles
_BEST = 3  # picks by which a pilot compares the hands


def particles_of_either_hand(poses: Poses, rules: Rules) -> np.ndarray:
    """Indices of the particles, clear of artefacts, of the hand that finds the better ones."""
    everyone = np.ones(len(poses), dtype=bool)
    hands = [decide_hand(poses, role, rules, everyone).particles for role in (TEMPLATE, MIRROR)]
    rows = max(hands, key=lambda rows: poses.scores[rows[:_BEST]].sum())
    return rows[poses.artefacts[rows] == 0]


def check_hand(same: Decided, mirrored: Decided, rules: Rules) -> HandCheck:
    """Compare the hands where either finds particles."""
    poses, finds = same.poses, [len(hand.particles) > 0 for hand in (same, mirrored)]
    found = any(finds)
    rows = [
        hand.particles if found else hand.rows[~hand.places.is_decoy][:_SHOWN]
        for hand in (same, mirrored)
    ]
    places = Poses.best_first(poses[some] for some in rows)
    places = places[exclude(places.centres, rules.exclusion)]
    # Where a hand has no pose, it scored under its least.
    own, other = (
        np.maximum(best_near(places, hand, rules.exclusion), hand.scores.min(initial=1))
        for hand in (poses[poses.roles == role] for role in (TEMPLATE, MIRROR))
    )
    counts = int(np.sum(own > other)), int(np.sum(own < other))
    margin = float(np.mean(own - other)) if len(places) else 0.0
    verdict: Literal["same", "mirrored", "unclear"] = "unclear"
    if rules.decoy == MIRROR and finds[0] != finds[1]:
        verdict = "same" if finds[0] else "mirrored"
    elif found and abs(margin) > _LEAST_LEAD * places.scores.mean():
        by_count = bdtr(min(counts), sum(counts), 0.5) < 0.01
        if by_count or abs(margin) * np.sqrt(len(places)) > 4 * rules.deviation:
            verdict = "same" if margin > 0 else "mirrored"
    return HandCheck(verdict, *counts, margin)
