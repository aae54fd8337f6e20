"""The hand check. Each hand is tried as the template, on the same terms."""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import bdtr

from napari_ttm.matching.decision.contest import Contest, Rules, scores_at
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.poses import MIRROR, TEMPLATE, Poses
from napari_ttm.matching.result import HandCheck

_LEAST_LEAD = 0.02  # of the score; a smaller one may be the grid's doing
_SHOWN = 10  # places to compare when neither hand finds particles


def check_hand(poses: Poses, same: Contest, mirrored: Contest, rules: Rules) -> HandCheck:
    """Compare the hands where either finds particles."""
    found = bool(same.count or mirrored.count)
    rows = [c.particles if found else c.places[:_SHOWN] for c in (same, mirrored)]
    places = Poses.best_first(poses[some] for some in rows)
    places = places[exclude(places.centres, rules.exclusion)]
    own, other = scores_at(
        places, poses[poses.roles == TEMPLATE], poses[poses.roles == MIRROR], rules
    )
    counts = int(np.sum(own > other)), int(np.sum(own < other))
    margin = float(np.mean(own - other)) if len(places) else 0.0
    verdict: Literal["same", "mirrored", "unclear"] = "unclear"
    if rules.decoy == MIRROR and bool(same.count) != bool(mirrored.count):
        verdict = "same" if same.count else "mirrored"
    elif found and abs(margin) > _LEAST_LEAD * places.scores.mean():
        by_count = bdtr(min(counts), sum(counts), 0.5) < 0.01
        if by_count or abs(margin) * np.sqrt(len(places)) > 4 * rules.deviation:
            verdict = "same" if margin > 0 else "mirrored"
    return HandCheck(verdict, *counts, margin)
