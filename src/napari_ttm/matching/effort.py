"""How far to search. Bright particles rank ahead of the background, and faint ones in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Effort(NamedTuple):
    """The share of the sites that is swept, and two counts for each million voxels.

    `shortlist` counts the sites whose neighbours are tried, and `places` those that go on.
    """

    depth: float
    shortlist: float
    places: float

    def at_least(self, other: Effort) -> Effort:
        """The greater of the two in each respect."""
        return Effort(*map(max, self, other))


MOST_EFFORT = Effort(0.12, 600, 250)
"""Beyond this, a search finds almost nothing but false places."""
FIRST_EFFORT = Effort(0.008, 50, 26)
"""All that bright particles need."""
TELLING = 6
"""So many particles show what effort others need."""
_QUANTILE = 80  # the last particles of a list may be false ones
_MARGINS = Effort(7, 12, 7)  # ranks in the background have a long tail; these take in 99 of 100
_FEW = 16  # particles; with fewer, the margins grow
_OWN = Effort(0, 3, 2)  # for each particle, so that a list that is full of them grows
_FOR_DECOYS = Effort(0.004, 20, 10)  # enough false places to estimate an error rate
_CHEAP = Effort(8000, 600, 300)  # sites, all told; so many take a moment in any tomogram


def effort_for(took: np.ndarray, voxels: float) -> Effort:
    """What would find all particles like those N that took (N, 3) efforts in a volume."""
    density = len(took) / (voxels / 1e6)
    particles_ahead = np.sign(_OWN) * _QUANTILE / 100 * density
    false_ahead = np.maximum(np.percentile(took, _QUANTILE, axis=0) - particles_ahead, 0)
    background = _FOR_DECOYS + max(_FEW / len(took), 1) * false_ahead * _MARGINS
    return Effort(*(np.multiply(_OWN, density) + np.minimum(background, MOST_EFFORT)))


def cheap_effort(voxels: float) -> Effort:
    """What is not worth saving in a tomogram of this size; a site stands for eight voxels."""
    return Effort(*np.minimum(np.multiply(_CHEAP, (8, 1e6, 1e6)) / voxels, MOST_EFFORT))
