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

_TAIL = 10  # of the best false scores fix the tail beyond them
_BY_CHANCE = 0.005  # how often an absent particle may seem to be there
_FREEDOM = 4  # of the particles' t distribution; its long tails admit damaged ones
_STEPS = 30


class FalseScores:
    """The distribution of false scores, from a falling sample of them.

    It is a tally, continued by an exponential tail in the log-likelihood ratio, which is
    how both noise and clutter thin out. The tail allows for its own uncertain slope.
    """

    def __init__(self, sample: np.ndarray) -> None:
        self._sample = sample
        ratios = likelihood_ratio(sample)
        self._count = min(_TAIL, len(sample) - 1)
        self._start = ratios[self._count]
        self._excess = max(float(np.sum(ratios[: self._count] - self._start)), 1e-6)

    def above(self, scores: np.ndarray) -> np.ndarray:
        """How many false places are expected at or above each score."""
        return np.maximum(self._tally(scores), self._tail(scores))

    def density(self, scores: np.ndarray, width: float) -> np.ndarray:
        """False places for each unit of score, over `width` to either side."""
        low, high = scores - width, scores + width
        tally = self._tally(low) - self._tally(high)
        return np.maximum(self._tail(low) - self._tail(high), tally * (tally > 1)) / (2 * width)

    def _tally(self, scores: np.ndarray) -> np.ndarray:
        return np.searchsorted(-self._sample, -scores, side="right")

    def _tail(self, scores: np.ndarray) -> np.ndarray:
        beyond = np.maximum(likelihood_ratio(scores) - self._start, 0)
        return (self._count + 1) * (1 + beyond / self._excess) ** -self._count


class Lead(NamedTuple):
    """The template's clearest lead: its `chance` without particles, and down to which score."""

    chance: float
    score: float

    @property
    def is_real(self) -> bool:
        """Whether it shows that there are particles."""
        return self.chance < _BY_CHANCE


def clearest_lead(wins: np.ndarray, decoy_wins: np.ndarray) -> Lead:
    """Compare the falling scores of the places that each side wins."""
    if len(wins) == 0:
        return Lead(1.0, 1.0)
    expected = FalseScores(decoy_wins).above(wins)
    # A count whose mean is itself known from a count is negative binomial.
    certainty = np.maximum(expected, _TAIL)
    chances = betainc(np.arange(1, len(wins) + 1), certainty, expected / (expected + certainty))
    # Far down, among thousands, even a slight unfairness of the decoy would be significant.
    chances[np.arange(1, len(wins) + 1) < 1.5 * expected] = 1
    return Lead(float(chances.min()), float(wins[chances.argmin()]))


def false_discovery_rates(scores: np.ndarray, false: FalseScores) -> np.ndarray:
    """(N,) for falling scores: the least false share of any list that includes each."""
    shares = np.minimum(false.above(scores) / np.arange(1, len(scores) + 1), 1)
    return np.minimum.accumulate(shares[::-1])[::-1]


def particle_count(scores: np.ndarray, false: FalseScores, lead: Lead, deviation: float) -> int:
    """How many of falling scores to keep, for the highest expected F1.

    `deviation` is that of a score in noise.
    """
    sure = max(int(np.sum(scores >= lead.score)), 1)
    scores = scores[: 2 * sure + _TAIL]
    found = np.cumsum(
        _particle_shares(scores, false.density(scores, deviation / 2), sure, deviation)
    )
    return int(np.argmax(found / (np.arange(1, len(found) + 1) + found[-1]))) + 1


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
