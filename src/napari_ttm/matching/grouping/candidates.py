"""The groups of one tomogram's candidates."""

from __future__ import annotations

import numpy as np

from napari_ttm.matching.decision.residuals import FEATURES
from napari_ttm.matching.decision.verdict import Verdict
from napari_ttm.matching.grouping.clusters import find_groups


def group_candidates(verdict: Verdict) -> np.ndarray:
    """(N,) the group of each of a verdict's poses; 0 where its place is put down to chance."""
    decision = verdict.decision
    places = np.flatnonzero(decision.kept | decision.look_alike | decision.unexplained)
    # The poses are best first, so the first at each place is the one that was decided on.
    known, firsts = np.unique(verdict.place_of, return_index=True)
    places = places[np.isin(places, known)]
    poses = verdict.poses[firsts[np.searchsorted(known, places)]]
    features = np.zeros((len(places), FEATURES), dtype=np.float16)
    for row, pattern in zip(features, poses.features, strict=True):
        row[:] = 0 if pattern is None else pattern
    groups = np.zeros(len(verdict.places) + 1, dtype=int)  # the last is for no place
    groups[places] = find_groups(
        features, poses.matrices, poses.scores, decision.look_alike[places]
    )
    return groups[verdict.place_of]
