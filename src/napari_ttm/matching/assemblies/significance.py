"""Which assemblies are real, judged by those that the decoy grew with the same help."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_ttm.matching.assemblies.assembly import Assembly

BY_CHANCE = 0.02
"""An assembly is kept if so few false ones a tomogram are expected to be as strong."""
_TAIL = 8  # of the decoy's strongest assemblies fix the tail
_NOISE_TAILS = {"filament": (1.2, 0.15), "lattice": (0.3, 0.1)}
"""The start and scale of the tail in plain noise. A few decoys may by luck suggest less."""


def expected_false(assemblies: Sequence[Assembly], kind: str) -> np.ndarray:
    """(N,) how many false assemblies are expected to be as strong as each.

    Where there is no assembly, the template and the decoy are equally likely to win a
    place. The strengths of the decoy's fall off exponentially, at worst.
    """
    strengths = np.array([assembly.strength for assembly in assemblies])
    decoys = -np.sort([-assembly.strength for assembly in assemblies if assembly.decoy])
    (start, scale), count = _NOISE_TAILS[kind], min(_TAIL, len(decoys) // 2)
    if count > 1:
        # By the median, so that a real assembly which the decoy won cannot stretch the tail.
        scale = max(float(np.median(decoys[:count]) - decoys[count]) / np.log(2), scale)
        start = max(decoys[count], start)
    return _TAIL * np.exp(np.minimum((start - strengths) / scale, 10))


def error_rates(scores: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Picks.fdr` and `MatchResult.decoy_scores`, from each pick's chance of being false."""
    order = np.argsort(-scores, kind="stable")
    false = np.cumsum(chances[order])
    fdr = np.empty(len(scores))
    fdr[order] = np.minimum.accumulate((false / np.arange(1, len(false) + 1))[::-1])[::-1]
    return fdr, scores[order][np.searchsorted(false, np.arange(0.5, false.max(initial=0)))]
