"""One decision for the places of many tomograms.

A score over its noise's deviation allows for each tomogram's spectrum, wedge and defocus,
but not for its clutter, which thin ice shows more clearly. So each tomogram's z is scaled
until its best decoys score as those of the others do. `error_rate.decide` does the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from napari_ttm.matching.decision.error_rate import Decision, decide
from napari_ttm.matching.decision.places import Places, Rules, z_scores
from napari_ttm.matching.pooling.evidence import places_in
from napari_ttm.matching.poses import MIRROR, SHRUNK_MIRROR
from napari_ttm.matching.result import Evidence

_RANKED = 0.25  # of a list's decoys; further down, the search's effort sets their scores
_CHANCE_RANKS = (0.05, 0.15)  # of a list; false places, which the search has not yet thinned
_LEAST_RANKED = 4
_BY_CHANCE = 2.0  # standard errors
_MOST_DECOYS = 50_000  # wins; lower ones tell nothing more of chance, and take memory
_FALSE_ALARM = 0.01  # the chance that a data set of one hand has a tomogram named


@dataclass(frozen=True, eq=False)
class Share:
    """One tomogram's part in a decision; arrays follow the rows of its table of places.

    Attributes
    ----------
    scale : from its own z to the data set's, in which `threshold` and `false_z` are.
    grouped : whether a place is real enough to be given a group.
    """

    scale: float
    threshold: float
    kept: np.ndarray
    look_alike: np.ndarray
    grouped: np.ndarray
    chances: np.ndarray
    fdr: np.ndarray
    false_z: np.ndarray


class PooledDecision:
    """On the `tables` of T tomograms. For one, it is the decision of its match.

    `mirrored` (T,) says which tomograms their own check found to have the other hand.
    Unless most do, those are left out: there the decoy wins the particles.

    Attributes
    ----------
    other_hand : (T,) those tomograms, and any more that the decision shows to be so.
    all_mirrored : whether the mirror image is what fits the data set.
    whole : the decision on all other tomograms, and `scores` of its rows.
    """

    def __init__(self, tables: Sequence[Evidence], mirrored: Sequence[bool]) -> None:
        self._tables = tables
        self.other_hand = np.array(mirrored, dtype=bool)
        self.all_mirrored = bool(2 * self.other_hand.sum() > len(tables))
        self.other_hand &= not self.all_mirrored
        self._decide()
        if (more := self._lost_to_the_mirror()).any():
            self.other_hand |= more
            self._decide()
        if len(tables) > 1 and tables[0].decoy == MIRROR and not self.whole.kept.any():
            swapped = replace(self._places, is_decoy=~self._places.is_decoy)
            self.all_mirrored |= bool(_decide_on_the_best(swapped, self._rules).kept.any())

    def _decide(self) -> None:
        members = np.flatnonzero(~self.other_hand)
        tables = [self._tables[index] for index in members.tolist()]
        scales = comparable_scales(tables)
        self._scales = dict(zip(members.tolist(), scales.tolist(), strict=True))
        ends = np.cumsum([len(table.places) for table in tables]).tolist()
        self._rows = {
            index: slice(end - len(table.places), end)
            for index, table, end in zip(members.tolist(), tables, ends, strict=True)
        }
        self._places = Places.joined(map(_scaled, tables, scales))
        self._rules = Rules(
            0.0,
            tables[0].decoy,
            float(np.median([table.deviation for table in tables] / scales)),
            float(np.median([table.ceiling for table in tables])),
            tables[0].round,
        )
        if len(tables) > 1 and tables[0].decoy == SHRUNK_MIRROR:
            ceiling = float(z_scores(self._rules.ceiling, self._rules.deviation))
            # Weak particles make the target look strong, until a first decision discounts them.
            rough = _with_a_fair_decoy(self._places, np.zeros(len(self._places)), ceiling)
            chances = _decide_on_the_best(rough, self._rules).chances
            self._places = _with_a_fair_decoy(self._places, chances, ceiling)
        self.whole = _decide_on_the_best(self._places, self._rules)

    @property
    def scores(self) -> np.ndarray:
        """Of the rows of `whole`, as in a typical tomogram."""
        return np.tanh(self._places.z * self._rules.deviation)

    def _lost_to_the_mirror(self) -> np.ndarray:
        """(T,) where the mirror image wins far more of the best places than elsewhere."""
        places, wins = self._places, np.zeros((2, len(self._tables)), dtype=int)
        high = places.won & (places.z >= self.whole.threshold)
        for index, rows in self._rows.items():
            wins[:, index] = np.bincount(places.is_decoy[rows][high[rows]], minlength=2)
        own, theirs = wins
        usual = (theirs.sum() - theirs + 1) / (wins.sum() - own - theirs + 2)
        chance = bdtrc(theirs - 1, own + theirs, usual) * len(own)
        return (self._rules.decoy == MIRROR) & (theirs > own) & (chance < _FALSE_ALARM)

    def share(self, index: int) -> Share:
        """The part of a tomogram that is not of the other hand."""
        rows, whole = self._rows[index], self.whole
        places, look_alike = self._places[rows], whole.look_alike[rows]
        false = (places.won == places.is_decoy) & ~look_alike & (not whole.doubt)
        return Share(
            self._scales[index], whole.threshold, whole.kept[rows], look_alike,
            whole.kept[rows] | look_alike | whole.unexplained[rows], whole.chances[rows],
            whole.fdr[rows], -np.sort(-places.z[false]),
        )  # fmt: skip


def comparable_scales(tables: Sequence[Evidence]) -> np.ndarray:
    """(T,) factors on z, under which equal volumes have equally good decoys.

    A tomogram keeps its z if it has hardly any decoys, or they differ only by chance.
    """
    wins = [-np.sort(-p.z[p.is_decoy & p.won]) for p in map(places_in, tables)]
    volumes = np.array([table.volume for table in tables])
    counts = np.array([len(own) for own in wins])
    density = _RANKED * np.median(counts / volumes)
    ranks = np.minimum(np.ceil(density * volumes), counts).astype(int)
    known = ranks >= _LEAST_RANKED
    if known.sum() < 2:
        return np.ones(len(tables))
    upper, levels, lower = np.log(
        [np.percentile(wins[i][: ranks[i]], [75, 50, 25]) for i in np.flatnonzero(known)]
    ).T
    # In an exponential tail the quartiles are log 3 scales apart, and the median of n values
    # has an error of one scale over √n.
    errors = np.median(upper - lower) / np.log(3) / np.sqrt(ranks[known])
    offsets = np.median(levels) - levels
    believed = 1 - (_BY_CHANCE * errors / np.maximum(np.abs(offsets), 1e-9)) ** 2
    scales = np.ones(len(tables))
    scales[known] = np.exp(offsets * np.maximum(believed, 0))
    return scales


def _decide_on_the_best(places: Places, rules: Rules) -> Decision:
    """`decide`, which in a very large table is spared the places that are surely false."""
    wins = places.z[places.is_decoy & places.won]
    if len(wins) <= _MOST_DECOYS:
        return decide(places, rules)
    least = np.partition(wins, -_MOST_DECOYS)[-_MOST_DECOYS]
    rows = np.flatnonzero((places.z >= least) & (places.won | ~places.is_decoy))
    best = decide(places[rows], rules)

    def for_all(values: np.ndarray, blank: float) -> np.ndarray:
        whole = np.full(len(places), blank, dtype=values.dtype)
        whole[rows] = values
        return whole

    return replace(
        best,
        chances=for_all(best.chances, 0),
        look_alike=for_all(best.look_alike, False),
        kept=for_all(best.kept, False),
        fdr=for_all(best.fdr, np.nan if best.doubt else 1),
        unexplained=for_all(best.unexplained, False),
    )


def _with_a_fair_decoy(places: Places, chances: np.ndarray, ceiling: float) -> Places:
    """A decoy of another size, weakened until it does no better than the target by chance.

    One tomogram has too few places to risk that. Those above the z `ceiling` may be real, and
    the others count less by their (N,) `chances` of being a particle.
    """
    low = np.where(places.is_decoy, places.rival_z, places.z) < ceiling
    theirs = -np.sort(-places.z[low & places.is_decoy])
    own = np.flatnonzero(low & ~places.is_decoy)
    own = own[np.argsort(-places.z[own], kind="stable")]
    ranks = np.arange(*(np.array(_CHANCE_RANKS) * min(len(own), len(theirs))).astype(int))
    if len(ranks) < _LEAST_RANKED:
        return places
    levels = np.interp(ranks + 1, np.cumsum(1 - chances[own]), places.z[own])
    scale = min(float(np.median(levels / theirs[ranks])), 1)
    return replace(
        places,
        z=places.z * np.where(places.is_decoy, scale, 1),
        rival_z=places.rival_z * np.where(places.is_decoy, 1, scale),
    )


def _scaled(table: Evidence, scale: float) -> Places:
    own = places_in(table)
    return replace(
        own, z=scale * own.z, rival_z=scale * own.rival_z, mirror_z=scale * own.mirror_z
    )
