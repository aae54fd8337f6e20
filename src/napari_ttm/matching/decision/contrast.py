"""Decide from the data whether particles are dark or bright."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.full import FullMethod
from napari_ttm.matching.tomogram.area import SearchArea
from napari_ttm.matching.tomogram.blocks import plan_blocks, to_binned, to_file

SIGNS = {"dark": -1, "bright": 1}
_TRIAL_EDGE = 96  # voxels
_TRIAL_BLOCKS = 8
_TRIAL_CANDIDATES = 24
_CLEAR = 2.0  # ratio of the evidence for the two contrasts


def decide_contrast(
    method: FullMethod, area: SearchArea, checkpoint: Callable[[], None]
) -> tuple[Literal["dark", "bright"], str]:
    """The contrast, and a sentence on why.

    The template is fitted both ways in a few small blocks, and scores above the noise
    are evidence. Where that is not clear the skewness decides: all of a sample's
    matter has one sign.
    """
    reader = method.reader
    region = to_binned(area.bounds, reader.binning)
    blocks = plan_blocks(region, reader.shape, method.halo, np.inf, _TRIAL_EDGE)
    ceiling = method.noise.ceiling(_TRIAL_EDGE**3)
    skewed: Literal["dark", "bright"] = "dark" if method.conditioning.skewness < 0 else "bright"
    other: Literal["dark", "bright"] = "bright" if skewed == "dark" else "dark"
    evidence = dict.fromkeys(SIGNS, (0.1 * ceiling) ** 2)
    best = dict.fromkeys(SIGNS, 0.0)
    tried = 0
    for index in np.random.default_rng(0).permutation(len(blocks)):
        block = blocks[index]
        part = area.part(to_file(block.core, reader.binning), method.halo)
        if part.is_empty:
            continue
        maps = method.transform(block, False, checkpoint)
        for name, sign in SIGNS.items():
            few = method.candidates(block, maps, part, sign).only(slice(_TRIAL_CANDIDATES))
            found = method.walker.walk(maps.window, few, sign, _TRIAL_CANDIDATES, checkpoint)
            distinct = found.scores[exclude(found.centres, method.template.exclusion_radius)]
            evidence[name] += np.sum(np.maximum(distinct[:3] - ceiling, 0) ** 2)
            best[name] = found.scores.max(initial=best[name])
        tried += 1
        if tried == _TRIAL_BLOCKS or evidence[skewed] > _CLEAR * evidence[other]:
            break

    chosen, rejected = skewed, other
    if evidence[other] > _CLEAR * evidence[skewed]:
        chosen, rejected = other, skewed
    if evidence[chosen] > _CLEAR * evidence[rejected]:
        return chosen, (
            f"Contrast: particles are {chosen} (a trial scored up to "
            f"{best[chosen]:.2f}, against {best[rejected]:.2f} for {rejected})."
        )
    return chosen, (
        f"Contrast: taken as {chosen} from the skew of the values, because a trial fit "
        "was not clear; set the contrast if you know it."
    )
