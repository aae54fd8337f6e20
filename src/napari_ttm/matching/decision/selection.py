"""The cheap step: from a match's candidates to picks."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings

_BATCH = 128  # points a query; one at a time is slow, and all at once may be too many


def select(result: MatchResult, settings: Settings | None = None) -> Picks:
    """The picks, best first, under the threshold, score limit, distance and count.

    `settings` defaults to those of the match.
    """
    settings = settings or result.settings
    separated = result.candidates[well_separated(result, settings)]
    return separated[passing(separated.scores, result, settings)]


def well_separated(result: MatchResult, settings: Settings) -> np.ndarray:
    """Indices of the candidates that no better one excludes.

    They do not depend on the score limits, so a slider can reuse them.
    """
    distance = settings.min_distance
    if distance is None:
        distance = result.exclusion_distance
    candidates = result.candidates
    return exclude(candidates.positions, distance / (candidates.voxel_size or 1.0))


def passing(scores: np.ndarray, result: MatchResult, settings: Settings) -> np.ndarray:
    """Indices of those of falling `scores` that pass the score and count limits."""
    keep = ~(scores < lower_limit(result, settings))
    if settings.max_score is not None:
        keep &= ~(scores > settings.max_score)
    return np.flatnonzero(keep)[: settings.max_picks]


def lower_limit(result: MatchResult, settings: Settings) -> float:
    """The score that `settings.threshold` stands for."""
    if settings.threshold == "auto":
        return result.suggested_threshold
    return -np.inf if settings.threshold == "none" else float(settings.threshold)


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
