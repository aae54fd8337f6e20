"""A pilot search of a few blocks, which settles the contrast, the filter and the floor.

The pilot depends on no mask or region, so a preview, a match and `refine` score alike.
It favours neither hand nor either contrast.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from napari_ttm.matching.decision.contrast import (
    SIGNS,
    Contrast,
    clear_contrast,
    explain_contrast,
    likelier_contrast,
)
from napari_ttm.matching.decision.hand import particles_of_either_hand
from napari_ttm.matching.decision.places import Rules, z_scores
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.full.block_search import BlockSearch
from napari_ttm.matching.full.trials import compare_grids, try_direction_weights
from napari_ttm.matching.full.working_grid import WorkingTemplate
from napari_ttm.matching.pose.envelope import learn_envelope
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.poses import MIRROR, TEMPLATE, Poses
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.tomogram.blocks import Block, plan_blocks
from napari_ttm.matching.tomogram.conditioning import Band, Conditioning

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
MakeSearch = Callable[[Conditioning, Band, Model], BlockSearch]

_EDGE = 104  # voxels, of a sample block's core at most
_PAIR = 2  # blocks at a time, whatever the number of threads, so that results do not vary
_MOST_VOXELS = 1e7
_WORK_SHARE = 0.2  # of a complete search's; the pilot needs only the better particles
_ENOUGH, _TELLING = 16, 6  # particles: to stop at, and to trust a filter or a floor by
_MOST_EXAMPLES = 32  # further down, the false places outweigh what more would add
_SCATTER = 2  # deviations, by which noise lowers the score of one particle in forty
_CLEAR_GAIN = 1.05  # three errors of one tomogram's trial of the directions' weights
_WEAK = 10  # the percentile of the pilot's particles that stands for the weak ones


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a pilot has settled.

    Attributes
    ----------
    envelope : at `spectrum.FREQUENCIES` of the working grid; None for the typical one.
    weakest : the z, as in `places.z_scores`, below which the pilot's particles are not
        expected to score; 0 where it found too few to tell.
    count : of the particles that it found.
    clear_contrast : whether a trial of both contrasts was clear.
    mirrored : whether those particles clearly have the mirror image's hand.
    direction_gain : as in `Band`.
    rescaling : the factor on a coarser grid's dilution that keeps the particles' scores.
    tried_gain : what the trial of the directions' weights gave, even if it was not clear.
    """

    contrast: Contrast
    envelope: np.ndarray | None = None
    weakest: float = 0.0
    count: int = 0
    notes: tuple[str, ...] = ()
    clear_contrast: bool = False
    mirrored: bool = False
    direction_gain: float = 1.0
    rescaling: float = 1.0
    tried_gain: float = 1.0

    def filtered(self, working: WorkingTemplate) -> tuple[Band, Model]:
        """The band of the tomogram, and the template in it."""
        envelope = working.prior() if self.envelope is None else self.envelope
        working = replace(working, dilution=working.dilution * self.rescaling)
        band = working.useful_band(envelope, self.direction_gain)
        return band, working.model(band, envelope)


class _Sample(NamedTuple):
    """N poses in the file's voxels, and their (N, P) patches."""

    poses: Poses
    patches: np.ndarray


def run_pilot(
    working: WorkingTemplate,
    contrast: Contrast | Literal["auto"],
    checkpoint: Callable[[], None],
    make_search: MakeSearch = BlockSearch,
) -> Calibration:
    """Search with the typical filter, and learn a better one from what is found."""
    conditioning = working.conditioning
    widest, prior = conditioning.widest, working.prior()

    def pilot_under(envelope: np.ndarray) -> tuple[_Pilot, _Sample]:
        search = make_search(conditioning, widest, working.model(widest, envelope))
        pilot = _Pilot(search, contrast, checkpoint)
        return pilot, pilot.run()

    pilot, particles = pilot_under(prior)
    envelope, examples = prior, pilot.examples(particles)
    if len(examples):
        deviation = pilot.search.noise.deviation * working.dilution**0.5
        sharp = working.model(widest, 1.0)
        envelope = learn_envelope(sharp, examples, prior, conditioning.voxel_size, deviation)
    if envelope is not prior and len(particles.poses) == 0:
        # The best places may be particles that the typical filter hid, or mere clutter.
        second, found = pilot_under(envelope)
        if len(found.poses) >= _TELLING:
            pilot, particles = second, found
        else:
            envelope = prior
    places = pilot.best_places(particles).poses
    tried = try_direction_weights(working, SIGNS[pilot.contrast], places, len(particles.poses))
    gain = tried if tried > _CLEAR_GAIN else 1.0
    rescaling = compare_grids(working, SIGNS[pilot.contrast], particles.poses)
    levels, weakest = gain * z_scores(particles.poses.scores, pilot.search.noise.deviation), 0.0
    if len(levels) >= _TELLING:
        weakest = float(np.percentile(levels, _WEAK)) - _SCATTER
    learnt = None if envelope is prior else envelope
    chiral = len(pilot.search.search.contestants) - 1 == MIRROR
    return Calibration(
        pilot.contrast, learnt, weakest, len(levels), tuple(pilot.notes), pilot.clear,
        mirrored=chiral and bool(np.any(particles.poses.roles == MIRROR)), direction_gain=gain,
        rescaling=rescaling, tried_gain=tried,
    )  # fmt: skip


