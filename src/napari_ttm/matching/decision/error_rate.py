"""The error rate and the suggested threshold, from the places that a decoy wins.

The model: each place is a particle, which the template wins, or is false, and then the
template and its decoy are interchangeable. So each place that the decoy wins stands for
two false ones: itself, and its twin with the two scores exchanged (Navarro and Vázquez,
J. Proteome Res. 2009). The particles' scores form one bell-shaped group.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import betainc

_TAIL = 16  # of the best false scores fix the tail beyond them
_STEEPEST = 1.0  # χ² for a fall by e; twice as steep as noise, whose deviation is an estimate
_FREEDOM = 4  # of the particles' t distribution; its long tails admit damaged ones
_WORTH_KEEPING = 0.2  # chance of being a particle; a missed one costs more than a false one
_STEPS = 30


class FalseScores:
    """The distribution of false scores, from a falling sample of them.

    It is a tally, continued by an exponential tail in the log-likelihood ratio, which is
    how both noise and clutter thin out. The tail allows for its own uncertain slope,
    and is never steeper than that of noise, whose scores have this `deviation`.
    """

    def __init__(self, sample: np.ndarray, deviation: float) -> None:
        self._sample = sample
        ratios = likelihood_ratio(sample)
        self._count = min(_TAIL, len(sample) - 1)
        self._start = ratios[self._count]
        excess = ratios[: self._count] - self._start
        # A particle that the decoy won by accident must not stretch the tail.
        total = float(np.minimum(excess, 4 * np.median(excess)).sum())
        self._excess = max(total, self._count * _STEEPEST * deviation**2)

    def above(self, scores: np.ndarray) -> np.ndarray:
        """How many false places are expected at or above each score."""
        tally = self._tally(scores)
        # The extra one makes up for choosing the cut-off where the tally happens to be low.
        return np.maximum(tally + (tally > 1), self._tail(scores))

    def beyond_best(self, scores: np.ndarray) -> np.ndarray:
        """The tail if it began with one place at the best false score; a cautious count."""
        beyond = likelihood_ratio(scores) - likelihood_ratio(self._sample[:1])
        return (1 + np.maximum(beyond, 0) / self._excess) ** -self._count

    def density(self, scores: np.ndarray, width: float) -> np.ndarray:
        """False places for each unit of score, over `width` to either side."""
        low, high = scores - width, scores + width
        tally = self._tally(low) - self._tally(high)
        # Where the search's list thins out, false places are no rarer than at the tail's start.
        low = np.maximum(low, self._sample[self._count])
        tail = self._tail(low) - self._tail(low + 2 * width)
        return np.maximum(tail, tally * (tally > 1)) / (2 * width)

    def _tally(self, scores: np.ndarray) -> np.ndarray:
        return np.searchsorted(-self._sample, -scores, side="right")

    def _tail(self, scores: np.ndarray) -> np.ndarray:
        beyond = np.maximum(likelihood_ratio(scores) - self._start, 0)
        return (self._count + 1) * (1 + beyond / self._excess) ** -self._count


class Lead(NamedTuple):
    """The `chance` of the template's clearest lead, and the `score` down to which it leads."""

    chance: float
    score: float


def clearest_lead(wins: np.ndarray, decoy_wins: np.ndarray, deviation: float) -> Lead:
    """Compare the falling scores of the places that each side wins."""
    if len(wins) == 0:
        return Lead(1.0, 1.0)
    false = FalseScores(decoy_wins, deviation)
    expected = np.maximum(false.above(wins), false.beyond_best(wins))
    # A count whose mean is itself known from a count is negative binomial.
    certainty = np.maximum(expected, 1)
    chances = betainc(np.arange(1, len(wins) + 1), certainty, expected / (expected + certainty))
    # Far down, among thousands, even a slight unfairness of the decoy would be significant.
    chances[np.arange(1, len(wins) + 1) < 1.5 * expected] = 1
    surplus = np.arange(1, len(wins) + 1) - 3 * expected
    return Lead(float(chances.min()), float(wins[surplus.argmax()]))


def false_discovery_rates(scores: np.ndarray, false: FalseScores) -> np.ndarray:
    """(N,) for falling scores: the least false share of any list that includes each."""
    shares = np.minimum(false.above(scores) / np.arange(1, len(scores) + 1), 1)
    return np.minimum.accumulate(shares[::-1])[::-1]


def particle_count(
    scores: np.ndarray, false: FalseScores, certain: float, deviation: float
) -> int:
    """How many of falling scores are worth keeping.

    Most of those down to `certain` are particles. `deviation` is that of a score in noise.
    """
    sure = max(int(np.sum(scores >= certain)), 1)
    # The group is grown from the sure ones, until it ends within the scores that it is given.
    while True:
        some = scores[: 2 * sure + _TAIL]
        shares = _particle_shares(some, false.density(some, deviation / 3), sure, deviation)
        count = max(int(np.sum(shares >= _WORTH_KEEPING)), 1)
        if count < 0.9 * len(some) or len(some) == len(scores):
            return count
        sure = count


def likelihood_ratio(scores: np.ndarray) -> np.ndarray:
    """Twice the log of how much better a template explains a patch, for each sample."""
    return -np.log1p(-(np.clip(scores, 0, 0.9999) ** 2))


def _particle_shares(
    scores: np.ndarray, background: np.ndarray, sure: int, deviation: float
) -> np.ndarray:
    """(N,) chances of being a particle, by expectation maximisation from the first `sure`."""
    shares = weights = (np.arange(len(scores)) < sure).astype(float)
    for _ in range(_STEPS):
        mean = np.average(scores, weights=weights)
        # Even equal particles differ by the noise.
        variance = max(weights @ (scores - mean) ** 2 / shares.sum(), (0.7 * deviation) ** 2)
        stretch = 1 + (scores - mean) ** 2 / (variance * _FREEDOM)
        density = 0.375 * shares.sum() / np.sqrt(variance) * stretch ** (-(_FREEDOM + 1) / 2)
        shares = density / (density + background)
        weights = shares * (1 + 1 / _FREEDOM) / stretch
    return np.maximum.accumulate(shares[::-1])[::-1]
