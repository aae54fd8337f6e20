"""Which assemblies are real, judged by those that the decoy grew with the same help."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_ttm.matching.assemblies.assembly import Assembly

_FALSE_SHARE = 0.02  # of the assemblies that are kept
_FEWEST_SUBUNITS = 5  # fewer are what is left at the rim of a better lattice
_NOISE = {"filament": 1.45, "lattice": 0.75}
"""The second-best strength in plain noise. A few decoys may by luck suggest less."""
_CLUTTER = 0.2  # of the best strength; where assemblies stand out more, so do beads and edges
_FALL = 0.1  # of that strength; each such step up makes false assemblies e times rarer


def expected_false(assemblies: Sequence[Assembly], kind: str) -> np.ndarray:
    """(N,) how many false assemblies are expected to be as strong as each.

    Where there is no assembly, the template and the decoy are equally likely to win a
    place, so two false ones are as strong as the decoy's second best. Its best may be a
    real assembly that it won by accident.
    """
    strengths = np.array([assembly.strength for assembly in assemblies])
    decoys = sorted(assembly.strength for assembly in assemblies if assembly.decoy)
    level = max([_NOISE[kind], _CLUTTER * strengths.max(initial=0), *decoys[:-1]])
    return 2 * np.exp(np.minimum((1 - strengths / level) / _FALL, 10))


def are_real(assemblies: Sequence[Assembly], expected: np.ndarray, kind: str) -> np.ndarray:
    """(N,) which are the template's and are kept, by Benjamini and Hochberg's rule."""
    fewest = _FEWEST_SUBUNITS if kind == "lattice" else 1
    own = np.array([not a.decoy and len(a) >= fewest for a in assemblies], dtype=bool)
    rising = np.sort(expected[own])
    passing = rising[rising <= _FALSE_SHARE * np.arange(1, len(rising) + 1)]
    return own & (expected <= passing.max(initial=-1))


def error_rates(scores: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Picks.fdr` and `MatchResult.decoy_scores`, from each pick's chance of being false."""
    order = np.argsort(-scores, kind="stable")
    false = np.cumsum(chances[order])
    fdr = np.empty(len(scores))
    fdr[order] = np.minimum.accumulate((false / np.arange(1, len(false) + 1))[::-1])[::-1]
    return fdr, scores[order][np.searchsorted(false, np.arange(0.5, false.max(initial=0)))]
