"""The cut of each stage, from the chance of missing a particle at the floor.

The *floor* is the lowest score to which a search is meant to be complete. Each of its three
cheap stages sees only a part of the template, on a grid, and drops what lies under its cut.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from napari_ttm.template.expansion import Modes

MISS_CHANCE = 0.1
"""Of a particle that scores just the floor. One deviation higher, it is about 30 times less."""
_STAGES = 3
_MARGIN = -float(ndtri(MISS_CHANCE / _STAGES))  # deviations from a stage's mean to its cut
_LOSS_SCATTER = 0.44  # the deviation of |offset|² within a grid's cell, over its mean
BODY_CENTRED_SITES = 0.198
"""The variance along an axis, in voxels², of the offset to the nearest such site."""


@dataclass(frozen=True)
class Effort:
    """What a search of one block is asked for.

    Attributes
    ----------
    floor : the score down to which it is to be complete.
    least : the score down to which what it comes upon is polished.
    spare : how many places under that to finish too. The error rate needs false
        places, and users look at the next best.
    work : the multiplications that each stage may take; beyond, the best go first.
    """

    floor: float
    least: float
    spare: int
    work: float


class Cuts(NamedTuple):
    """The least evidence of a site that is swept, and the least value of a pose that climbs.

    Spare places reach lower: the field's peaks are swept down to the evidence `peak`, and a
    place's best pose climbs down to the value `spare`. Both are infinite until they are known.
    """

    evidence: float
    value: float
    peak: float = np.inf
    spare: float = np.inf


@dataclass(frozen=True)
class Stage:
    """What a stage makes of a particle, in the units of the score.

    Attributes
    ----------
    seen : the share h of the template's energy that it uses.
    kept : the share g of that signal which its grids keep, on average.
    wedge_scatter : the relative deviation of the signal between rotations.
    deviation : σ, of the score in noise.
    """

    seen: float
    kept: float
    wedge_scatter: float
    deviation: float

    @classmethod
    def of_modes(
        cls, modes: list[Modes], energy: float, shift_variance: float, turn_variance: float,
        wedge_scatter: float, deviation: float,
    ) -> Stage:  # fmt: skip
        """For some modes of a template with this `energy`, on a grid of shifts and turns.

        The variances are along one axis, in voxels² and radians².
        """
        energies = np.array([own.energies.sum() for own in modes])
        turning = energies @ [own.degree * (own.degree + 1) for own in modes]
        shifting = sum(own.slopes.sum() for own in modes)
        loss = (shifting * shift_variance + turning * turn_variance) / (2 * energies.sum())
        seen = min(float(energies.sum() / energy), 1.0)
        return cls(seen, float(np.exp(-loss)), wedge_scatter, deviation)

    @property
    def correlation(self) -> float:
        """Of the stage's value with the final score, in noise."""
        return self.seen**0.5 * self.kept

    def cut(self, scores: np.ndarray | float) -> np.ndarray:
        """The value that all but a few particles with these final scores pass."""
        mean = self.seen * self.kept * np.asarray(scores)
        noise = self.deviation**2 * self.seen * (1 - self.correlation**2)
        relative = (_LOSS_SCATTER * np.log(self.kept)) ** 2 + self.wedge_scatter**2
        return mean - _MARGIN * np.sqrt(noise + mean**2 * relative)
