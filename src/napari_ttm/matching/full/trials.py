"""A pilot's particles, scored again at their poses under another filter or on another grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.matching.decision.places import z_scores
from napari_ttm.matching.full.working_grid import WorkingTemplate
from napari_ttm.matching.pose.fitting import PoseFitter
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.conditioning import Band
from napari_ttm.matching.tomogram.survey import BOX

_LEAST_PARTICLES, _MOST_PARTICLES = 4, 16
_WORTH = 1.03  # a smaller gain is not worth a filter that the template does not share
_BEYOND_CHANCE = 2.0  # standard errors
_TAILS = 4  # voxels, of the filters


def try_direction_weights(working: WorkingTemplate, sign: int, particles: Poses) -> float:
    """The factor by which they raise the signal, or 1 if they do not clearly do so.

    `particles` are in the file's voxels. Their poses were chosen without the weights, so a
    false place can only argue against them.
    """
    conditioning = working.conditioning
    if len(particles) < _LEAST_PARTICLES or min(conditioning.reader.shape) < BOX:
        return 1.0
    band = conditioning.widest
    fitter = PoseFitter(working.model(band, working.prior()), conditioning.tilts)
    plain, weighted = (
        _signals(working, own, fitter, sign, particles)
        for own in (band, Band(conditioning, band.cutoff, _WORTH))
    )
    gains = (weighted - plain) / plain.mean()
    clear = gains.mean() > max(_WORTH - 1, _BEYOND_CHANCE * gains.std() / len(gains) ** 0.5)
    return 1 + float(gains.mean()) if clear else 1.0


def compare_grids(working: WorkingTemplate, sign: int, particles: Poses) -> float:
    """The factor on the dilution at which `particles` score as on the reference grid.

    The dilution is foreseen from the noise alone, but bright particles leave other residue.
    """
    reference = working.reference
    if reference is None or len(particles) < _LEAST_PARTICLES:
        return 1.0
    signals = []
    for own in (working, reference):
        band = own.useful_band(own.prior())
        fitter = PoseFitter(own.model(band, own.prior()), own.conditioning.tilts)
        centres = particles.centres + particles.matrices @ (own.offset - working.offset)
        signals.append(_signals(own, band, fitter, sign, replace(particles, centres=centres)))
    return max(float(signals[0].sum() / signals[1].sum()) ** 2, 1 / working.dilution)


def _signals(
    working: WorkingTemplate, band: Band, fitter: PoseFitter, sign: int, particles: Poses
) -> np.ndarray:
    """For the best particles: what the template explains over what it leaves, in amplitude."""
    conditioning, scores = working.conditioning, []
    reach = fitter.model.size // 2 + _TAILS
    for row, centre in enumerate(
        conditioning.reader.from_file(particles.centres[:_MOST_PARTICLES])
    ):
        window, block = conditioning.window_about(centre, reach, band, sign)
        pose = replace(particles[row : row + 1], centres=centre[None] - block.corner[::-1])
        scores.append(fitter.polish(window, pose, 0).scores[0])
    return np.sinh(z_scores(np.array(scores), 1.0)) + 1e-6
