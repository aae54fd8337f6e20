"""A pilot's particles, scored again at their poses under another filter or on another grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.matching.decision.places import z_scores
from napari_ttm.matching.full.working_grid import WorkingTemplate
from napari_ttm.matching.pose.fitting import ALL_STEPS, PoseFitter
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.conditioning import Band
from napari_ttm.matching.tomogram.survey import BOX

MOST_PARTICLES = 16
"""On which a trial rests."""
_LEAST_PARTICLES = 4
_TRIED_PLACES = 32
_ANY_GAIN = 1.1  # makes a band weight its directions
_TAILS = 4  # voxels, of the filters


def try_direction_weights(
    working: WorkingTemplate, sign: int, places: Poses, particles: int
) -> float:
    """The factor by which they raise the signal of the best of some falling `places`.

    Those are in the file's voxels, and about so many are `particles`. Each is polished under
    both filters and ranked by the sum, since noise favours the filter that chose a pose.
    """
    conditioning = working.conditioning
    if len(places) < _LEAST_PARTICLES or min(conditioning.reader.shape) < BOX:
        return 1.0
    band = conditioning.widest
    fitter = PoseFitter(working.model(band, working.prior()), conditioning.tilts)
    plain, weighted = (
        _signals(working, own, fitter, sign, places[:_TRIED_PLACES], ALL_STEPS)
        for own in (band, Band(conditioning, band.cutoff, _ANY_GAIN))
    )
    best = np.argsort(-plain - weighted)[: np.clip(particles, _LEAST_PARTICLES, MOST_PARTICLES)]
    return float(weighted[best].sum() / plain[best].sum())


def compare_grids(working: WorkingTemplate, sign: int, particles: Poses) -> float:
    """The factor on the dilution at which `particles` score as on the reference grid.

    The dilution is foreseen from the noise alone, but bright particles leave other residue.
    """
    reference = working.reference
    if reference is None or len(particles) < _LEAST_PARTICLES:
        return 1.0
    signals, particles = [], particles[:MOST_PARTICLES]
    for own in (working, reference):
        band = own.useful_band(own.prior())
        fitter = PoseFitter(own.model(band, own.prior()), own.conditioning.tilts)
        centres = particles.centres + particles.matrices @ (own.offset - working.offset)
        signals.append(_signals(own, band, fitter, sign, replace(particles, centres=centres)))
    return max(float(signals[0].sum() / signals[1].sum()) ** 2, 1 / working.dilution)


def _signals(
    working: WorkingTemplate, band: Band, fitter: PoseFitter, sign: int, particles: Poses,
    steps: int = 0,
) -> np.ndarray:  # fmt: skip
    """(N,) what the template explains over what it leaves, in amplitude, after a polish."""
    conditioning, scores = working.conditioning, []
    reach = fitter.model.size // 2 + _TAILS
    for row, centre in enumerate(conditioning.reader.from_file(particles.centres)):
        window, block = conditioning.window_about(centre, reach, band, sign)
        pose = replace(particles[row : row + 1], centres=centre[None] - block.corner[::-1])
        scores.append(fitter.polish(window, pose, steps).scores[0])
    return np.sinh(z_scores(np.array(scores), 1.0)) + 1e-6
