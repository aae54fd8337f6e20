"""The pose search: a template and its decoys, at the same sites and with the same effort.

Each stage uses more of the template than the last, on fewer poses: harmonics up to degree
6 or 8 at every site, up to 14 at the best places, then the whole template from the best starts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_ttm.matching.pose.fitting import ALL_STEPS, PoseFitter
from napari_ttm.matching.pose.polish import ROUGH_STEPS
from napari_ttm.matching.pose.spread import Spread, spread_out
from napari_ttm.matching.pose.sweep import Lattice, Sweep
from napari_ttm.matching.pose.wedge import measured_shares
from napari_ttm.matching.poses import SAME_PARTICLE, TEMPLATE, Poses
from napari_ttm.template.expansion import expand

REFLECTION = np.diag([-1.0, 1.0, 1.0])
"""Makes the mirror image. It keeps z, which is a membrane protein's axis."""
_SIEVE_DEGREE, _SIEVE_ENERGY = 6, 0.85  # half the cost of the coarse sweep
_SIFTED_SHARE, _SITES_PER_PLACE = 0.12, 10  # what passes the sieve, at least
_WORTH_SIFTING = 1 / 3
_COARSE_DEGREE = 8
_FINE_DEGREES = (8, 10, 12, 14)
_FINE_ENERGY = 0.88  # of the template; more would not change which starts are polished
_AROUND = np.array([(0, 0, 0), *product((-1, 1), repeat=3)])
_PLACE = 3.5  # voxels; a place is a site with its nearest neighbours
_FINE_SITES = 4  # of a place's nine
_TILTS_PER_SITE = 6
_STARTS_PER_PLACE = 2.0  # on average
_STARTS_PER_FINALIST = 4
_PAST_THE_PARTICLES = 0.3  # of the finalists
# How many poses of one particle go on, and the share of its best score that they need.
_PLACES = 3, 0.8
_STARTS = 8, 0.72  # the sweep's grid and degree can cost a pose a quarter
_FINALISTS = 3, 0.88
_FIRSTS = 0.8  # so that strong or symmetric particles cannot use up every turn
_BATCH = 8192  # sites between checkpoints

Weights = Callable[[np.ndarray], np.ndarray]
"""From (N, 3) xyz sites to the (N,) factors that turn values there into rough scores."""
Polish = Callable[[np.ndarray, Poses, int], Poses]
"""As `PoseFitter.polish`."""


class Contestant(NamedTuple):
    """A template or a decoy. Its scores times `scale` compare with the template's."""

    fitter: PoseFitter
    mirrored: bool = False
    scale: float = 1.0

    def kernel(self) -> np.ndarray:
        """The zyx cube whose product with a patch of spline coefficients is its value."""
        kernel = self.scale * self.fitter.model.spline_kernel
        return kernel[:, :, ::-1] if self.mirrored else kernel


