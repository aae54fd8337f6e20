"""Chance, and the populations of real things that stand out from it, by their scores.

A place counts once, with the z of the side that wins it. By chance, target and decoy win
alike, and such places thin out as a generalised Pareto tail in z² / 2. A population adds a
bell-shaped (logistic) group, of which the target wins its own share. The counts in narrow
bins of z are fitted by maximum likelihood, so the cost hardly depends on their number.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize
from scipy.special import expit, logit

_BIN = 0.25  # of z
_MOST_BINS = 400
_MISFIT = 0.15  # of a bin's count; no simple shape is truer than this, however large the sample
_MOST_POPULATIONS = 3
_WORTH_FITTING = 2.0  # log-likelihood; less never leads to a population that is believed
_STEP = 1e-5  # of a parameter, for the gradient
# Normal priors, as (mean, deviation). Chance has a log count, the logit of the target's share,
# a log scale and a shape. The means are those of pure noise, whose tail steepens a little.
_CHANCE_PRIOR = np.array([(0, np.inf), (0, 0.1), (0.8, 0.3), (-0.05, 0.1)])
# A population has a log count, that logit, a mean, and a log spread, which is 0 for equal ones.
_POPULATION_PRIOR = np.array([(0, np.inf), (2.5, 1.5), (0, np.inf), (0.1, 0.25)])
_WIDE = 1.25  # a spread of z that equal particles seldom have
_DISTINCT = 2.5  # Ashman's D, above which two unequal populations have a dip between them
_LEAST_SPREAD = 0.8
_NOISE_RANGE = 0.75  # of z under the ceiling, in which noise makes some tens of places
_TARGETS_OWN = 2 / 3  # of a population's places, that the target wins if it is its own
_MANY_LOST = 0.25  # of the decoy's wins
_ABOVE_ALL = 3.0  # of z


@dataclass(frozen=True, eq=False)
class Mixture:
    """A fit to the places above a `floor` of z.

    Attributes
    ----------
    parameters : (1 + K, 4) those of chance, then of each population.
    evidence : (K,) how much each population raised the log posterior.
    """

    floor: float
    parameters: np.ndarray
    evidence: np.ndarray

    @property
    def means(self) -> np.ndarray:
        """(K,) of the populations' z."""
        return self.parameters[1:, 2]

    @property
    def target_shares(self) -> np.ndarray:
        """(K,) of each population's places, that the target wins."""
        return expit(self.parameters[1:, 1])

    def memberships(self, z: np.ndarray, by_target: np.ndarray) -> np.ndarray:
        """(K, N) the chances that places are of each population, given who wins them."""
        if len(self.means):  # above them all, a higher score must not speak for chance
            z = np.minimum(z, self.means.max() + _ABOVE_ALL)
        edges = np.stack([z - _BIN / 2, z + _BIN / 2], axis=-1)
        counts = _counts(self.parameters, self.floor, edges.ravel())[..., ::2]
        own = np.where(by_target, counts[:, 0], counts[:, 1]) + 1e-300
        return own[1:] / own.sum(axis=0)

    def best_of(self, chosen: np.ndarray) -> np.ndarray:
        """(K,) the highest of the `chosen` populations, and those that merge with it."""
        best = np.argmax(np.where(chosen, self.means, -np.inf))
        spreads = np.exp(self.parameters[1:, 3])
        apart = (self.means[best] - self.means) / np.sqrt((spreads[best] ** 2 + spreads**2) / 2)
        return chosen & (apart < _DISTINCT)

    def below(self, z: float) -> np.ndarray:
        """(K,) how many of each population are expected under `z`."""
        count, _, mean, spread = self.parameters[1:].T
        return np.exp(count) * _bell_share(z, mean, spread)


def fit_mixture(z: np.ndarray, by_target: np.ndarray, ceiling: float) -> Mixture:
    """Fit the winners' `z` at N places, of which the decoy must have won some.

    Noise seldom passes the z of the `ceiling`.
    """
    # Lists thin out towards their end, where the search stopped.
    decoys = z[~by_target]
    mixture = _fit_above(float(np.median(decoys)), z, by_target)
    members = mixture.memberships(decoys[decoys >= mixture.floor], np.array(False))
    lower = max(ceiling - _NOISE_RANGE, float(np.percentile(decoys, 10)))
    at_particles = members[mixture.target_shares > _TARGETS_OWN].sum(axis=0).mean()
    if lower < mixture.floor and at_particles > _MANY_LOST:  # the median is among particles
        return _fit_above(lower, z, by_target)
    return mixture


def _fit_above(floor: float, z: np.ndarray, by_target: np.ndarray) -> Mixture:
    """Add populations, one at a time, for as long as each improves the fit."""
    width = max(_BIN, (z.max() - floor) / _MOST_BINS)
    edges = floor + width * np.arange(int((z.max() - floor + 6) / width) + 1)
    edges = np.append(edges, 10 * edges[-1])
    counts = np.array([np.histogram(z[side], edges)[0] for side in (by_target, ~by_target)])
    start = np.array([[np.log(2 * counts[1].sum()), 0, 0.5, 0.05]])
    rest, _ = _fit(start, edges, counts[[1, 1]])
    fitted, cost = _fit(rest, edges, counts)
    evidence: list[float] = []
    while len(evidence) < _MOST_POPULATIONS:
        guess, surprise = _excess(rest, edges, counts)
        if surprise < _WORTH_FITTING:
            break
        rest, lower = _fit(np.vstack([rest, guess]), edges, counts)
        if evidence and cost - lower < _WORTH_FITTING:
            break
        evidence.append(cost - lower)
        fitted, cost = rest, lower
    mixture = Mixture(floor, fitted, np.array(evidence))
    room = 0 < len(evidence) < _MOST_POPULATIONS
    return _split_widest(mixture, cost, edges, counts) if room else mixture


