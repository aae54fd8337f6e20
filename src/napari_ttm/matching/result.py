"""What a match returns, while it runs and when it is done."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.volume import Region


@dataclass(frozen=True)
class HandCheck:
    """Whether the template or its mirror image fits the best candidates.

    Attributes
    ----------
    verdict : "same" (the template as it was matched), "mirrored" or "unclear".
    same, mirrored : how many of the best candidates tried each hand fits better.
    margin : their mean score with the template less that with its mirror image.
    """

    verdict: Literal["same", "mirrored", "unclear"]
    same: int
    mirrored: int
    margin: float

    def __str__(self) -> str:
        opening = {
            "same": "The template has the tomogram's hand",
            "mirrored": "The mirrored template fits better, so switch 'mirror'",
            "unclear": "The hand is unclear",
        }[self.verdict]
        return (
            f"{opening}: the template beats its mirror image at {self.same} of the "
            f"{self.same + self.mirrored} best places tried, by {self.margin:+.3f} in score."
        )


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the decision was made on, so that it can be made again with other tomograms.

    Attributes
    ----------
    places : (P, 5) the columns of `places.Places`; the target's rows first, best first.
    place_of : (N,) each candidate's row; −1 for one on an artefact, or lost to a rival.
    patterns : (M, F) float16 residual patterns of the first M rows.
    deviation, ceiling, round, decoy : as in `places.Rules`.
    volume : Å³ that were searched.
    notes : those of the result's notes that the decision gave.
    pooled : how many tomograms the result was decided with; 0 if alone.
    scale : what makes its z comparable with theirs.
    false_chances : (N,) of each candidate by that decision; else empty.
    """

    places: np.ndarray
    place_of: np.ndarray
    patterns: np.ndarray
    deviation: float
    ceiling: float
    round: bool
    decoy: int
    volume: float
    notes: tuple[str, ...] = ()
    pooled: int = 0
    scale: float = 1.0
    false_chances: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class MatchResult:
    """Everything that the costly step found; `select` makes picks from it.

    Attributes
    ----------
    candidates : every scored pose, best first. They may lie closer together than
        particles can, and include those that are set aside.
    frobenius : (z, y, x) float32 map with the tomogram's shape, zero where nothing
        was searched; None when it was not asked for.
    suggested_threshold : the score that `threshold="auto"` stands for.
    exclusion_distance : Å; what `min_distance=None` stands for.
    contrast : how the particles were taken to look.
    settings : those of the match.
    hand : the hand check; None for the paper's methods.
    notes : sentences for the user, on what was chosen and what to beware of.
    complete : False while blocks remain.
    decoy_scores : (D,) falling scores that stand for the false picks, one for each.
        Empty where no error rate could be estimated.
    detected : False when the particle cannot be told from the background. The
        suggested threshold then lies above every candidate.
    aids : words for the mask, membranes and other templates that the match was given.
    score_scale : 1 in a session that release 0.1.0 matched, whose scores had another scale.
    repeat : how the template repeats, if it was matched as a filament or a lattice.
    completeness : the share that the search finds of the particles whose true pose passes
        the suggested threshold, from copies planted in the tomogram. None for the paper's
        methods, and where too few copies fit.
    too_faint : a low estimate of the particles that score under that threshold, or None.
    evidence : private; what pooling needs.
    """

    candidates: Picks
    frobenius: np.ndarray | None
    suggested_threshold: float
    exclusion_distance: float
    contrast: Literal["dark", "bright"]
    settings: Settings
    hand: HandCheck | None = None
    notes: tuple[str, ...] = ()
    complete: bool = True
    decoy_scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    detected: bool = True
    aids: tuple[str, ...] = ()
    score_scale: int = 2
    repeat: Repeat | None = None
    completeness: float | None = None
    too_faint: float | None = None
    evidence: Evidence | None = field(default=None, repr=False)


def name_aids(
    mask: bool, membranes: bool = False, rivals: Iterable[str] = ()
) -> tuple[str, ...]:
    """Words for a mask, membranes and competing templates, as far as a match has them."""
    given = ["a mask"] * mask + ["membranes"] * membranes
    return (*given, *(f"the template {kind}" for kind in rivals))


@dataclass(frozen=True, eq=False)
class Progress:
    """One report of a running match.

    Attributes
    ----------
    stage : a few words for a progress bar.
    fraction : of the work done, from 0 to 1.
    updated : the part of the result's `frobenius` that was just filled.
    kind : the name of the template whose `result` this is, where several are matched.
    """

    stage: str
    fraction: float
    _gather: Callable[[], MatchResult] | None = field(default=None, repr=False)
    updated: Region | None = None
    kind: str = ""

    @property
    def result(self) -> MatchResult | None:
        """All that is found so far, when there is news; the last report's is complete.

        Every result of a run shares one `frobenius` array.
        """
        return None if self._gather is None else self._gather()
