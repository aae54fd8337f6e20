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
from napari_ttm.matching.decision.mixture import best_count, upper_group
from napari_ttm.matching.decision.selection import above_all, exclude
from napari_ttm.matching.poses import MIRROR, SHRUNK_MIRROR, TEMPLATE, Poses

_LEAST_DECOYS = 4
_SHORTFALL = 0.75  # of the best scores; the limit when there are no decoys to go by
_LEAST_GROUP = 20  # places, for their statistics to mean something
_LEAST_SPREAD = 0.3  # deviations; maxima vary less than random poses do
_ORDINARY = 0.85  # of the ceiling; places that score less are nearly all false
_BACKGROUND = 0.25  # of the places; where fewer are ordinary, those are weak particles
_LOOSE = 1.0  # deviations; a smaller lead at the best places often turns into a loss
_GROUP_LEAD = 2.3  # standard errors, which chance gives once in a hundred
_ALONE = 1.5  # times the best false score; a few decoys cannot vouch for their tail so far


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
    by_chance : the chance below which the clearest lead counts. Since it is the clearest
        of many, an absent particle passes about once in fifty, mostly with a few picks.
    """

    exclusion: float
    decoy: int
    deviation: float
    ceiling: float
    round: bool = False
    by_chance: float = 0.001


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
    loose : whether the decoy fits the particles nearly as well, so that `fdr` is too high.
    doubtful : how many places form a distinct group that the decoy fits just as well.
    """

    places: np.ndarray
    fdr: np.ndarray
    false_scores: np.ndarray
    count: int
    threshold: float
    loose: bool
    doubtful: int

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
    ranks = np.flatnonzero(own.scores[: len(theirs)] < _ORDINARY * rules.ceiling)
    if rival == SHRUNK_MIRROR and len(ranks) >= max(_LEAST_DECOYS, _BACKGROUND * len(own)):
        # Being another size, it is raised to do as well as the template at the noise's level.
        scale = max(np.median(own.scores[ranks] / theirs.scores[ranks]), 1)
        theirs = replace(theirs, scores=theirs.scores * scale)
    return _contest(own, theirs, places, rules)


def _places(poses: Poses, chosen: np.ndarray, rules: Rules) -> np.ndarray:
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(-poses.scores[rows], kind="stable")]
    return rows[exclude(poses.centres[rows], rules.exclusion)]


def _contest(own: Poses, theirs: Poses, places: np.ndarray, rules: Rules) -> Contest:
    scores = own.scores
    won = scores > best_near(own, theirs, rules.exclusion)
    decoy_wins = theirs.scores[theirs.scores > best_near(theirs, own, rules.exclusion)]
    sample, fdr, count = np.empty(0), np.full(len(scores), np.nan), 0
    if len(decoy_wins) >= _LEAST_DECOYS:
        sample = -np.sort(-np.concatenate([decoy_wins, scores[~won]]))
        false = FalseScores(sample, rules.deviation)
        lead = clearest_lead(scores[won], decoy_wins, rules.deviation)
        fdr = false_discovery_rates(scores, false)
        if lead.chance <= rules.by_chance:
            count = particle_count(scores, false, lead.score, rules.deviation)
        elif scores.max(initial=0) > max(rules.ceiling, _ALONE * sample[0]):
            count = particle_count(scores, false, scores[0], rules.deviation)
    elif len(scores):
        typical = float(np.median(scores[:3]))
        least = max(rules.ceiling, _SHORTFALL * typical, decoy_wins.max(initial=0))
        count = int(np.sum(scores > least))
    group, leads = _loosely_fitted(own, theirs, rules) if rules.decoy == MIRROR else (0, False)
    loose = leads and group > count
    count = group if loose else count
    threshold = above_all(scores)
    if count:
        following = scores[count] if count < len(scores) else _SHORTFALL * scores[-1]
        threshold = float(scores[count - 1] + following) / 2
    return Contest(places, fdr, sample, count, threshold, loose, 0 if leads else group)


def _loosely_fitted(own: Poses, theirs: Poses, rules: Rules) -> tuple[int, bool]:
    """The size of a group that the mirror image fits nearly as well, and whether `own` leads.

    A homologue wins many of its particles only narrowly, and loses some. They still stand
    apart from the background as a group, in which the template leads on average.
    """
    sure = own.scores > rules.ceiling
    if sure.sum() < _LEAST_GROUP:
        return 0, False
    shares, distinct = upper_group(own.scores, sure, _LEAST_SPREAD * rules.deviation)
    count = best_count(shares)
    # Chosen by the better of the two scores, the places favour neither.
    both = Poses.best_first([own, theirs])
    both = both[both.scores >= own.scores[count - 1]]
    both = both[exclude(both.centres, rules.exclusion)]
    margins = np.subtract(*scores_at(both, own, theirs, rules))
    narrow = np.median(margins[:_LEAST_GROUP]) < _LOOSE * rules.deviation
    if not (distinct and narrow and len(both) >= _LEAST_GROUP):
        return 0, False
    # Only a right pose tells the hands apart, and the higher places have more of those.
    evidence = margins * (both.scores - both.scores[-1])
    return count, bool(evidence.sum() > _GROUP_LEAD * np.linalg.norm(evidence))


def scores_at(places: Poses, own: Poses, theirs: Poses, rules: Rules) -> list[np.ndarray]:
    """(N,) each side's best score at N places. Where it has none, it scored under its least."""
    sides = (own, theirs)
    return [
        np.maximum(best_near(places, s, rules.exclusion), s.scores.min(initial=1))
        for s in sides
    ]


def best_near(poses: Poses, others: Poses, distance: float) -> np.ndarray:
    """(N,) the best score among `others` within a distance of each pose; 0 where none is."""
    pairs = KDTree(poses.centres).sparse_distance_matrix(
        KDTree(others.centres), distance, output_type="ndarray"
    )
    best = np.zeros(len(poses))
    np.maximum.at(best, pairs["i"], others.scores[pairs["j"]])
    return best