class PoseSearch:
    """A pose's role is the index of its contestant. Sites and centres are a window's voxels.

    A particle whose start scores `promising` is finished, however many there are.
    """

    def __init__(self, contestants: Sequence[Contestant], promising: float = np.inf) -> None:
        self._promising = promising
        self.contestants = list(contestants)
        template = contestants[0].fitter.model.template
        self.reach = template.radius + 1
        self._particle = 0.7 * template.exclusion_radius  # poses nearer than this compete
        kernels = np.array([contestant.kernel() for contestant in contestants])
        self._modes = expand(kernels, _FINE_DEGREES[-1])
        held = np.cumsum([own.energies.sum() for own in self._modes]) / np.sum(kernels**2)
        self.isotropic_share = float(held[0])
        enough = (degree for degree in _FINE_DEGREES if held[degree] >= _FINE_ENERGY)
        self._fine_degree = next(enough, _FINE_DEGREES[-1])

    @cached_property
    def _sieve(self) -> Sweep:
        return Sweep(self._modes, _SIEVE_DEGREE, self.reach, _SIEVE_ENERGY)

    @cached_property
    def coarse(self) -> Sweep:
        """The first sweep."""
        return Sweep(self._modes, _COARSE_DEGREE, self.reach)

    @cached_property
    def fine(self) -> Sweep:
        """The second sweep."""
        if self._fine_degree == _COARSE_DEGREE:
            return self.coarse
        return Sweep(self._modes, self._fine_degree, self.reach)

    def shortlist(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        weights: Weights,
        count: int,
        checkpoint: Callable[[], None],
    ) -> np.ndarray:
        """At most `count` distinct ones of (N, 3) sites, the likeliest first."""

        def swept(sweep: Sweep, sites: np.ndarray) -> np.ndarray:
            values = []
            for start in range(0, len(sites), _BATCH):
                checkpoint()
                values.append(sweep.highest(lattice, sites[start : start + _BATCH]))
            return np.concatenate(values) * weights(sites)

        sites = sites[np.argsort(lattice.addresses(sites))]  # neighbours share the cache
        passing = max(int(_SIFTED_SHARE * len(sites)), _SITES_PER_PLACE * count)
        if passing < _WORTH_SIFTING * len(sites):
            values = swept(self._sieve, sites)
            sites = sites[values >= np.partition(values, -passing)[-passing]]
        values, rule = swept(self.coarse, sites), Spread(_PLACE, self._particle, *_PLACES)
        order = np.argsort(-values, kind="stable")
        return sites[order[spread_out(sites[order], rule, count, values[order])]]

    def places(
        self, lattice: Lattice, sites: np.ndarray, weights: Weights, count: int
    ) -> np.ndarray:
        """The best `count` of (N, 3) sites, each as `about` gives it, the likeliest first.

        A particle that lies between sites ranks low until their neighbours are tried.
        """
        places = self.about(lattice, sites)
        values = self.fine.highest(lattice, places[:, 0]) * weights(places[:, 0])
        return places[np.argsort(-values, kind="stable")[:count]]

    def about(self, lattice: Lattice, sites: np.ndarray) -> np.ndarray:
        """(N, 4, 3) the best among each of (N, 3) sites and its neighbours, in order."""
        around = sites[:, None] + _AROUND
        values = self.coarse.highest(lattice, around.reshape(-1, 3)).reshape(len(sites), -1)
        return np.take_along_axis(around, np.argsort(-values)[:, :_FINE_SITES, None], axis=1)

    def starts(self, lattice: Lattice, places: np.ndarray, weights: Weights) -> Poses:
        """Poses on the fine grid at the sites of (N, 4, 3) places, with rough scores."""
        sites = np.unique(places.reshape(-1, 3), axis=0)
        values, rotations = self.fine.best_rotations(lattice, sites, _TILTS_PER_SITE)
        site, role, _ = np.indices(values.shape).reshape(3, -1)
        scores = values.ravel() * weights(sites)[site]
        matrices = self.fine.rotations[rotations.ravel()]
        return Poses(scores, matrices, sites[site].astype(float), role.astype(np.int8))

    def finish(
        self,
        window: np.ndarray,
        starts: Poses,
        places: int,
        checkpoint: Callable[[], None],
        template_polish: Polish | None = None,
    ) -> Poses:
        """Polish each contestant's best starts, as many as so many `places` warrant.

        `template_polish` takes the place of the first contestant's own.
        """
        count = int(_STARTS_PER_PLACE * places) + _STARTS[0]
        polishes: list[Polish] = [contestant.fitter.polish for contestant in self.contestants]
        polishes[TEMPLATE] = template_polish or polishes[TEMPLATE]
        rough, promising = [], 0
        for role, contestant in enumerate(self.contestants):
            own = starts[starts.roles == role]
            if contestant.mirrored:
                own = replace(own, matrices=own.matrices @ REFLECTION)
            shares = measured_shares(contestant.fitter.wedge, own.matrices)
            own = Poses.best_first([replace(own, scores=own.scores / np.sqrt(shares))])
            checkpoint()
            own = self._leading(own, _STARTS, count, int(_FIRSTS * count))
            rough.append(own := Poses.best_first([polishes[role](window, own, ROUGH_STEPS)]))
            high = own[own.scores * contestant.scale >= self._promising]
            promising = max(promising, len(self._firsts(high, len(high))))
        count //= _STARTS_PER_FINALIST
        # All go equally far past the particles, or a full list would hold no false places.
        firsts = max(int(_FIRSTS * count), promising + int(_PAST_THE_PARTICLES * count))
        parts = []
        for contestant, polish, own in zip(self.contestants, polishes, rough, strict=True):
            checkpoint()
            sure = self._promising / contestant.scale
            own = polish(window, self._leading(own, _FINALISTS, count, firsts, sure), ALL_STEPS)
            own = Poses.best_first([own])
            own = own[
                spread_out(
                    own.centres, Spread(SAME_PARTICLE), len(own), own.scores, own.matrices
                )
            ]
            scores = own.scores * contestant.scale
            parts.append(replace(own, scores=scores, clean_scores=scores))
        return Poses.best_first(parts)

    def near(self, window: np.ndarray, places: np.ndarray) -> Poses:
        """The best poses near a few (N, 3) places in a window with even sides."""
        return self.finish(window, self.starts_near(window, places), len(places), lambda: None)

    def starts_near(self, window: np.ndarray, places: np.ndarray) -> Poses:
        """As `near`, but not yet polished, and scored as if the window's variance were 1."""
        lattice = Lattice(window, self.reach)
        about = self.about(lattice, places + (places & 1))
        return self.starts(lattice, about, lambda sites: np.ones(len(sites)))

    def _leading(
        self,
        poses: Poses,
        limits: tuple[int, float],
        count: int,
        firsts: int,
        sure: float = np.inf,
    ) -> Poses:
        """Of falling poses: the best `count`, those that score `sure`, and so many `firsts`."""
        rule = Spread(_PLACE, self._particle, *limits)
        most = max(count, int(np.sum(poses.scores >= sure)))
        best = spread_out(poses.centres, rule, most, poses.scores, poses.matrices)
        best = best[: max(count, np.sum(poses.scores[best] >= sure))]
        return poses[np.union1d(best, self._firsts(poses, firsts))]

    def _firsts(self, poses: Poses, count: int) -> np.ndarray:
        """Indices of the best of falling poses at each of at most `count` particles."""
        rule = Spread(_PLACE, self._particle)
        return spread_out(poses.centres, rule, count, poses.scores, poses.matrices)
