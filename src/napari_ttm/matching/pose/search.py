"""The pose search: a template and its decoys, at the same sites and with the same cuts.

A sweep scores every rotation of a grid with most of the template. Its best poses climb
roughly with all of it, and those that may then pass the floor are polished.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from threading import Lock
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from scipy.special import ndtr

from napari_ttm.matching.pose.cuts import BODY_CENTRED_SITES, Cuts, Effort, Stage
from napari_ttm.matching.pose.fitting import ALL_STEPS, PoseFitter
from napari_ttm.matching.pose.polish import ROUGH_STEPS
from napari_ttm.matching.pose.suppression import leaders, ranks_within
from napari_ttm.matching.pose.sweep import (
    Lattice,
    Sweep,
    grid_size,
    operations,
    strongest_modes,
)
from napari_ttm.matching.pose.wedge import measured_shares
from napari_ttm.matching.poses import SAME_PARTICLE, TEMPLATE, Poses
from napari_ttm.numerics.grids import box_distances
from napari_ttm.numerics.so3.sampling import even_quaternions
from napari_ttm.template.expansion import Modes, expand

DEGREES = (8, 10, 12, 14)
"""Of the sweep. Below 8, it could not tell the turn about an axis of sevenfold symmetry."""
_ENERGIES = (0.85, 0.92, 0.97)  # the shares of a degree's energy that its modes may hold
_WITHIN_RADIUS = 0.98  # of the energy; the rest lies in a thick shell that is not worth reading
_CLIMB = 200  # a start's part of a climb for each point, in the sweep's multiplications
_HEAD_START = 0.5  # deviations that noise gains at the sites which the tensor field chose
_ROUGH = 0.94, 0.99  # the h and g of a rough climb, whose linear interpolation loses detail
_SAME_DEGREES = 16  # rotations this near, at one site or its neighbours, climb to one maximum
_PLACE = 0.7  # of the exclusion radius; poses this near a better one explain the same density
_MOST_STARTS = 32  # of a role at a place; a faint particle's true pose is seldom further down
_BRIGHT_STARTS = 6  # likewise where the floor is raised, and the true pose among the first
_MOST_POLISHED = 3  # likewise; more only come from a particle's symmetry
_MOST_SITES = 16  # of a place, that give starts; a site and its neighbours are fifteen
_STARTS_SHARE = 0.5  # of the climbs' work; more starts find no more particles
_TWINS = 4  # about so many poses of the grid lie on one maximum
_RIVAL_STARTS = 2  # of a role that has nothing over its cut at a place
_CACHED = 24  # voxels a side; the sites of such a cube are swept together, in the cache
_BATCH = 8192  # sites between checkpoints
_NEAR = np.array([s for s in product(range(-2, 3), repeat=3) if np.ptp(np.mod(s, 2)) == 0])

Weights = Callable[[np.ndarray], np.ndarray]
"""From (N, 3) xyz sites to the (N,) factors that turn values there into rough scores."""
Polish = Callable[[np.ndarray, Poses, int, float], Poses]
"""As `PoseFitter.polish`."""


class Contestant(NamedTuple):
    """A template or a decoy. Its scores times `scale` compare with the template's."""

    fitter: PoseFitter
    mirrored: bool = False
    scale: float = 1.0


class SweepPlan(NamedTuple):
    """A sweep, what it makes of a particle, and its multiplications at a site."""

    sweep: Sweep
    stage: Stage
    cost: float


