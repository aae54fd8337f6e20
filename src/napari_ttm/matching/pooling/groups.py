"""Groups that mean the same in every tomogram: found in a sample, and joined by the rest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from napari_ttm.matching.decision.residuals import FEATURES
from napari_ttm.matching.grouping.clusters import find_groups
from napari_ttm.matching.pooling.decision import Share
from napari_ttm.matching.result import Evidence, MatchResult


@dataclass(frozen=True, eq=False)
class Members:
    """The N `rows` of one tomogram's table that get a group, of `count` in all.

    The other attributes are the arguments of `find_groups`.
    """

    count: int
    rows: np.ndarray
    patterns: np.ndarray
    matrices: np.ndarray
    z: np.ndarray
    look_alike: np.ndarray

    @classmethod
    def of(cls, result: MatchResult, evidence: Evidence, share: Share) -> Members:
        """None where the result has no patterns, as those of release 0.2.0."""
        known, firsts = np.unique(evidence.place_of, return_index=True)
        chosen = (known >= 0) & np.append(share.grouped, False)[known]
        chosen &= len(evidence.patterns) > 0
        rows, firsts = known[chosen], firsts[chosen]
        patterns = np.zeros((len(rows), FEATURES), np.float16)
        stored = rows < len(evidence.patterns)
        patterns[stored] = evidence.patterns[rows[stored]]
        matrices = result.candidates.rotations.as_matrix()[firsts]
        z = share.scale * evidence.places[rows, 0]
        return cls(len(evidence.places), rows, patterns, matrices, z, share.look_alike[rows])


class Groups:
    """From the members of a `sample` of the tomograms, by any index."""

    def __init__(self, sample: Mapping[int, Members]) -> None:
        self._labels: dict[int, np.ndarray] = {}
        self._means, self._look_alike = np.empty((0, FEATURES), np.float32), np.empty(0, bool)
        if not any(len(own.rows) for own in sample.values()):
            return
        patterns, matrices, z, look_alike = (
            np.concatenate([getattr(own, name) for own in sample.values()])
            for name in ("patterns", "matrices", "z", "look_alike")
        )
        labels = find_groups(patterns, matrices, z, look_alike)
        ends = np.cumsum([len(own.rows) for own in sample.values()])
        self._labels = dict(zip(sample, np.split(labels, ends[:-1]), strict=True))
        groups = [labels == number for number in range(1, labels.max() + 1)]
        self._means = np.array([patterns[g].mean(axis=0, dtype=np.float32) for g in groups])
        self._look_alike = np.array([look_alike[g].any() for g in groups])

    def of(self, index: int, members: Members) -> np.ndarray:
        """The group of each row of a tomogram's table; 0 for none."""
        groups = np.zeros(members.count, dtype=int)
        if index in self._labels:
            groups[members.rows] = self._labels[index]
        elif len(self._means):
            nearness = members.patterns.astype(np.float32) @ self._means.T
            nearness -= np.sum(self._means**2, axis=1) / 2
            allowed = members.look_alike[:, None] == self._look_alike
            nearest = np.where(allowed, nearness, -np.inf).argmax(axis=1) + 1
            groups[members.rows] = np.where(allowed.any(axis=1), nearest, len(self._means) + 1)
        return groups
