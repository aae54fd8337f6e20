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

from napari_ttm.matching.decision.mixture import best_count, upper_group

_LEAST_SPREAD = 0.5  # of the noise's deviation; a maximum varies less than a random pose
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
    """What `MatchResult` says of a match's scores; see its attributes."""

    threshold: float
    detected: bool
    notes: tuple[str, ...]


def judge(
    scores: np.ndarray, whitened: np.ndarray, ceiling: float, deviation: float
) -> Judgement:
    """Judge distinct places by their (N,) falling scores and (N,) whitened scores.

    `ceiling` and `deviation` are those of the whitened score in noise.
    """

    def judgement(threshold: float, detected: bool, *notes: str) -> Judgement:
        return Judgement(min(threshold, 1.0), detected, (*notes, _NO_RATE))

    own = scores > 0  # the other peaks have the opposite contrast
    sure = whitened[own] > ceiling
    if not sure.any():
        return judgement(float(scores.max(initial=0)) + 0.001, False, _UNDETECTED)
    shares, distinct = upper_group(whitened[own], sure, _LEAST_SPREAD * deviation)
    notes = () if distinct else (_MERGED,)
    # One score over the ceiling may be luck, and vouches for no others.
    last = best_count(shares if distinct and sure.sum() > 1 else shares * sure) - 1
    falling = np.append(scores[own], 0)
    return judgement(float(falling[last] + falling[last + 1]) / 2, True, *notes)