def sample_blocks(search: BlockSearch) -> list[Block]:
    """Small blocks that tile the tomogram, in an order that spreads them through it."""
    shape = search.reader.shape
    z, y, x = (slice(0, length) for length in shape)
    blocks = plan_blocks((z, y, x), shape, search.halo, np.inf, _EDGE)
    shuffled = np.random.default_rng(0).permutation(len(blocks))
    return sorted((blocks[index] for index in shuffled), key=lambda b: -search.promise(b))


def in_pairs(
    task: Callable[[_Item], _Value], items: Sequence[_Item], search: BlockSearch
) -> Iterator[dict[int, _Value]]:
    """The task's values by index, for two items at a time."""
    threads = min(search.conditioning.settings.threads or usable_cores(), _PAIR)
    with ThreadPoolExecutor(threads, thread_name_prefix="napari-ttm") as pool:
        for start in range(0, len(items), _PAIR):
            yield dict(enumerate(pool.map(task, items[start : start + _PAIR]), start))


class _Pilot:
    """Searches blocks until it knows the contrast and has enough particles."""

    def __init__(
        self,
        search: BlockSearch,
        given: Contrast | Literal["auto"],
        checkpoint: Callable[[], None],
    ) -> None:
        self.search, self._checkpoint = search, checkpoint
        self._skewness = search.conditioning.spectrum.skewness
        self.contrast: Contrast = (
            likelier_contrast(self._skewness) if given == "auto" else given
        )
        self._open: list[Contrast] = ["dark", "bright"] if given == "auto" else [given]
        self._samples: dict[Contrast, list[_Sample]] = {"dark": [], "bright": []}
        self.notes: list[str] = []
        self.clear, self._voxels = False, 0

    def run(self) -> _Sample:
        """The particles, of whichever hand has any."""
        blocks = sample_blocks(self.search)
        for pair in in_pairs(self._search, blocks, self.search):
            for index, found in pair.items():
                self._voxels += blocks[index].voxels
                for contrast, sample in found.items():
                    self._samples[contrast].append(sample)
            if len(self._open) > 1:
                self._compare_contrasts()
            rules = self.search.rules(self._voxels)
            enough = len(self._open) == 1 and len(self._particles(rules).poses) >= _ENOUGH
            if enough or self._voxels >= _MOST_VOXELS:
                break
        return self._particles(rules)

    def best_places(self, particles: _Sample) -> _Sample:
        """Those clear of artefacts, best first, in the hand of the `particles`."""
        sample, rules = self._joined(self.contrast), self.search.rules(self._voxels)
        poses, role = sample.poses, next(iter(particles.poses.roles), TEMPLATE)
        rows = np.flatnonzero((poses.roles == role) & (poses.artefacts == 0))
        rows = rows[exclude(poses.centres[rows], rules.exclusion)]
        return _Sample(poses[rows], sample.patches[rows])

    def examples(self, particles: _Sample) -> np.ndarray:
        """(N, P) patches of the best places that score as the particles do, if any.

        Where few stand out, those are the ones whose noise happens to fit the template as
        it is, and a filter learnt from them alone would be the typical one again.
        """
        rules = self.search.rules(self._voxels)
        if rules.decoy != MIRROR:  # a filter learnt from clutter would handicap a shrunk decoy
            return particles.patches[:_MOST_EXAMPLES]
        (poses, patches), least = self.best_places(particles), 0.0
        if len(particles.poses):
            least = np.median(particles.poses.scores) - _SCATTER * rules.deviation
        return patches[poses.scores >= least][:_MOST_EXAMPLES]

    def _search(self, block: Block) -> dict[Contrast, _Sample]:
        search, samples = self.search, {}
        effort = search.effort(block, search.lowest_floor, _WORK_SHARE)
        spectrum = search.conditioning.transform(block.corner, block.shape, [search.band])
        view = search.view(block, *spectrum, SIGNS[self._open[0]], False, self._checkpoint)
        for turn, contrast in enumerate(self._open):
            if turn:
                view.invert()
            poses, _ = search.find(view, None, effort, self._checkpoint)
            patches = search.search.contestants[TEMPLATE].fitter.patches(view.window, poses)
            poses = replace(poses, centres=search.to_file(poses.centres, block))
            samples[contrast] = _Sample(poses, patches)
        return samples

    def _joined(self, contrast: Contrast) -> _Sample:
        poses, patches = zip(*self._samples[contrast], strict=True)
        order = np.argsort(-np.concatenate([part.scores for part in poses]), kind="stable")
        return _Sample(Poses.best_first(poses), np.vstack(patches)[order])

    def _compare_contrasts(self) -> None:
        rules, best = self.search.rules(self._voxels), {}
        for contrast in self._open:
            poses = self._joined(contrast).poses
            poses = poses[poses.roles <= MIRROR]
            order = np.argsort(-poses.clean_scores, kind="stable")
            best[contrast] = poses.clean_scores[
                order[exclude(poses.centres[order], rules.exclusion)]
            ]
        if clear := clear_contrast(best, rules.deviation):
            self.contrast, self._open, self.clear = clear, [clear], True
        self.notes = [explain_contrast(self.contrast, best, bool(clear), self._skewness)]

    def _particles(self, rules: Rules) -> _Sample:
        sample = self._joined(self.contrast)
        rows = particles_of_either_hand(sample.poses, rules)
        return _Sample(sample.poses[rows], sample.patches[rows])
