"""The search for one template by the method "full", from its pilot to its result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from napari_ttm.matching.calibration import calibrate
from napari_ttm.matching.decision.contrast import SIGNS, Contrast
from napari_ttm.matching.decision.hand import particles_of_either_hand
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.decision.verdict import Verdict
from napari_ttm.matching.effort import FIRST_EFFORT, TELLING, Effort, effort_for
from napari_ttm.matching.field.frobenius import full_size_map
from napari_ttm.matching.full import FullMethod
from napari_ttm.matching.grouping.candidates import group_candidates
from napari_ttm.matching.membranes.method import MembraneMethod
from napari_ttm.matching.membranes.surface import Surface
from napari_ttm.matching.notes import method_notes, reading_notes
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.poses import SAME_PARTICLE, Poses
from napari_ttm.matching.result import MatchResult
from napari_ttm.matching.rounds import LEAST_PICKS, Averages
from napari_ttm.matching.tomogram.area import AreaPart
from napari_ttm.matching.tomogram.blocks import Block
from napari_ttm.matching.tomogram.conditioning import Conditioning
from napari_ttm.numerics.splines import interpolate
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Region

_SHORT = 2  # a block whose own particles call for so many times the effort is searched again
_MANY = 30  # particles
_TAILS = 6  # voxels, of the filters


class TemplateSearch:
    """`template` is on the file's grid, and `working` on the conditioned one.

    With a `surface`, it is sought on those membranes alone. `scan` may run on many threads.

    Attributes
    ----------
    map : the Frobenius map, if one is wanted.
    """

    def __init__(
        self,
        conditioning: Conditioning,
        template: TensorialTemplate,
        working: TensorialTemplate,
        contrast: Contrast | Literal["auto"],
        surface: Surface | None,
        frobenius: bool,
        checkpoint: Callable[[], None],
    ) -> None:
        self.conditioning, self.template = conditioning, template
        reader = conditioning.reader
        self._make_method: Callable[..., FullMethod] = FullMethod
        if surface is not None:
            self._make_method = partial(MembraneMethod, surface=surface)
        self.calibration = calibrate(
            conditioning, working, contrast, checkpoint, self._make_method
        )
        self._notes = list(self.calibration.notes)
        self._use(self.calibration.model)
        self.map = np.zeros(reader.tomogram.shape, dtype=np.float32) if frobenius else None

    def _use(self, model: Model) -> None:
        step = 1 if self.conditioning.settings.exact else 2
        self.method = self._make_method(self.conditioning, self.calibration.band, model, step)
        self.rules = self.method.rules(float(np.prod(self.method.reader.shape)))

    def take_average(self, picks: Poses, number: int, checkpoint: Callable[[], None]) -> bool:
        """Make the average of `picks` the template of round `number`, if there are enough."""
        if len(picks) < LEAST_PICKS:
            self._notes.append(
                f"Round {number} was not run: an average needs {LEAST_PICKS} confident picks, "
                f"and there are {len(picks)}."
            )
            return False
        conditioning, pilot = self.conditioning, self.calibration

        def patch(points: np.ndarray, matrix: np.ndarray, centre: np.ndarray) -> np.ndarray:
            checkpoint()
            middle, reach = (
                conditioning.reader.from_file(centre),
                pilot.model.size // 2 + _TAILS,
            )
            window, block = conditioning.window_about(
                middle, reach, pilot.band, SIGNS[pilot.contrast]
            )
            self.method.clean(window, block)
            return interpolate(window, points, middle - block.corner[::-1], matrix)

        averages = Averages(pilot.model, conditioning.tilts, picks, self.rules.exclusion, patch)
        self._use(averages.whole)
        self.method.averages = averages
        self._notes.append(
            f"Round {number} used the average of {len(picks)} picks; each was held out of the "
            "average that scored it."
        )
        return True

    def scan(
        self,
        block: Block,
        spectrum: np.ndarray,
        part: AreaPart,
        box: Region,
        checkpoint: Callable[[], None],
    ) -> Poses:
        """Fill the map's `box`, and return the block's poses. This destroys `spectrum`."""
        method, sign = self.method, SIGNS[self.calibration.contrast]
        view = method.view(block, spectrum, sign, self.map is not None, checkpoint)
        if self.map is not None:
            part.paste(
                full_size_map(view.field, block, method.reader, method.step), box, self.map
            )
        effort = usual = self.calibration.effort
        if self.calibration.density * block.voxels > _MANY:
            # The block's own particles will tell more than the pilot's few, which ask for much.
            effort = FIRST_EFFORT.at_least(Effort(*np.divide(usual, _SHORT)))
        while True:
            poses, took = method.find(view, part, effort, checkpoint)
            poses = replace(poses, centres=method.to_file(poses.centres, block))
            took = took[particles_of_either_hand(poses, self.rules)]
            needed = effort_for(took, block.voxels) if len(took) >= TELLING else usual
            needed = needed if len(took) >= _MANY else needed.at_least(usual)
            if method.is_exhaustive or np.all(np.less(needed, np.multiply(_SHORT, effort))):
                return poses[part.contains(poses.centres)]
            effort = effort.at_least(needed)

    def result(
        self, verdict: Verdict, kind: str, runner_up: np.ndarray, complete: bool
    ) -> MatchResult:
        """`runner_up` (N,) is for the verdict's poses."""
        reader, settings, template = (
            self.method.reader,
            self.conditioning.settings,
            self.template,
        )
        picks = verdict.poses.to_picks(
            self.method.template.offset * reader.binning, reader.tomogram
        )
        picks = replace(
            picks,
            fdr=verdict.fdr,
            set_aside=verdict.set_aside,
            kinds=np.full(len(picks), kind),
            runner_up=runner_up,
            groups=group_candidates(verdict) if complete else np.zeros(len(picks), int),
        )
        return MatchResult(
            candidates=picks[exclude(verdict.poses.centres, SAME_PARTICLE * reader.binning)],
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
            ),
            complete=complete,
            decoy_scores=verdict.decoy_scores,
            detected=verdict.detected,
        )
