"""The table of places on which the decision is made, and how poses become one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.poses import MIRROR, SHRUNK_MIRROR, TEMPLATE, Poses
from napari_ttm.volume import Shape

LEAST_DECOYS = 4
"""Places that the decoy must win, for an error rate."""
_PERFECT = 0.99  # scores above differ by the errors of interpolation, and count as equal
_SEMI_AXIS = 2 / 3  # of the exclusion distance; the particle's shortest
_ORDINARY = 0.85  # of the ceiling; places that score less are nearly all false
_RANKS = 50
_BACKGROUND = 0.25  # of the places; where fewer are ordinary, those are weak particles


@dataclass(frozen=True)
class Rules:
    """What the decision must know of a template and its search.

    Attributes
    ----------
    exclusion : the least distance between two particles, in the poses' voxels.
    decoy : the role of the decoy.
    deviation : of a score in noise.
    ceiling : the score that Gaussian noise seldom passes in this search.
    round : whether the template is a sphere, which has no fair decoy.
    by_chance : a population is believed if chance explains it at most this well, as a
        ratio of likelihoods. An absent particle then passes about once in a hundred.
    shape : of the tomogram, zyx in the poses' voxels.
    """

    exclusion: float
    decoy: int
    deviation: float
    ceiling: float
    round: bool = False
    by_chance: float = 0.03
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class Places:
    """N distinct places of a target and of its decoy, in any order. It holds no geometry.

    Attributes
    ----------
    z : (N,) the score there, as `z_scores` gives it.
    rival_z : (N,) the other side's best at the same place; 0 where it has no pose.
    is_decoy : (N,) whose place it is.
    mirror_z : (N,) likewise the best of the target's other hand, which is often the decoy.
    residuals : (N,) as in `Poses`; NaN where unknown.
    """

    z: np.ndarray
    rival_z: np.ndarray
    is_decoy: np.ndarray
    mirror_z: np.ndarray
    residuals: np.ndarray

    @classmethod
    def joined(cls, parts: Iterable[Places]) -> Places:
        """The rows of several tables, in order."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.z)

    def __getitem__(self, index: np.ndarray | slice) -> Places:
        return Places(*(column[index] for column in vars(self).values()))

    @property
    def won(self) -> np.ndarray:
        """(N,) whether each row's own side scores higher at its place."""
        return self.z > self.rival_z


def z_scores(scores: np.ndarray | float, deviation: float) -> np.ndarray:
    """Fisher's transform over the noise's `deviation`, so that equal particles vary by 1."""
    return np.arctanh(np.clip(scores, 0, _PERFECT)) / deviation


def tabulate(
    poses: Poses, role: int, rules: Rules, entered: np.ndarray
) -> tuple[Places, np.ndarray]:
    """The places of `role`, best first, then its decoy's, among the `entered` (N,) poses.

    Also the indices of their poses.
    """
    rival = TEMPLATE if role == rules.decoy else rules.decoy
    rows = [_distinct(poses, entered & (poses.roles == r), rules) for r in (role, rival)]
    own, theirs = (poses[some] for some in rows)
    scale = _decoy_scale(own, theirs, rules) if rival == SHRUNK_MIRROR else 1.0
    scores = np.concatenate([own.scores, scale * theirs.scores])
    rivals = np.concatenate(
        [
            scale * best_near(own, theirs, rules.exclusion),
            best_near(theirs, own, rules.exclusion),
        ]
    )
    other_hand = poses[entered & (poses.roles == (MIRROR if role == TEMPLATE else TEMPLATE))]
    mirrored = best_near(own, other_hand, rules.exclusion)
    # A particle that a face of the tomogram cuts off lacks a part, but is no look-alike.
    cut_off = np.zeros(len(own), dtype=bool)
    if rules.shape is not None:
        to_faces = np.minimum(own.centres, np.array(rules.shape[::-1]) - 1 - own.centres)
        cut_off = to_faces.min(axis=1) < _SEMI_AXIS * rules.exclusion
    places = Places(
        z_scores(scores, rules.deviation),
        z_scores(rivals, rules.deviation),
        np.arange(len(scores)) >= len(own),
        z_scores(np.pad(mirrored, (0, len(theirs))), rules.deviation),
        np.concatenate([np.where(cut_off, np.nan, own.residuals), theirs.residuals]),
    )
    return places, np.concatenate(rows)


def _decoy_scale(own: Poses, theirs: Poses, rules: Rules) -> float:
    """What raises a decoy of another size to do as well as the template, rank by rank.

    Only the scores that noise can reach are ranked, or the particles would raise it too.
    """
    first, second = (side.scores[side.scores < rules.ceiling] for side in (own, theirs))
    ranks = np.flatnonzero(first[: len(second)] < _ORDINARY * rules.ceiling)
    if len(ranks) < max(LEAST_DECOYS, _BACKGROUND * len(own)):
        return 1.0
    ranks = ranks[:_RANKS]  # further down, the lists are incomplete, and unequally so
    return max(float(np.median(first[ranks] / second[ranks])), 1)


def _distinct(poses: Poses, chosen: np.ndarray, rules: Rules) -> np.ndarray:
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(-poses.scores[rows], kind="stable")]
    return rows[exclude(poses.centres[rows], rules.exclusion)]


def best_near(poses: Poses, others: Poses, distance: float) -> np.ndarray:
    """(N,) the best score among `others` within a distance of each pose; 0 where none is."""
    pairs = KDTree(poses.centres).sparse_distance_matrix(
        KDTree(others.centres), distance, output_type="ndarray"
    )
    best = np.zeros(len(poses))
    np.maximum.at(best, pairs["i"], others.scores[pairs["j"]])
    return best
