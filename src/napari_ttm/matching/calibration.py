"""A pilot search of a few blocks, which settles the contrast, the filter and the effort.

The pilot depends on no mask or region, so a preview, a match and `refine` score alike.
It favours neither hand nor either contrast.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from napari_ttm.matching.decision.contrast import (
    SIGNS,
    Contrast,
    clear_contrast,
    explain_contrast,
    likelier_contrast,
)
from napari_ttm.matching.decision.hand import particles_of_either_hand
from napari_ttm.matching.decision.places import Rules
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.effort import (
    FIRST_EFFORT,
    MOST_EFFORT,
    TELLING,
    Effort,
    cheap_effort,
    effort_for,
)
from napari_ttm.matching.full import FullMethod
from napari_ttm.matching.pose.envelope import learn_envelope, prior_envelope, useful_cutoff
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.poses import MIRROR, TEMPLATE, Poses
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.tomogram.blocks import Block, plan_blocks
from napari_ttm.matching.tomogram.conditioning import Band, Conditioning
from napari_ttm.template.tensorial import TensorialTemplate

_EDGE = 104  # voxels, of a pilot block's core at most
_MOST_VOXELS = 1e7
_SMALL = 4e6  # voxels; a tomogram that the first two blocks could cover
_PAIR = 2  # blocks at a time
_EFFORT = Effort(0.03, 120, 40)
_BY_CHANCE = 0.03  # a pilot sees few particles, and what it learns is tested again in full
_TEACHERS = 32  # the best particles; further down, the false ones outweigh what more would add
_SCATTER = 2  # deviations, by which noise lowers the score of one particle in forty
_ENOUGH = 16  # particles, to learn from


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a pilot has settled.

    Attributes
    ----------
    band, model : the filtered tomogram and template.
    effort : with which to begin each block.
    density : particles that the pilot found, for each working voxel.
    """

    contrast: Contrast
    band: Band
    model: Model
    effort: Effort
    density: float
    notes: list[str]


class _Sample(NamedTuple):
    """N poses in the file's voxels, their (N, 3) efforts, and (N, P) patches."""

    poses: Poses
    efforts: np.ndarray
    patches: np.ndarray


def calibrate(
    conditioning: Conditioning,
    template: TensorialTemplate,
    contrast: Contrast | Literal["auto"],
    checkpoint: Callable[[], None],
    method: Callable[[Conditioning, Band, Model], FullMethod] = FullMethod,
) -> Calibration:
    """`template` is on the working grid, and `method` makes the search."""
    widest, settings = conditioning.widest, conditioning.settings
    prior = prior_envelope(conditioning, template.radius)

    def model_under(envelope: np.ndarray | float) -> Model:
        return Model(template, widest.template_gain * envelope, widest.cutoff)

    def pilot_under(envelope: np.ndarray) -> tuple[_Pilot, _Sample]:
        search = method(conditioning, widest, model_under(envelope))
        pilot = _Pilot(conditioning, search, contrast, checkpoint)
        threads = min(settings.threads or usable_cores(), _PAIR)
        with ThreadPoolExecutor(threads, thread_name_prefix="napari-ttm") as pool:
            return pilot, pilot.run(pool)

    pilot, particles = pilot_under(prior)
    envelope, teachers = prior, pilot.teachers(particles)
    if len(teachers):
        deviation = pilot.method.noise.deviation
        envelope = learn_envelope(
            model_under(1.0), teachers, prior, conditioning.voxel_size, deviation
        )
    if envelope is not prior and len(particles.poses) == 0:
        # The best places may be particles that the typical filter hid, or mere clutter.
        second, found = pilot_under(envelope)
        if len(found.poses) >= TELLING:
            pilot, particles = second, found
        else:
            envelope = prior
    model, effort, notes = model_under(envelope), MOST_EFFORT, list(pilot.notes)
    if len(particles.poses) >= TELLING:
        effort = effort_for(particles.efforts, pilot.voxels).at_least(cheap_effort(pilot.total))
    band = widest
    if settings.low_pass is None:
        band = Band(conditioning, useful_cutoff(model))
        model = Model(template, band.template_gain * envelope, band.cutoff)
    learnt = "a typical one" if envelope is prior else f"learnt from {len(teachers)} places"
    notes.append(
        f"Filter: {learnt}, with detail to {conditioning.voxel_size / band.cutoff:.0f} Å."
    )
    return Calibration(
        pilot.contrast, band, model, effort, len(particles.poses) / pilot.voxels, notes
    )


