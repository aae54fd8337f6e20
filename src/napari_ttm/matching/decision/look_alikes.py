"""Among real things, tell the particle from what only resembles it.

The best places are the particle. Those that score less are the same particle, only weaker,
or look-alikes. Three symptoms tell which, all judged against the best places: a look-alike
leaves more of its patch unexplained, and its scores with the mirror image and with a shrunk
decoy lie nearer to the template's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_ttm.matching.decision.places import Places

_FREEDOM = 6  # of the t distributions, whose long tails admit odd particles
_PRIOR_PLACES = 6  # that an expected spread counts for
_APART = 2.0  # spreads, by which look-alikes at least score less and show their symptoms
_DRIFT = 0.5  # spreads, by which the symptoms of weaker particles may be off their forecast
_FAR = 6.0  # spreads; no one place counts for more
_STRENGTH_VARIES = 0.05  # among equal particles, with their orientation and neighbours
_RESIDUAL_VARIES = 0.1  # likewise
_LEAST_EVIDENCE = 4.0  # log-likelihood, for the look-alikes' five parameters
_ONE_KIND = 30  # places; so many in one bell are one kind, while fewer may hide several
_STRAYS = (0.3, 0.3, 0.05)  # places of each kind, that are expected even where none is seen
_MOST_PLACES = 2000  # to fit; more would only make slight misfits significant
_STEPS = 20


class _Kinds(NamedTuple):
    """The best particles, the weaker ones and the look-alikes."""

    shares: np.ndarray  # (3,)
    means: np.ndarray  # (2,) of z: the best, and the other two kinds
    spreads: np.ndarray  # (2,)
    residual: float  # of the best
    ratios: np.ndarray  # (2,) the mirror image's and the decoy's z over the template's there
    scatters: np.ndarray  # (3,) of the best particles' symptoms
    drifts: np.ndarray  # (3,) of the weaker particles' symptoms, in those scatters
    offsets: np.ndarray  # (3,) likewise of the look-alikes'


class _Start(NamedTuple):
    """Where a fit begins."""

    best: np.ndarray  # (N,) the chance of being among the best particles
    spread: float  # of their z
    settled: bool  # whether their mean z is known
    look_alikes: float  # their share of the rest; 0 allows only for strays


def look_alike_chances(
    places: Places, real: np.ndarray, best: np.ndarray, floor: float, deviation: float
) -> np.ndarray:
    """(N,) the chance that each of the target's places is a look-alike, if it is real.

    `real` (N,) is the chance of that, and `best` (N,) that of being in the highest
    population. Chance alone gives a z of up to `floor`.
    """
    rows = np.flatnonzero(real >= 0.01 * real.max())
    rows = rows[np.argsort(-places.z[rows], kind="stable")][:: len(rows) // _MOST_PLACES + 1]
    some, weights = places[rows], real[rows]
    if np.isnan(some.residuals).all():
        return np.zeros(len(places))
    top = some.z[weights >= 0.5 * weights.max()].max()
    spread = float(np.hypot(1, _STRENGTH_VARIES * top))
    first, settled = (some.z > top - _APART * spread) * weights, best.sum() >= _ONE_KIND
    if settled:
        first = best[rows]
        spread = _spread(some.z - _mean(some.z, first, top), first, spread)
    (pure, plain), (mixed, evidence) = (
        _fit(some, weights, _Start(first, spread, settled, share), floor, deviation)
        for share in (0.0, 0.7)
    )
    densities = _densities(places, mixed if evidence > plain + _LEAST_EVIDENCE else pure, floor)
    return densities[2] / densities.sum(axis=0)


def _symptoms(
    places: Places, mean: float, residual: float, ratios: np.ndarray, floor: float
) -> np.ndarray:
    """(3, N) how far the log residual and the z of `_others` exceed those of a particle.

    What a particle leaves beyond the noise grows with its energy, as z² does.
    """
    due = 1 + (residual - 1) * np.minimum(places.z / mean, 1) ** 2
    others = _others(places)
    return np.array(
        [
            np.log(np.maximum(places.residuals, 1e-3) / due),
            *np.where(others > floor, others, np.nan)
            - np.maximum(np.outer(ratios, places.z), floor),
        ]
    )


def _others(places: Places) -> np.ndarray:
    """(2, N) the z of the mirror image, and of a decoy that is another; NaN for none."""
    others = np.array([places.mirror_z, places.rival_z * (places.rival_z != places.mirror_z)])
    return np.where(others > 0, others, np.nan)


def _student(values: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
    """Up to a constant; 1 for a missing value."""
    density = (1 + (values / spread) ** 2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2) / spread
    return np.where(np.isnan(values), 1, density)


def _densities(places: Places, kinds: _Kinds, floor: float) -> np.ndarray:
    """(3, N) of each kind at each place."""
    symptoms = _symptoms(places, kinds.means[0], kinds.residual, kinds.ratios, floor)
    scatters = kinds.scatters[:, None]
    same = _student(symptoms, scatters).prod(axis=0)
    # Look-alikes are of many sorts, so the more they differ, the more they vary.
    offsets = kinds.offsets[:, None] * scatters
    other = _student(symptoms - offsets, np.hypot(scatters, offsets / 3)).prod(axis=0)
    drifted = _student(symptoms - kinds.drifts[:, None] * scatters, scatters).prod(axis=0)
    best, weaker = _student(places.z - kinds.means[:, None], kinds.spreads[:, None])
    return kinds.shares[:, None] * np.array([best * same, weaker * drifted, weaker * other])


def _mean(values: np.ndarray, weights: np.ndarray, prior: float, count: float = 1e-6) -> float:
    """Of the values that are known, and of `count` more that equal `prior`."""
    known = ~np.isnan(values)
    return float(
        (weights[known] @ values[known] + count * prior) / (weights[known].sum() + count)
    )


def _spread(values: np.ndarray, weights: np.ndarray, expected: float) -> float:
    """Their root mean square; no value counts for more than a rare one would."""
    squares = values**2
    spread = expected**2
    for _ in range(2):
        spread = _mean(np.minimum(squares, 9 * spread), weights, expected**2, _PRIOR_PLACES)
    return float(np.sqrt(spread))


def _fit(
    places: Places, real: np.ndarray, start: _Start, floor: float, deviation: float
) -> tuple[_Kinds, float]:
    """By expectation maximisation; also the log posterior."""
    z, logs = places.z, np.log(np.maximum(places.residuals, 1e-3))
    fractions = _others(places) / z
    spread, mixed, rest = start.spread, start.look_alikes > 0, real - start.best
    members = np.array([start.best, (1 - start.look_alikes) * rest, start.look_alikes * rest])
    for _ in range(_STEPS):
        rest = members[1] + members[2]
        mean = _mean(z, start.best if start.settled else members[0], z.max())
        low = min(_mean(z, rest, floor), mean - _APART * spread)
        residual = float(np.exp(_mean(logs, members[0], 0)))
        ratios = np.array([min(_mean(own, members[0], 0), 1) for own in fractions])
        symptoms = _symptoms(places, mean, residual, ratios, floor)
        # What noise alone makes of a variance, and of the difference of two like scores.
        expected = (
            np.hypot(2 * deviation, _RESIDUAL_VARIES),
            *np.sqrt(2 * np.maximum(1 - ratios, 0.03)),
        )
        scatters = np.array(
            [_spread(s, members[0], e) for s, e in zip(symptoms, expected, strict=True)]
        )
        shown = np.clip(symptoms / scatters[:, None], -_FAR, _FAR)
        drifts, offsets = (np.array([_mean(s, kind, 0) for s in shown]) for kind in members[1:])
        offsets = np.maximum(offsets, [0.01, 0, 0])
        counts = np.maximum(members.sum(axis=1) * [1, 1, mixed] - [0, 1, 0], _STRAYS)
        kinds = _Kinds(
            counts / counts.sum(),
            np.array([mean, low]),
            np.array([spread, _spread(z - low, rest, 1.5 * spread)]),
            residual,
            ratios,
            scatters,
            np.clip(drifts, -_DRIFT, _DRIFT),
            offsets * max(_APART / np.linalg.norm(offsets), 1),
        )
        densities = _densities(places, kinds, floor)
        members = real * densities / densities.sum(axis=0)
    narrow = (np.array(expected) / scatters) ** 2
    prior = _PRIOR_PLACES / 2 * np.sum(np.log(narrow) - narrow)
    return kinds, float(prior + real @ np.log(densities.sum(axis=0)))
