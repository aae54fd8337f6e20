"""The pose search: a template and its decoys, at the same sites and with the same effort.

Each stage uses more of the template than the last, on fewer poses: harmonics up to degree
8 at every site, up to 14 at the best places, then the whole template from the best starts.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_ttm.matching.pose.fitting import ALL_STEPS, PoseFitter
from napari_ttm.matching.pose.spread import spread_out
from napari_ttm.matching.pose.sweep import Lattice, Sweep
from napari_ttm.matching.pose.wedge import measured_shares
from napari_ttm.matching.poses import SAME_PARTICLE, TEMPLATE, Poses
from napari_ttm.template.expansion import expand

REFLECTION = np.diag([-1.0, 1.0, 1.0])
"""Makes the mirror image. It keeps z, which is a membrane protein's axis."""
_COARSE_DEGREE = 8
_FINE_DEGREES = (8, 10, 12, 14)
_FINE_ENERGY = 0.88  # of the template; more would not change which starts are polished
_AROUND = np.array([(0, 0, 0), *product((-1, 1), repeat=3)])
_PLACE = 3.5  # voxels; a place is a site with its nearest neighbours
_PLACES_PER_PARTICLE = 3
_TILTS_PER_SITE = 6
_STARTS_PER_PARTICLE = 8
_STARTS_PER_PLACE = 2.0  # on average
_FIRST_STEPS = 2  # enough to tell which starts are worth finishing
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
    """A pose's role is the index of its contestant. Sites and centres are a window's voxels."""

    def __init__(self, contestants: Sequence[Contestant]) -> None:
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
    def coarse(self) -> Sweep:
        """The first sweep."""
        return Sweep(self._modes, _COARSE_DEGREE, self.reach)

    @cached_property
    def fine(self) -> Sweep:
        """The second sweep."""
        if self._fine_degree == _COARSE_DEGREE:
            return self.coarse
        return Sweep(self._modes, self._fine_degree, self.reach)

    def best_places(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        weights: Weights,
        count: int,
        checkpoint: Callable[[], None],
    ) -> np.ndarray:
        """Indices of at most `count` distinct ones of (N, 3) sites, the likeliest first."""
        values = np.empty(len(sites))
        in_memory = np.argsort(lattice.addresses(sites))  # neighbours share the cache
        for start in range(0, len(sites), _BATCH):
            checkpoint()
            batch = in_memory[start : start + _BATCH]
            values[batch] = self.coarse.highest(lattice, sites[batch])
        order = np.argsort(-values * weights(sites), kind="stable")
        kept = spread_out(sites[order], _PLACE, self._particle, _PLACES_PER_PARTICLE, count)
        return order[kept]

    def starts(self, lattice: Lattice, places: np.ndarray, weights: Weights) -> Poses:
        """Poses on the fine grid about (N, 3) places, with rough scores."""
        sites = np.unique((places[:, None] + _AROUND).reshape(-1, 3), axis=0)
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
        count = int(_STARTS_PER_PLACE * places) + _STARTS_PER_PARTICLE
        parts = []
        for role, contestant in enumerate(self.contestants):
            polish = (role == TEMPLATE and template_polish) or contestant.fitter.polish
            own = starts[starts.roles == role]
            if contestant.mirrored:
                own = replace(own, matrices=own.matrices @ REFLECTION)
            shares = measured_shares(contestant.fitter.wedge, own.matrices)
            own = replace(own, scores=own.scores / np.sqrt(shares))
            checkpoint()
            own = self._leading(own, _STARTS_PER_PARTICLE, count)
            own = polish(window, own, _FIRST_STEPS)
            checkpoint()
            own = polish(window, self._leading(own, 2, max(count // 3, 2)), ALL_STEPS)
            own = Poses.best_first([own])
            own = own[spread_out(own.centres, SAME_PARTICLE, 0, 1, len(own))]
            scores = own.scores * contestant.scale
            parts.append(replace(own, scores=scores, clean_scores=scores))
        return Poses.best_first(parts)

    def near(self, window: np.ndarray, places: np.ndarray) -> Poses:
        """The best poses near a few (N, 3) places in a window with even sides."""
        sites = places + (places & 1)
        starts = self.starts(Lattice(window, self.reach), sites, lambda s: np.ones(len(s)))
        return self.finish(window, starts, len(places), lambda: None)

    def _leading(self, poses: Poses, per_particle: int, count: int) -> Poses:
        order = np.argsort(-poses.scores, kind="stable")
        centres, matrices = poses.centres[order], poses.matrices[order]
        return poses[
            order[spread_out(centres, _PLACE, self._particle, per_particle, count, matrices)]
        ]
