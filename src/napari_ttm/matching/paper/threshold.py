"""The suggested threshold of the paper's methods.

The model: the whitened scores of the places are a mixture of two normal populations, the
background and the particles. There are particles only if some score passes the ceiling of
Gaussian noise, and unless the populations are distinct, only such scores count. The
threshold, on the paper's own score, is where the F1 that the mixture expects is highest.

It gives no error rate: other proteins that fit nearly as well join the particles'
population, and would be counted as true.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

_DISTINCT = 2.0  # Ashman's D, above which two populations have a dip between them
_LEAST_SPREAD = 0.5  # of the noise's deviation; a maximum varies less than a random pose
_STEPS = 200
_NO_RATE = "The paper's methods estimate no error rate; use method full for one."
_UNDETECTED = (
    "Warning: no place stands out from the background, so no picks are suggested; "
    "method full finds fainter particles."
)
_MERGED = (
    "The particles' scores run into the background's, so the suggested threshold is "
    "rough; look at the histogram."
)


class Judgement(NamedTuple):
    """What `MatchResult` says of a match's scores; see its attributes.

    `fdr` is (N,) and NaN, and there are no `decoy_scores`.
    """

    threshold: float
    fdr: np.ndarray
    decoy_scores: np.ndarray
    decoy_weight: float
    detected: bool
    notes: tuple[str, ...]


def judge(
    scores: np.ndarray, whitened: np.ndarray, ceiling: float, deviation: float
) -> Judgement:
    """Judge distinct places by their (N,) falling scores and (N,) whitened scores.

    `ceiling` and `deviation` are those of the whitened score in noise.
    """

    def judgement(threshold: float, detected: bool, *notes: str) -> Judgement:
        rates = np.full(len(scores), np.nan)
        return Judgement(
            min(threshold, 1.0), rates, np.empty(0), 1.0, detected, (*notes, _NO_RATE)
        )

    own = scores > 0  # the other peaks have the opposite contrast
    sure = whitened[own] > ceiling
    if not sure.any():
        return judgement(float(scores.max(initial=0)) + 0.001, False, _UNDETECTED)
    shares, distinct = _particle_shares(whitened[own], sure, _LEAST_SPREAD * deviation)
    notes = () if distinct else (_MERGED,)
    # One score over the ceiling may be luck, and vouches for no others.
    found = np.cumsum(shares if distinct and sure.sum() > 1 else shares * sure)
    last = int(np.argmax(found / (np.arange(1, len(found) + 1) + found[-1])))
    falling = np.append(scores[own], 0)
    return judgement(float(falling[last] + falling[last + 1]) / 2, True, *notes)


def _particle_shares(
    values: np.ndarray, sure: np.ndarray, least_spread: float
) -> tuple[np.ndarray, bool]:
    """(N,) chances of being a particle, by expectation maximisation from the `sure` ones.

    Also whether the two populations are distinct.
    """
    shares = sure.astype(float)
    if sure.all():
        return shares, True
    for _ in range(_STEPS):
        weights = np.maximum([1 - shares, shares], 1e-12)
        counts = weights.sum(axis=1, keepdims=True)
        means = (weights * values).sum(axis=1, keepdims=True) / counts
        squares = (values - means) ** 2
        variances = (weights * squares).sum(axis=1, keepdims=True) / counts
        variances = np.maximum(variances, least_spread**2)
        background, particle = np.log(counts / np.sqrt(variances)) - squares / (2 * variances)
        shares = expit(particle - background)
    distinct = bool(means[1, 0] - means[0, 0] >= _DISTINCT * np.sqrt(variances.mean()))
    # The wider population would also claim the far side of the narrower.
    return np.select([values < means[0], values > means[1]], [0, 1], shares), distinct
