"""Whether weighting directions by their noise raises the scores of a pilot's particles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.matching.decision.places import z_scores
from napari_ttm.matching.full.block_search import BlockSearch
from napari_ttm.matching.poses import TEMPLATE, Poses
from napari_ttm.matching.tomogram.conditioning import Band
from napari_ttm.matching.tomogram.survey import BOX

_LEAST_PARTICLES, _MOST_PARTICLES = 4, 24
_WORTH = 1.03  # a smaller gain is not worth a filter that the template does not share
_BEYOND_CHANCE = 2.0  # standard errors
_TAILS = 6  # voxels, of the filters


def try_direction_weights(search: BlockSearch, sign: int, particles: Poses) -> float:
    """The factor by which they raise the signal, or 1 if they do not clearly do so.

    `particles` are in the file's voxels. Their poses stay, and were chosen without the
    weights, so a false place can only argue against them.
    """
    conditioning, particles = search.conditioning, particles[:_MOST_PARTICLES]
    if len(particles) < _LEAST_PARTICLES or min(search.reader.shape) < BOX:
        return 1.0
    fitter = search.search.contestants[TEMPLATE].fitter
    bands = search.band, Band(conditioning, search.band.cutoff, _WORTH)
    scores = np.empty((len(particles), 2))
    for row, centre in enumerate(search.reader.from_file(particles.centres)):
        for column, band in enumerate(bands):
            window, block = conditioning.window_about(centre, search.halo + _TAILS, band, sign)
            search.clean(window, block)
            pose = replace(particles[row : row + 1], centres=centre[None] - block.corner[::-1])
            scores[row, column] = fitter.polish(window, pose, 0).scores[0]
    plain, weighted = np.sinh(z_scores(scores, 1.0)).T  # signal over what is left
    gains = (weighted - plain) / plain.mean()
    clear = gains.mean() > max(_WORTH - 1, _BEYOND_CHANCE * gains.std() / len(gains) ** 0.5)
    return 1 + float(gains.mean()) if clear else 1.0
