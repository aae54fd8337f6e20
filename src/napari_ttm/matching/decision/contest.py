"""A template against a decoy, place by place."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.decision.error_rate import (
    FalseScores,
    clearest_lead,
    false_discovery_rates,
    particle_count,
)
from napari_ttm.matching.decision.selection import above_all, exclude
from napari_ttm.matching.poses import SHRUNK_MIRROR, TEMPLATE, Poses

_LEAST_DECOYS = 4
_SHORTFALL = 0.75  # of the best scores; the limit when there are no decoys to go by
_LOCAL_CEILING = 5  # deviations that noise reaches at some pose near any point
_LEAST_BULK = 20  # false places, to set a shrunk decoy's scale by


@dataclass(frozen=True)
class Rules:
    """What a contest must know of a template and its search.

    Attributes
    ----------
    exclusion : the least distance between two particles, in the poses' voxels.
    decoy : the role of the decoy.
    deviation : of a score in noise.
    ceiling : the score that Gaussian noise seldom passes in this search.
    round : whether the template is a sphere, which has no fair decoy.
    """

    exclusion: float
    decoy: int
    deviation: float
    ceiling: float
    round: bool = False


@dataclass(frozen=True, eq=False)
class Contest:
    """One role's distinct places, best first.

    Attributes
    ----------
    places : (N,) indices of their poses.
    fdr : (N,); NaN where there are too few decoys for an estimate.
    false_scores : falling; each stands for one false place.
    count : how many of the places are taken to be particles.
    threshold : the score between those and the rest.
    """

    places: np.ndarray
    fdr: np.ndarray
    false_scores: np.ndarray
    count: int
    threshold: float

    @property
    def particles(self) -> np.ndarray:
        """Indices of the poses that are taken to be particles."""
        return self.places[: self.count]


def hold_contest(poses: Poses, role: int, rules: Rules, entered: np.ndarray) -> Contest:
    """Let a hand compete with its decoy, among the poses that are `entered` (N,)."""
    rival = TEMPLATE if role == rules.decoy else rules.decoy
    places, decoys = (
        _places(poses, entered & (poses.roles == r), rules) for r in (role, rival)
    )
    own, theirs = poses[places], poses[decoys]
    contest = _contest(own, theirs, places, rules)
    if rival == SHRUNK_MIRROR:
        # It is another size, so it is scaled to do as well where there are no particles.
        found = poses[contest.particles]
        bulk = [
            side.scores[best_near(side, found, rules.exclusion) == 0] for side in (own, theirs)
        ]
        if (count := min(map(len, bulk)) // 2) >= _LEAST_BULK:
            scale = np.median(bulk[0][:count] / bulk[1][:count])
            contest = _contest(
                own, replace(theirs, scores=theirs.scores * scale), places, rules
            )
    return contest


def _places(poses: Poses, chosen: np.ndarray, rules: Rules) -> np.ndarray:
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(-poses.scores[rows], kind="stable")]
    return rows[exclude(poses.centres[rows], rules.exclusion)]


def _contest(own: Poses, theirs: Poses, places: np.ndarray, rules: Rules) -> Contest:
    scores = own.scores
    won = scores > best_near(own, theirs, rules.exclusion)
    decoy_wins = theirs.scores[theirs.scores > best_near(theirs, own, rules.exclusion)]
    if len(decoy_wins) >= _LEAST_DECOYS:
        sample = -np.sort(-np.concatenate([decoy_wins, scores[~won]]))
        false, lead = FalseScores(sample), clearest_lead(scores[won], decoy_wins)
        fdr = false_discovery_rates(scores, false)
        count = particle_count(scores, false, lead, rules.deviation) if lead.is_real else 0
    else:
        typical = float(np.median(scores[:3])) if len(scores) else 0.0
        least = max(rules.ceiling, _SHORTFALL * typical, decoy_wins.max(initial=0))
        sample, fdr, count = (
            np.empty(0),
            np.full(len(scores), np.nan),
            int(np.sum(scores > least)),
        )
    threshold = above_all(scores)
    if count:
        following = scores[count] if count < len(scores) else _SHORTFALL * scores[-1]
        threshold = float(scores[count - 1] + following) / 2
    return Contest(places, fdr, sample, count, threshold)


def beyond_artefacts(poses: Poses, role: int, rules: Rules) -> np.ndarray:
    """(N,) which poses lie on no artefact, or would be particles without theirs."""
    clean = poses.artefacts == 0
    if clean.all():
        return clean
    contest = hold_contest(replace(poses, scores=poses.clean_scores), role, rules, clean | True)
    enough = contest.threshold if contest.count else _LOCAL_CEILING * rules.deviation
    return clean | (poses.clean_scores >= enough)


def best_near(poses: Poses, others: Poses, distance: float) -> np.ndarray:
    """(N,) the best score among `others` within a distance of each pose; 0 where none is."""
    pairs = KDTree(poses.centres).sparse_distance_matrix(
        KDTree(others.centres), distance, output_type="ndarray"
    )
    best = np.zeros(len(poses))
    np.maximum.at(best, pairs["i"], others.scores[pairs["j"]])
    return best
