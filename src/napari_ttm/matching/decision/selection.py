"""The cheap step: from a match's candidates to picks."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings

_BATCH = 128  # points a query; one at a time is slow, and all at once may be too many


def select(result: MatchResult, settings: Settings | None = None) -> Picks:
    """The picks, best first, under the threshold or error rate and the other limits.

    `settings` defaults to those of the match. Candidates that are set aside are left out.
    """
    settings = settings or result.settings
    separated = result.candidates[well_separated(result, settings)]
    return separated[passing(separated, result, settings)]


def well_separated(result: MatchResult, settings: Settings) -> np.ndarray:
    """Indices of the candidates that no better one excludes.

    One that is set aside excludes only others that are. They do not depend on the score
    limits, so a slider can reuse them.
    """
    distance = settings.min_distance
    if distance is None:
        distance = result.exclusion_distance
    candidates = result.candidates
    voxels = distance / (candidates.voxel_size or 1.0)
    aside = candidates.set_aside != ""
    ordinary = np.flatnonzero(~aside)
    kept = ordinary[exclude(candidates.positions[ordinary], voxels)]
    if not aside.any():
        return kept
    among_all = exclude(candidates.positions, voxels)
    return np.union1d(kept, among_all[aside[among_all]])


def passing(picks: Picks, result: MatchResult, settings: Settings) -> np.ndarray:
    """Indices of those of `picks`, best first, that pass the score and count limits."""
    scores = picks.scores
    keep = ~(scores < lower_limit(result, settings)) & (picks.set_aside == "")
    if settings.max_score is not None:
        keep &= ~(scores > settings.max_score)
    return np.flatnonzero(keep)[: settings.max_picks]


def lower_limit(result: MatchResult, settings: Settings) -> float:
    """The score that `settings.threshold` and `settings.fdr` stand for."""
    candidates = result.candidates
    by_rate = settings.fdr is not None and not np.isnan(candidates.fdr).all()
    if settings.threshold == "auto":
        limit = -np.inf if by_rate else result.suggested_threshold
    else:
        limit = -np.inf if settings.threshold == "none" else float(settings.threshold)
    if by_rate:
        allowed = candidates.scores[candidates.fdr <= settings.fdr]
        limit = max(limit, float(allowed.min(initial=above_all(candidates.scores))))
    return limit


def above_all(scores: np.ndarray) -> float:
    """A threshold that keeps none of these scores, short of a perfect one."""
    return min(float(scores.max(initial=0)) + 0.001, 1.0)


def expected_false(picks: Picks) -> float | None:
    """How many of the picks above a threshold are false, or None without an estimate."""
    rates = picks.fdr[~np.isnan(picks.fdr)]
    return float(rates.max() * len(rates)) if len(rates) else None


def exclude(positions: np.ndarray, distance: float) -> np.ndarray:
    """Walk (N, 3) positions in order, keeping those `distance` from all kept before.

    Returns the indices of those kept.
    """
    keep = np.ones(len(positions), dtype=bool)
    if distance > 0 and len(positions) > 1:
        tree = KDTree(positions)
        reach = np.nextafter(distance, 0)
        waiting = np.flatnonzero(tree.query(positions, k=2)[0][:, 1] <= reach)
        while len(waiting):
            batch, waiting = waiting[:_BATCH], waiting[_BATCH:]
            for index, near in zip(
                batch, tree.query_ball_point(positions[batch], reach), strict=True
            ):
                if keep[index]:
                    keep[near] = False
                    keep[index] = True
            waiting = waiting[keep[waiting]]
    return np.flatnonzero(keep)