class _Pilot:
    """Searches blocks until it knows the contrast and has enough particles."""

    def __init__(
        self,
        conditioning: Conditioning,
        method: FullMethod,
        given: Contrast | Literal["auto"],
        checkpoint: Callable[[], None],
    ) -> None:
        self.method, self._conditioning, self._checkpoint = method, conditioning, checkpoint
        self._skewness = conditioning.spectrum.skewness
        self.contrast: Contrast = (
            likelier_contrast(self._skewness) if given == "auto" else given
        )
        self._open: list[Contrast] = ["dark", "bright"] if given == "auto" else [given]
        self._samples: dict[Contrast, list[_Sample]] = {"dark": [], "bright": []}
        self.notes: list[str] = []
        self.voxels, self.total = 0, float(np.prod(method.reader.shape))

    def run(self, pool: ThreadPoolExecutor) -> _Sample:
        """The particles, of whichever hand has any."""
        for blocks in self._pairs():
            for found in pool.map(self._search, blocks):
                for contrast, sample in found.items():
                    self._samples[contrast].append(sample)
            self.voxels += sum(block.voxels for block in blocks)
            if len(self._open) > 1:
                self._compare_contrasts()
            rules = self.method.rules(self.voxels)
            # A search that takes in every site has no effort to settle.
            brief = self.method.is_exhaustive
            enough = len(self._open) == 1 and (
                brief or len(self._particles(rules).poses) >= _ENOUGH
            )
            if enough or self.voxels >= (_SMALL / 2 if brief else _MOST_VOXELS):
                break
        # Not before the end: among several looks, clutter would pass so mild a test.
        return self._particles(replace(rules, by_chance=_BY_CHANCE))

    def teachers(self, particles: _Sample) -> np.ndarray:
        """(N, P) patches of the best places that score as the particles do, if any.

        Where few stand out, those are the ones whose noise happens to fit the template as
        it is, and alone they would teach nothing.
        """
        sample, rules = self._joined(self.contrast), self.method.rules(self.voxels)
        if rules.decoy != MIRROR:  # a filter learnt from clutter would handicap a shrunk decoy
            return particles.patches[:_TEACHERS]
        poses, role, least = sample.poses, TEMPLATE, 0.0
        if len(particles.poses):
            role = particles.poses.roles[0]
            least = np.median(particles.poses.scores) - _SCATTER * rules.deviation
        clean = (poses.roles == role) & (poses.artefacts == 0)
        rows = np.flatnonzero(clean & (poses.scores >= least))
        return sample.patches[rows[exclude(poses.centres[rows], rules.exclusion)][:_TEACHERS]]

    def _pairs(self) -> Iterator[list[Block]]:
        """The blocks, in an order that spreads them through the tomogram."""
        shape = self.method.reader.shape
        z, y, x = (slice(0, length) for length in shape)
        blocks = plan_blocks((z, y, x), shape, self.method.halo, np.inf, _EDGE)
        shuffled = np.random.default_rng(0).permutation(len(blocks))
        order = sorted(shuffled, key=lambda index: -self.method.promise(blocks[index]))
        for start in range(0, len(blocks), _PAIR):
            yield [blocks[index] for index in order[start : start + _PAIR]]

    def _search(self, block: Block) -> dict[Contrast, _Sample]:
        method, samples = self.method, {}
        effort = _EFFORT if self.voxels or self.total < _SMALL else FIRST_EFFORT
        spectrum = self._conditioning.transform(block.corner, block.shape, [method.band])
        view = method.view(block, spectrum, SIGNS[self._open[0]], False, self._checkpoint)
        for turn, contrast in enumerate(self._open):
            if turn:
                view.invert()
            poses, efforts = method.find(view, None, effort, self._checkpoint)
            patches = method.search.contestants[TEMPLATE].fitter.patches(view.window, poses)
            poses = replace(poses, centres=method.to_file(poses.centres, block))
            samples[contrast] = _Sample(poses, efforts, patches)
        return samples

    def _joined(self, contrast: Contrast) -> _Sample:
        poses, efforts, patches = zip(*self._samples[contrast], strict=True)
        order = np.argsort(-np.concatenate([part.scores for part in poses]), kind="stable")
        return _Sample(
            Poses.best_first(poses), np.vstack(efforts)[order], np.vstack(patches)[order]
        )

    def _compare_contrasts(self) -> None:
        rules, best = self.method.rules(self.voxels), {}
        for contrast in self._open:
            poses = self._joined(contrast).poses
            poses = poses[poses.roles <= MIRROR]
            order = np.argsort(-poses.clean_scores, kind="stable")
            best[contrast] = poses.clean_scores[
                order[exclude(poses.centres[order], rules.exclusion)]
            ]
        if clear := clear_contrast(best, rules.deviation):
            self.contrast, self._open = clear, [clear]
        self.notes = [explain_contrast(self.contrast, best, bool(clear), self._skewness)]

    def _particles(self, rules: Rules) -> _Sample:
        sample = self._joined(self.contrast)
        rows = particles_of_either_hand(sample.poses, rules)
        return _Sample(sample.poses[rows], sample.efforts[rows], sample.patches[rows])
