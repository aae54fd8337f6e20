"""The suggested threshold and the hand check.

Both take the scores of distinct places, best first, and those of the mirrored template
at the same places (NaN where it was not tried). Whatever is not the particle has no
reason to prefer one hand.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from scipy.special import bdtr

from napari_ttm.matching.result import HandCheck

_SPREAD = 0.05  # the least by which the scores of one kind differ, over their mean
_VALLEY = 0.4  # of the lower of the two peaks beside it
_SHORTFALL = 0.75  # of the best scores; the limit when nothing marks where particles end
_CHIRAL = 0.1  # the least that a template must lose against its mirror image
_ENOUGH = 10  # places, to call a particle absent


def check_hand(scores: np.ndarray, mirror_scores: np.ndarray, ceiling: float) -> HandCheck:
    """Compare the hands at the best places; `ceiling` is the highest score of noise."""
    best, margins = _contest(scores, mirror_scores, ceiling)
    leaders = margins[: _leader_count(best)]
    same, mirrored = int(np.sum(leaders > 0)), int(np.sum(leaders < 0))
    verdict: Literal["same", "mirrored", "unclear"] = "unclear"
    if len(leaders):
        lead = abs(np.median(leaders / best[: len(leaders)]))
        by_chance = bdtr(min(same, mirrored), same + mirrored, 0.5)
        decisive = min(same, mirrored) == 0 and lead > 0.2  # as with a few strong copies
        if decisive or (by_chance < 0.01 and lead > 0.02):
            verdict = "same" if same > mirrored else "mirrored"
    margin = float(leaders.mean()) if len(leaders) else 0.0
    return HandCheck(verdict, same, mirrored, margin)


def suggest_threshold(
    scores: np.ndarray, mirror_scores: np.ndarray, ceiling: float, chirality: float
) -> float:
    """The score at which particles end, and never less than the noise's `ceiling`.

    `chirality` is the share of a perfect score that the mirrored template misses.
    """
    if not np.any(scores > ceiling):
        return ceiling
    best, margins = _contest(scores, mirror_scores, ceiling)
    hand = check_hand(scores, mirror_scores, ceiling)
    count = _leader_count(best)
    lead = float(np.median(margins[:count] / best[:count])) if count else 0.0
    valley = _first_valley(scores, ceiling)
    if hand.verdict == "same" and lead > _CHIRAL / 2:
        leads = margins / best / lead
        limit = _end_of_lead(best, leads, scores)
        # A group below a gap must show the hand as plainly as the group above it.
        lower = leads[(best > limit) & (best < (valley or 0))]
        if (valley and len(lower) and (len(lower) < 3 or np.median(lower) < 0.8)) or (
            valley
            and 0
            < np.sum((scores > valley) & (scores < limit))
            <= 2 + np.sum(scores > limit) / 8
        ):
            limit = valley
    elif hand.verdict == "mirrored" or (
        chirality > _CHIRAL and count >= _ENOUGH and lead < 0.15 * chirality
    ):
        limit = float(np.nanmax(mirror_scores))  # nothing here is this particle
    else:
        limit = valley or _SHORTFALL * float(np.median(scores[:3][scores[:3] > ceiling]))
    return max(limit, ceiling)


def _contest(
    scores: np.ndarray, mirror_scores: np.ndarray, ceiling: float
) -> tuple[np.ndarray, np.ndarray]:
    """Above the noise: the better hand's scores, falling, and the template's margins."""
    best = np.maximum(scores, mirror_scores)
    order = np.flatnonzero(best > ceiling)
    order = order[np.argsort(-best[order], kind="stable")]
    return best[order], (scores - mirror_scores)[order]


def _leader_count(best: np.ndarray) -> int:
    """How many of falling scores are in the class of the top few."""
    return int(np.sum(best >= 0.88 * np.median(best[:3]))) if len(best) else 0


def _end_of_lead(best: np.ndarray, leads: np.ndarray, scores: np.ndarray) -> float:
    """Where the lead over the mirror, 1 for a particle and 0 for the rest, gives out."""
    last = best[np.argmax(np.cumsum(np.clip(leads, -1, 1) - 0.5))]
    return float((last + scores[scores < last].max(initial=_SHORTFALL * last)) / 2)


def _first_valley(scores: np.ndarray, ceiling: float) -> float | None:
    """The highest score at which the density of scores dips between two groups."""
    logs = np.log(scores[scores > ceiling / 2])
    step = _SPREAD / 5
    levels = np.arange(logs[0], np.log(ceiling / 2), -step)
    counts = np.bincount(((logs[0] - logs) / step).astype(int), minlength=len(levels))
    lags = np.subtract.outer(np.arange(len(levels)), np.arange(len(counts)))
    density = np.exp(-0.5 * (lags * step / _SPREAD) ** 2) @ counts
    above = np.maximum.accumulate(density)
    below = np.maximum.accumulate(density[::-1])[::-1]
    turning = np.diff(density, append=-np.inf) >= 0
    # A dip under one or two scores is chance, unless it is a wide gap.
    depth = np.where(np.cumsum(counts)[: len(levels)] >= 3, _VALLEY, _VALLEY / 10)
    dips = np.flatnonzero(turning & (density < depth * np.minimum(above, below)))
    return float(np.exp(levels[dips[0]])) if len(dips) else None
