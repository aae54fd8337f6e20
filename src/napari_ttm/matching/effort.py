"""How far to search. Bright particles rank ahead of the background, and faint ones in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Effort(NamedTuple):
    """The share of the sites that is swept, and places for each million voxels."""

    depth: float
    places: float

    def at_least(self, other: Effort) -> Effort:
        """The greater of the two in each respect."""
        return Effort(max(self.depth, other.depth), max(self.places, other.places))


MOST_EFFORT = Effort(0.12, 300)
"""Beyond this, a search finds almost nothing but false places."""
FIRST_EFFORT = Effort(0.008, 28)
"""All that bright particles need."""
TELLING = 6
"""So many particles show what effort others need."""
_QUANTILE = 80  # the last particles of a list may be false ones
_MARGIN = 7  # ranks in the background have a long tail; this takes in 99 of 100
_FEW = 16  # particles; with fewer, the margin grows
_OWN_PLACES = 2  # for each particle, so that a list that is full of them doubles
_FOR_DECOYS = Effort(0.004, 10)  # enough false places to estimate an error rate
_CHEAP = Effort(8000, 400)  # sites and places; so many take a moment in any tomogram


def effort_for(took: np.ndarray, voxels: float) -> Effort:
    """What would find all particles like those N that took (N, 2) efforts in a volume."""
    depth, rank = np.percentile(took, _QUANTILE, axis=0)
    density, margin = len(took) / (voxels / 1e6), _MARGIN * max(_FEW / len(took), 1)
    behind = max(rank - _QUANTILE / 100 * density, 0)  # false places ahead of the particles
    return Effort(
        min(_FOR_DECOYS.depth + margin * depth, MOST_EFFORT.depth),
        _OWN_PLACES * density + min(_FOR_DECOYS.places + margin * behind, MOST_EFFORT.places),
    )


def cheap_effort(voxels: float) -> Effort:
    """What is not worth saving in a tomogram of this size; a site stands for eight voxels."""
    return Effort(
        *np.minimum((8 * _CHEAP.depth / voxels, 1e6 * _CHEAP.places / voxels), MOST_EFFORT)
    )