class PoseSearch:
    """A pose's role is the index of its contestant. Sites and centres are a window's voxels.

    `deviation` is that of the template's score in noise.

    Attributes
    ----------
    hands : (R,) each role's index among the sweep's templates and hands, flattened.
    mean_share, wedge_scatter : of the template's energy that the wedge leaves, and the
        relative deviation of its root between rotations.
    """

    def __init__(self, contestants: Sequence[Contestant], deviation: float) -> None:
        self.contestants, self.deviation = list(contestants), deviation
        first = contestants[TEMPLATE].fitter
        self.reach = first.model.template.radius + 1
        self._exclusion = first.model.template.exclusion_radius
        self._place = _PLACE * self._exclusion
        self._climb_cost = _CLIMB * len(first.model.points)
        scales = {own.fitter: own.scale for own in contestants}
        self.hands = np.array(
            [2 * list(scales).index(c.fitter) + c.mirrored for c in contestants]
        )
        kernels = np.array([scale * own.model.spline_kernel for own, scale in scales.items()])
        self._modes, self._energy = expand(kernels, DEGREES[-1]), float(np.sum(kernels**2))
        shells = (4 * box_distances(first.model.size)).round().astype(np.intp).ravel()
        within = np.bincount(shells, np.sum(kernels**2, axis=0).ravel()).cumsum() / self._energy
        self._radius = min(float(np.searchsorted(within, _WITHIN_RADIUS)) / 4, self.reach)
        self.isotropic_share = float(self._modes[0].energies.sum() / self._energy)
        turns = Rotation.from_quat(even_quaternions(64)).as_matrix()
        shares = measured_shares(first.wedge, turns)
        self.mean_share = float(shares.mean())
        self.wedge_scatter = float(shares.std() / shares.mean() / 2)
        self._rough = Stage(*_ROUGH, 0.0, deviation)
        self._plans: dict[tuple[float, int], SweepPlan] = {}
        self._lock = Lock()

    def plan(self, floor: float, most_degree: int = DEGREES[-1]) -> SweepPlan:
        """The sweep that is cheapest together with the climbs of the noise that passes it."""

        def total_cost(modes: list[Modes]) -> float:
            stage = self._stage(modes)
            level = (stage.cut(floor) / self.deviation - _HEAD_START) / stage.seen**0.5
            starts = len(self.hands) * np.prod(grid_size(modes[-1].degree)) * ndtr(-level)
            return operations(modes, self._radius) + float(starts) * self._climb_cost

        with self._lock:
            if (floor, most_degree) not in self._plans:
                choices = product((d for d in DEGREES if d <= most_degree), _ENERGIES)
                modes = min(
                    (strongest_modes(self._modes[: d + 1], share) for d, share in choices),
                    key=total_cost,
                )
                self._plans[floor, most_degree] = SweepPlan(
                    Sweep(modes, self._radius),
                    self._stage(modes),
                    operations(modes, self._radius),
                )
            return self._plans[floor, most_degree]

    def _stage(self, modes: list[Modes]) -> Stage:
        spacing = np.cbrt(8 * np.pi**2 / np.prod(grid_size(modes[-1].degree)))  # radians
        return Stage.of_modes(
            modes, self._energy / _WITHIN_RADIUS, BODY_CENTRED_SITES, spacing**2 / 12,
            self.wedge_scatter, self.deviation,
        )  # fmt: skip

    def sweep(
        self,
        lattice: Lattice,
        sites: np.ndarray,
        weights: Weights,
        cuts: Cuts,
        effort: Effort,
        checkpoint: Callable[[], None],
    ) -> tuple[Poses, Cuts]:
        """The poses of the grid, at (N, 3) sites, that may be worth a climb.

        With them come the `cuts` that were made, which are higher where the effort ran out.
        """
        sweep = self.plan(effort.floor).sweep
        sites = sites[np.lexsort((*sites.T, *(sites // _CACHED).T))]
        parts = []
        for start in range(0, len(sites), _BATCH):
            checkpoint()
            part = sweep.best_values(lattice, sites[start : start + _BATCH])
            parts.append(part.reshape(len(part), -1, part.shape[-1])[:, self.hands])
        values, factors = np.concatenate(parts), weights(sites).astype(np.float32)
        scores = values * factors[:, None, None]
        best = scores.max(axis=2)
        rows, cuts = self._starting_sites(sites, scores, best.max(axis=1), cuts, effort)
        # Each role's best goes along, in case another role finds something at the place.
        row, role, kind = np.nonzero(
            scores[rows] >= np.minimum(best[rows], cuts.value)[..., None]
        )
        site = rows[row]
        chosen = values[site, role, kind]
        signs = 1 - 2 * (self.hands[role, None, None] % 2)
        matrices = signs * sweep.rotations[sweep.rotation_indices(chosen, kind)]
        centres = sites[site].astype(float)
        return Poses(chosen * factors[site], matrices, centres, role.astype(np.int8)), cuts

    def _starting_sites(
        self,
        sites: np.ndarray,
        scores: np.ndarray,
        tops: np.ndarray,
        cuts: Cuts,
        effort: Effort,
    ) -> tuple[np.ndarray, Cuts]:
        """Indices of the (N, 3) sites that give starts, best first, and the cuts made.

        `scores` (N, R, C) are a sweep's, and `tops` (N,) each site's best.
        """
        rows, cut = np.argsort(-tops), cuts.value
        sites, tops = sites[rows], tops[rows]
        passing = tops >= cut
        # The slopes of a bright place would use up the work, so only its best sites count.
        slopes = np.zeros_like(passing)
        slopes[passing] = ranks_within(leaders(sites[passing], self._place)) >= _MOST_SITES
        counted = scores[rows[passing & ~slopes]]
        over, most = counted[counted >= cut], _STARTS_SHARE * effort.work / self._climb_cost
        if len(over) > most:
            cut = float(np.partition(over, -int(most) - 1)[-int(most) - 1])
            passing = tops >= cut
        if np.isfinite(cuts.spare):
            spare = self._spare(sites, passing, len(sites)) & (tops >= cuts.spare)
        else:
            spare = self._spare(sites, passing, 2 * effort.spare)
        made = cuts._replace(value=cut, spare=float(tops[spare].min(initial=cut)))
        return rows[passing & ~slopes | spare], made

    def finish(
        self,
        window: np.ndarray,
        starts: Poses,
        stage: Stage,
        effort: Effort,
        checkpoint: Callable[[], None],
        template_polish: Polish | None = None,
    ) -> Poses:
        """Climb from the `starts` that a sweep's `stage` gave, and polish; best first.

        `template_polish` takes the place of the first contestant's own.
        """
        polishes: list[Polish] = [contestant.fitter.polish for contestant in self.contestants]
        polishes[TEMPLATE] = template_polish or polishes[TEMPLATE]

        def climb(poses: Poses, steps: int, least: float = -np.inf) -> Poses:
            parts = []
            for role, contestant in enumerate(self.contestants):
                checkpoint()
                scale = contestant.scale
                own = polishes[role](window, poses[poses.roles == role], steps, least / scale)
                scores = own.scores * scale
                parts.append(replace(own, scores=scores, clean_scores=scores))
            return Poses.best_first(parts)

        starts = Poses.best_first([starts])
        wider = replace(effort, spare=2 * effort.spare)  # a sweep ranks false places roughly
        most = _BRIGHT_STARTS if effort.floor > effort.least else _MOST_STARTS
        chosen = starts[self._shortlist(starts, stage, wider, most)]
        rough = climb(chosen, ROUGH_STEPS, float(self._rough.cut(effort.least)))
        effort = replace(effort, floor=effort.least)
        kept = rough[self._shortlist(rough, self._rough, effort, _MOST_POLISHED)]
        # Template and decoy are compared place by place, so every role needs a pose at each.
        places = kept[leaders(kept.centres, self._place) == np.arange(len(kept))]
        rivals = climb(starts[self._best_at(places, starts, _RIVAL_STARTS, kept)], ROUGH_STEPS)
        rivals = Poses.best_first([rivals, rough])
        rivals = rivals[self._best_at(places, rivals, 1, kept)]
        polished = climb(Poses.best_first([kept, rivals]), ALL_STEPS)
        return polished[self._distinct(polished)]

    def near(self, window: np.ndarray, places: np.ndarray) -> Poses:
        """The best poses near a few (N, 3) places in a window with even sides."""
        effort = self._thorough()
        stage = replace(self.plan(effort.floor).stage, deviation=np.inf)  # its scale is unknown
        starts = self.starts_near(window, places)
        return self.finish(
            window, starts, stage, replace(effort, floor=0, least=0), lambda: None
        )

    def starts_near(self, window: np.ndarray, places: np.ndarray) -> Poses:
        """As `near`, but not yet polished, and scored as if the window's variance were 1."""
        sites = np.unique(((places + (places & 1))[:, None] + _NEAR).reshape(-1, 3), axis=0)
        lattice, effort = Lattice(window, self.reach + 4), self._thorough()
        ones = np.ones(len(sites))
        cuts = Cuts(-np.inf, -np.inf)
        return self.sweep(lattice, sites, lambda _: ones, cuts, effort, lambda: None)[0]

    def _thorough(self) -> Effort:
        """About one place, noise reaches five deviations."""
        return Effort(5 * self.deviation, 0, len(_NEAR), np.inf)

    def _shortlist(self, poses: Poses, stage: Stage, effort: Effort, most: int) -> np.ndarray:
        """Indices of the falling poses that may reach the floor, and beat the best near them.

        The best poses of the spare places come too. A role gets the `most` at one place.
        """
        places = leaders(poses.centres, self._place)
        best = poses.scores[places]
        to_beat = np.maximum(best / stage.correlation, effort.floor)
        passes = poses.scores >= np.minimum(stage.cut(to_beat), best)
        passes &= best >= stage.cut(effort.floor)
        passes |= self._spare(poses.centres, passes, effort.spare)
        groups = places * len(self.hands) + poses.roles
        rows = self._best_of_groups(poses, np.flatnonzero(passes), groups, most)
        return rows[: int(min(effort.work / self._climb_cost + effort.spare, len(rows)))]

    def _spare(self, centres: np.ndarray, passing: np.ndarray, count: int) -> np.ndarray:
        """(N,) the best `count` of falling centres that fail the cut and lead their place."""
        if count == 0:
            return np.zeros_like(passing)
        alone = (leaders(centres, self._exclusion) == np.arange(len(centres))) & ~passing
        return alone & (np.cumsum(alone) <= count)

    def _best_at(self, places: Poses, poses: Poses, count: int, present: Poses) -> np.ndarray:
        """Indices of the best `count` falling poses of each role that a place does not have."""
        tree = KDTree(places.centres)
        groups, taken = (
            tree.query(some.centres, distance_upper_bound=self._place)[1] * len(self.hands)
            + some.roles
            for some in (poses, present)
        )
        rows = np.flatnonzero(
            (groups < len(places) * len(self.hands)) & ~np.isin(groups, taken)
        )
        return self._best_of_groups(poses, rows, groups, count)

    def _best_of_groups(
        self, poses: Poses, rows: np.ndarray, groups: np.ndarray, count: int
    ) -> np.ndarray:
        """Of some `rows` of falling poses, the best `count` distinct ones in each group."""
        rows = rows[ranks_within(groups[rows]) < _TWINS * count]
        rows = rows[self._distinct(poses[rows])]
        return rows[ranks_within(groups[rows]) < count]

    def _distinct(self, poses: Poses) -> np.ndarray:
        """(N,) which of falling poses have no better one of their role at nearly their pose."""
        distinct = np.zeros(len(poses), dtype=bool)
        for role in range(len(self.contestants)):
            rows = np.flatnonzero(poses.roles == role)
            nearest = leaders(
                poses.centres[rows], SAME_PARTICLE, poses.matrices[rows], _SAME_DEGREES
            )
            distinct[rows] = nearest == np.arange(len(rows))
        return distinct
