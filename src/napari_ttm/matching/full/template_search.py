"""One template's part in a match: its search, its floor, its map and its result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.matching.decision.contrast import SIGNS, Contrast
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.decision.verdict import Verdict
from napari_ttm.matching.field.frobenius import full_size_map
from napari_ttm.matching.full.block_search import BlockSearch
from napari_ttm.matching.full.completeness import Completeness, Planting, completeness_notes
from napari_ttm.matching.full.pilot import run_pilot
from napari_ttm.matching.full.rounds import LEAST_PICKS, Averages
from napari_ttm.matching.full.working_grid import WorkingTemplate
from napari_ttm.matching.grouping.candidates import group_candidates
from napari_ttm.matching.membranes.method import MembraneSearch
from napari_ttm.matching.membranes.surface import Surface
from napari_ttm.matching.notes import method_notes, reading_notes
from napari_ttm.matching.pooling.evidence import evidence_of
from napari_ttm.matching.pooling.shared import Shared
from napari_ttm.matching.pose.cuts import Cuts
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.poses import SAME_PARTICLE, Poses
from napari_ttm.matching.result import MatchResult
from napari_ttm.matching.tomogram.area import AreaPart
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.numerics.fourier import Fourier
from napari_ttm.numerics.splines import interpolate
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Region, Shape

_HIGHEST_FLOOR = 0.55  # above, neighbours add more than noise to the variance about a particle
_WORTH_RAISING = 1.25  # times the lowest floor; nearer the noise, weak particles reach below it
_MOST_LOST = 0.08  # of the particles, to a raised floor
_POOLED_SPARING = 3  # times fewer false places, since the other tomograms bring theirs
_FILAMENT_BREADTH = 2.5  # across the tilt axis, the wedge hides what the field sees of one
_TAILS = 6  # voxels, of the filters


class TemplateSearch:
    """`template` is on the file's grid. `scan` may run on many threads.

    With a `surface`, it is sought on those membranes alone. What is `known` is the contrast
    so far, or what a data set shares, which takes the place of the pilot. A template with a
    `repeat` is a piece of a filament or a lattice.

    Attributes
    ----------
    blocks : the search of a block.
    floor : the score down to which the search is meant to be complete.
    map : the Frobenius map, if one is wanted.
    completeness : what `plant` has measured.
    """

    def __init__(
        self,
        template: TensorialTemplate,
        working: WorkingTemplate,
        known: Shared | Contrast | Literal["auto"],
        surface: Surface | None,
        frobenius: bool,
        checkpoint: Callable[[], None],
        repeat: Repeat | None,
    ) -> None:
        self.conditioning, self.template, self._repeat = working.conditioning, template, repeat
        self._make_search: Callable[..., BlockSearch] = BlockSearch
        if surface is not None:
            self._make_search = partial(MembraneSearch, surface=surface)
        if isinstance(known, Shared):
            pilot = partial(run_pilot, working, "auto", checkpoint, self._make_search)
            calibration = known.calibration.for_tomogram(self.conditioning, pilot)
        else:
            calibration = run_pilot(working, known, checkpoint, self._make_search)
        if repeat is not None:
            # An assembly's signal depends on its direction, so the pilot's best places tell
            # little of how weak the rest are, or of what weighting directions does to them.
            calibration = replace(calibration, weakest=0.0, direction_gain=1.0, tried_gain=1.0)
        self.calibration, self.sign = calibration, SIGNS[calibration.contrast]
        self.band, self.first_model = calibration.filtered(working)
        self._weakest, self._pooled = calibration.weakest, isinstance(known, Shared)
        others = known.others if isinstance(known, Shared) else None
        self._use(self.first_model if others is None else others.model(self.first_model))
        kind = (
            "a typical one" if calibration.envelope is None else "learnt from the best places"
        )
        detail = self.conditioning.voxel_size / self.band.cutoff
        self._notes = [*calibration.notes, f"Filter: {kind}, with detail to {detail:.0f} Å."]
        if gain := calibration.direction_gain - 1:
            self._notes.append(
                f"Weighting directions by their noise adds {max(gain, 0.01):.0%} of signal."
            )
        if isinstance(known, Shared) and known.round > 1:
            self._notes.append(
                f"Round {known.round} kept the template, as other tomograms have too few picks."
                if others is None
                else f"Round {known.round} used the average of {others.counts.sum()} picks of "
                "other tomograms."
            )
        shape = self.conditioning.reader.tomogram.shape
        self.map = np.zeros(shape, dtype=np.float32) if frobenius else None
        self._cuts: dict[Shape, Cuts] = {}  # by a block's corner
        self.completeness: Completeness | None = None

    def _use(self, model: Model) -> None:
        step = 1 if self.conditioning.settings.exact else 2
        self.blocks = self._make_search(self.conditioning, self.band, model, step)
        if self._repeat is not None and self._repeat.kind == "filament":
            self.blocks.breadth = _FILAMENT_BREADTH
        self.rules = self.blocks.rules(float(np.prod(self.blocks.reader.shape)))

    @property
    def floor(self) -> float:
        """Under the pilot's particles and any threshold that was given, but over the noise."""
        lowest, threshold = self.blocks.lowest_floor, self.conditioning.settings.threshold
        given = np.inf if isinstance(threshold, str) else threshold
        wanted = min(
            float(np.tanh(self._weakest * self.rules.deviation)), given, _HIGHEST_FLOOR
        )
        return wanted if wanted > _WORTH_RAISING * lowest else lowest

    def scan(
        self, block: Block, spectrum: tuple[Fourier, np.ndarray], part: AreaPart, box: Region,
        checkpoint: Callable[[], None],
    ) -> Poses:  # fmt: skip
        """Fill the map's `box`, and return the block's poses in the file's voxels."""
        search = self.blocks
        view = search.view(block, *spectrum, self.sign, self.map is not None, checkpoint)
        if self.map is not None and view.map_parts is not None:
            values = full_size_map(view.map_parts, block, search.reader, search.step)
            part.paste(values, box, self.map)
        effort = search.effort(block, self.floor)
        if self._pooled:
            effort = replace(effort, spare=-(-effort.spare // _POOLED_SPARING))
        poses, self._cuts[block.corner] = search.find(
            view,
            lambda sites: part.is_near(search.to_file(sites, block)),
            effort,
            checkpoint,
        )
        poses = replace(poses, centres=search.to_file(poses.centres, block))
        return poses[part.contains(poses.centres)]

    def plant(self, verdict: Verdict, checkpoint: Callable[[], None]) -> None:
        """Measure the completeness at the verdict's threshold."""
        if self._cuts:
            picks = verdict.particles(self.rules.exclusion)
            typical = Cuts(*np.median(list(self._cuts.values()), axis=0))
            planting = Planting(self.blocks, self.sign, self.floor, typical, checkpoint)
            self.completeness = planting.measure(picks, verdict.threshold, self._pooled)

    def lower_floor(self) -> bool:
        """Drop a raised floor that has left the search incomplete; whether it was dropped."""
        measured, raised = self.completeness, self.floor > self.blocks.lowest_floor
        if raised and measured is not None and measured.under_floor > _MOST_LOST:
            self._weakest = 0.0
            return True
        return False

    def take_average(self, picks: Poses, number: int, checkpoint: Callable[[], None]) -> bool:
        """Make the average of `picks` the template of round `number`, if there are enough."""
        if len(picks) < LEAST_PICKS:
            self._notes.append(
                f"Round {number} was not run: an average needs {LEAST_PICKS} confident picks, "
                f"and there are {len(picks)}."
            )
            return False
        tilts, patch = self.conditioning.tilts, partial(self.patch, checkpoint)
        averages = Averages(self.first_model, tilts, picks, self.rules.exclusion, patch)
        self._use(averages.whole)
        self.blocks.averages = averages
        self._notes.append(
            f"Round {number} used the average of {len(picks)} picks; each was held out of the "
            "average that scored it."
        )
        return True

    def patch(
        self, checkpoint: Callable[[], None], points: np.ndarray, matrix: np.ndarray,
        centre: np.ndarray,
    ) -> np.ndarray:  # fmt: skip
        """The conditioned tomogram at (P, 3) working voxels, about an xyz voxel of the file."""
        checkpoint()
        middle, reach = self.conditioning.reader.from_file(centre), int(points.max()) + _TAILS
        window, block = self.conditioning.window_about(middle, reach, self.band, self.sign)
        self.blocks.clean(window, block)
        return interpolate(window, points, middle - block.corner[::-1], matrix)

    def result(
        self, verdict: Verdict, kind: str, runner_up: np.ndarray, complete: bool, voxels: int
    ) -> MatchResult:
        """`runner_up` (N,) is for the verdict's poses; `voxels` of the file were searched."""
        reader, settings = self.blocks.reader, self.conditioning.settings
        template, measured = self.template, self.completeness if complete else None
        too_faint = verdict.too_faint if complete else None
        picks = verdict.poses.to_picks(
            self.blocks.template.offset * reader.binning, reader.tomogram
        )
        picks = replace(
            picks,
            fdr=verdict.fdr,
            set_aside=verdict.set_aside,
            kinds=np.full(len(picks), kind),
            runner_up=runner_up,
            groups=group_candidates(verdict) if complete else np.zeros(len(picks), int),
        )
        distinct = exclude(verdict.poses.centres, SAME_PARTICLE * reader.binning)
        volume = voxels * template.voxel_size**3
        return MatchResult(
            candidates=picks[distinct],
            frobenius=self.map,
            suggested_threshold=verdict.threshold,
            exclusion_distance=template.exclusion_radius * template.voxel_size,
            contrast=self.calibration.contrast,
            settings=settings,
            hand=verdict.hand,
            notes=(
                *self._notes,
                *self.conditioning.notes,
                *method_notes(template, settings, reader.binning),
                *reading_notes(reader),
                *verdict.notes * complete,
                *completeness_notes(measured, too_faint),
            ),
            complete=complete,
            decoy_scores=verdict.decoy_scores,
            detected=verdict.detected,
            completeness=None if measured is None else measured.share,
            too_faint=too_faint,
            evidence=evidence_of(verdict, distinct, self.rules, volume) if complete else None,
        )
