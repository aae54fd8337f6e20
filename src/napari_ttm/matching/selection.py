"""The cheap step: from a match's candidates to picks."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings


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
        crowded = tree.query(positions, k=2)[0][:, 1] <= reach
        for index in np.flatnonzero(crowded):
            if keep[index]:
                keep[tree.query_ball_point(positions[index], reach)] = False
                keep[index] = True
    return np.flatnonzero(keep)
