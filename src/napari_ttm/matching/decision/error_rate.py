"""The error rate and the suggested threshold, from a table of places.

Each place is one of three kinds: the particle, something else that is really there, or
chance. `populations` tells chance from real things by the scores of target and decoy, and
`look_alikes` tells the particle from the rest. docs/method.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtr

from napari_ttm.matching.decision.look_alikes import look_alike_chances
from napari_ttm.matching.decision.places import LEAST_DECOYS, Places, Rules, z_scores
from napari_ttm.matching.decision.populations import Mixture, fit_mixture

_WORTH_KEEPING = 0.4  # chance of being a particle; about half the F1, which it then raises
_SURELY_OTHER = 0.8  # chance of being a look-alike, from which a place is set aside
_WEAKER_EVIDENCE = 3  # times as much, for a population that lies nearer to chance than another
_LEAST_LEAD = 2.3  # standard errors, which chance gives once in a hundred
_UNFAIRNESS = 0.03  # of z; so small a mean lead may be the search's doing, however many show it
_BEST_DECOYS = 16  # whose leads show what chance can do
_LEAST_CHANCE_LEAD = 0.5  # of z
_CHANCE_REACH = 1.5  # of z above the median chance place; few of them score more
_POOR_FIT = 0.2  # of the places above the threshold; a decoy that wins more is no mere chance
_SHORTFALL = 0.75  # of the best scores; the limit when there are no decoys to go by

Doubt = Literal["", "few places", "sphere", "poor fit", "no lead"]


@dataclass(frozen=True, eq=False)
class Decision:
    """On N places. Arrays follow the table's rows, and levels are in z.

    Attributes
    ----------
    chances : (N,) of being the particle; 0 for the decoy's rows.
    look_alike : (N,) whether a place is set aside as one.
    kept : (N,) whether it is suggested.
    fdr : (N,) the least false share of any list that includes it, without the look-alikes;
        NaN for the decoy's rows, and for all where there is a `doubt`.
    threshold : between those kept and the rest; infinite where none is kept.
    false_z : falling; each stands for one chance place of the target.
    too_faint : how many particles are expected under the threshold, if that can be told.
    doubt : which assumption of the error rate visibly fails, if one does.
    unexplained : (N,) places that stand out, but which the decoy fits as well.
    """

    chances: np.ndarray
    look_alike: np.ndarray
    kept: np.ndarray
    fdr: np.ndarray
    threshold: float
    false_z: np.ndarray
    too_faint: float | None
    doubt: Doubt
    unexplained: np.ndarray


def decide(places: Places, rules: Rules) -> Decision:
    """Decide on a table, which may join many tomograms, in n log n time."""
    won, target = places.won, ~places.is_decoy
    if np.sum(won & places.is_decoy) < LEAST_DECOYS:
        return _without_decoys(places, rules)
    ceiling = float(z_scores(rules.ceiling, rules.deviation))
    mixture = fit_mixture(places.z[won], target[won], ceiling)
    members = mixture.memberships(places.z, won == target)
    stands_out, leads = _test_populations(places, mixture, members * won, rules.by_chance)
    led, unled = stands_out & leads, stands_out & ~leads
    real = members[led].sum(axis=0) * target
    # What outscores the particles without preferring the template is something else too.
    other = members[unled & (mixture.means > mixture.means[led].min(initial=np.inf))].sum(0)
    chances = real
    if real.any():
        level = mixture.floor + _CHANCE_REACH
        best = members[mixture.best_of(led)].sum(axis=0) * (target & won)
        alike = real * look_alike_chances(places, real * won, best, level, rules.deviation)
        chances, other = real - alike, other + alike
    look_alike = target & (other > _SURELY_OTHER)
    rows = _falling(places, target & ~look_alike)
    gains = np.cumsum(chances[rows] - _WORTH_KEEPING)
    kept, threshold = _keep(places, rows, int(np.argmax(np.append(0, gains))))

    # Each place that the decoy wins stands for two false ones: itself, and its twin with the
    # two scores exchanged (Navarro and Vázquez, J. Proteome Res. 2009).
    false_z = -np.sort(-places.z[(won != target) & ~look_alike])
    counted = np.searchsorted(-false_z, -places.z[rows], side="right")
    # The count guards against a misfit of the model, and stands in where it has no particle.
    false = np.maximum(np.cumsum(1 - chances[rows]), counted) if kept.any() else counted + 1.0
    shared = unled & (mixture.target_shares > _POOR_FIT)
    unexplained = target & (members[shared].sum(axis=0) > 0.5) & ~look_alike
    doubt: Doubt = "sphere" if rules.round else ""
    high = won & (places.z >= threshold)
    if members[:, high & ~target].sum() > _POOR_FIT * high.sum() + 1:
        doubt = "poor fit"
    elif unexplained.any() and not kept.any():
        doubt = "no lead"
    fdr, too_faint = np.full(len(places), np.nan), None
    if not doubt:
        fdr[target] = _q_values(false, places.z[rows], places.z[target])
    # A bell whose middle is not seen could hide any number.
    if not doubt and kept.any() and mixture.means[mixture.best_of(led)].min() > threshold:
        purity = members[led] @ chances / np.maximum(members[led] @ real, 1e-9)
        too_faint = float(mixture.below(threshold)[led] @ np.where(purity > 0.5, purity, 0))
    return Decision(
        chances, look_alike, kept, fdr, threshold, false_z[: 0 if doubt else None],
        too_faint, doubt, unexplained,
    )  # fmt: skip


def likelihood_ratio(scores: np.ndarray) -> np.ndarray:
    """Twice the log of how much better a template explains a patch, for each sample."""
    return -np.log1p(-(np.clip(scores, 0, 0.9999) ** 2))


def _test_populations(
    places: Places, mixture: Mixture, members: np.ndarray, by_chance: float
) -> tuple[np.ndarray, np.ndarray]:
    """(K,) whether each population is beyond chance, and (K,) whether the target leads in it.

    `members` (K, N) counts each place once, in the row of its winner.
    """
    heights = np.maximum(places.z - mixture.floor, 0)
    leads = heights - np.maximum(places.rival_z - mixture.floor, 0)
    decoys = _falling(places, places.won & places.is_decoy)[:_BEST_DECOYS]
    usual = max(float(np.sqrt(np.mean(leads[decoys] ** 2))), _LEAST_CHANCE_LEAD)
    # Leads that are wider than the decoy's own add to the evidence, by Fisher's method.
    wins = members * ~places.is_decoy
    counts = wins.sum(axis=1)
    surprises = -np.log(2 * stdtr(4, -np.abs(leads) / usual))
    mean = np.maximum(wins @ surprises / np.maximum(counts, 1e-9), 1)
    evidence = mixture.evidence + counts * (mean - 1 - np.log(mean))
    # Only a right pose tells target from decoy, and the higher places have more of those.
    weights = members * heights
    variances = weights * members @ (heights * np.minimum(leads**2, usual**2))
    errors = np.sqrt(variances + (_UNFAIRNESS * weights.sum(axis=1)) ** 2)
    total = weights @ np.where(places.is_decoy, -leads, leads)
    needed = -np.log(by_chance)
    beyond_chance = evidence > _WEAKER_EVIDENCE * needed
    if evidence.max(initial=0) > needed:  # then nothing that scores higher is chance either
        beyond_chance |= mixture.means >= mixture.means[evidence.argmax()]
    return beyond_chance, total > _LEAST_LEAD * errors


def _falling(places: Places, chosen: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(chosen)
    return rows[np.argsort(-places.z[rows], kind="stable")]


def _keep(places: Places, rows: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """(N,) marks for the first `count` of falling rows, and a threshold midway to the next."""
    kept = np.zeros(len(places), dtype=bool)
    kept[rows[:count]] = True
    if count == 0:
        return kept, np.inf
    last = places.z[rows[count - 1]]
    following = places.z[rows[count]] if count < len(rows) else _SHORTFALL * last
    return kept, float(last + following) / 2


def _q_values(false: np.ndarray, listed: np.ndarray, z: np.ndarray) -> np.ndarray:
    """At each `z`, from the expected `false` counts down a falling list of z."""
    shares = np.minimum(false / np.arange(1, len(false) + 1), 1)
    rates = np.append(np.minimum.accumulate(shares[::-1])[::-1], 1)
    return rates[np.searchsorted(-listed, -z)]


def _without_decoys(places: Places, rules: Rules) -> Decision:
    """Keep what passes the noise and every decoy, and scores nearly as the best do."""
    rows = _falling(places, ~places.is_decoy)
    best = np.tanh(np.median(places.z[rows[:3]]) * rules.deviation) if len(rows) else 0.0
    least = z_scores(max(rules.ceiling, _SHORTFALL * best), rules.deviation)
    least = places.z[places.won & places.is_decoy].max(initial=least)
    kept, threshold = _keep(places, rows, int(np.sum(places.z[rows] > least)))
    none = np.zeros(len(places), dtype=bool)
    return Decision(
        kept.astype(float), none, kept, np.full(len(places), np.nan), threshold, np.empty(0),
        None, "sphere" if rules.round else "few places", none,
    )  # fmt: skip
