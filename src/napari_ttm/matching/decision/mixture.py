"""Scores as two normal populations, for when no decoy can stand for the background."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

_DISTINCT = 2.0  # Ashman's D, above which two populations have a dip between them
_STEPS = 200


def best_count(shares: np.ndarray) -> int:
    """How many places to keep for the highest expected F1, by their chances of being true."""
    found = np.cumsum(shares)
    return int(np.argmax(found / (np.arange(1, len(found) + 1) + found[-1]))) + 1


def upper_group(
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
        before, shares = shares, expit(particle - background)
        if np.abs(shares - before).max() < 1e-3:
            break
    distinct = bool(means[1, 0] - means[0, 0] >= _DISTINCT * np.sqrt(variances.mean()))
    # The wider population would also claim the far side of the narrower.
    return np.select([values < means[0], values > means[1]], [0, 1], shares), distinct