def _split_widest(
    mixture: Mixture, cost: float, edges: np.ndarray, counts: np.ndarray
) -> Mixture:
    """One wide bell may hide two, and then leaves no excess for a second to start from."""
    widest = int(mixture.parameters[1:, 3].argmax())
    count, share, mean, spread = mixture.parameters[1 + widest]
    if spread < np.log(_WIDE):
        return mixture
    start = np.vstack([mixture.parameters, np.zeros(4)])
    start[[1 + widest, -1]] = [
        (count - np.log(2), share, mean + side * np.exp(spread), 0) for side in (1, -1)
    ]
    fitted, lower = _fit(start, edges, counts)
    split = Mixture(
        mixture.floor, fitted, np.append(mixture.evidence, mixture.evidence[widest])
    )
    halves = np.isin(np.arange(len(split.means)), [widest, len(mixture.means)])
    distinct = (
        split.best_of(halves).sum() == 1 and split.target_shares[halves].min() > _TARGETS_OWN
    )
    # A half that sits on the floor is chance that the tail fits badly, and no population.
    distinct &= bool(split.means[halves].min() > mixture.floor + _NOISE_RANGE)
    return split if distinct and cost - lower > _WORTH_FITTING else mixture


def _bell_share(z: np.ndarray | float, mean: np.ndarray, log_spread: np.ndarray) -> np.ndarray:
    return expit((z - mean) * np.exp(-log_spread) * np.pi / np.sqrt(3))


def _counts(parameters: np.ndarray, floor: float, edges: np.ndarray) -> np.ndarray:
    """(..., 1 + K, 2, B) expected wins of target and decoy between B + 1 edges."""
    count, share, third, fourth = np.moveaxis(parameters[..., None], -2, 0)
    excess = (edges**2 - floor**2) / 2 * np.exp(-third[..., :1, :])
    shape = fourth[..., :1, :]
    heavy, beyond = np.maximum(shape, 1e-6), np.maximum(excess, 0)
    hazard = np.log1p(heavy * beyond) / heavy - np.minimum(shape, 0) * beyond**2 / 2
    tail = np.exp(-hazard - np.clip(excess, -50, 0))
    bells = _bell_share(edges, third[..., 1:, :], fourth[..., 1:, :])
    totals = np.exp(count) * np.abs(np.diff(np.concatenate([tail, bells], axis=-2)))
    return np.stack([totals * expit(share), totals * expit(-share)], axis=-2)


def _excess(
    parameters: np.ndarray, edges: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, float]:
    """(4,) a population where the target's wins most exceed the fit, and the gain in view."""
    expected = _counts(parameters, edges[0], edges).sum(axis=0)[0]
    bins = max(int(3 / (edges[1] - edges[0])), 1)  # that hold most of a population
    seen, due = (
        bins * ndimage.uniform_filter1d(values.astype(float), bins, mode="constant")
        for values in (counts[0], expected)
    )
    due = np.maximum(due, 0) + 0.01
    seen = np.maximum(seen, due)
    surprises = (seen * np.log(seen / due) - seen + due) / (1 + _MISFIT**2 * due / bins)
    best = int(surprises.argmax())
    guess = [np.log(max(seen[best] - due[best], 1)), logit(0.9), edges[best], 0.1]
    return np.array(guess), float(surprises[best])


def _fit(start: np.ndarray, edges: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, float]:
    """The likeliest parameters near `start` for (2, B) counts, and their −log posterior."""
    populations = len(start) - 1
    mean, deviation = np.vstack([_CHANCE_PRIOR, *[_POPULATION_PRIOR] * populations]).T
    steps = np.vstack([np.zeros(start.size), _STEP * np.eye(start.size)])
    certainty = _MISFIT**-2

    def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
        trials = values + steps
        due = _counts(trials.reshape(-1, *start.shape), edges[0], edges).sum(axis=1) + 1e-12
        # Negative binomial: Poisson counts about a mean that is itself off by `_MISFIT`.
        terms = (counts + certainty) * np.log1p(due / certainty) - counts * np.log(due)
        costs = terms.sum(axis=(1, 2)) + np.sum(((trials - mean) / deviation) ** 2, axis=1) / 2
        return costs[0], (costs[1:] - costs[0]) / _STEP

    most = np.log(counts.sum()) + 3
    bounds = [(-3, most), (-3, 3), (-0.5, 5), (-0.3, 2)]
    bounds += [
        (-3, most),
        (-6, 6),
        (edges[0], edges[-2]),
        (np.log(_LEAST_SPREAD), 3),
    ] * populations
    found = optimize.minimize(
        cost, start.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7}
    )
    return found.x.reshape(start.shape), float(found.fun)
