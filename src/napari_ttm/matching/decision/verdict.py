"""From a search's poses to candidates with an error rate, a threshold and a hand."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from napari_ttm.matching.decision.artefacts import REASONS
from napari_ttm.matching.decision.contest import Rules
from napari_ttm.matching.decision.hand import check_hand
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.decision.soundness import hold_clean_contest
from napari_ttm.matching.poses import MIRROR, TEMPLATE, Poses
from napari_ttm.matching.result import HandCheck

_UNDETECTED = (
    "Warning: this particle cannot be told from the background here, so no picks are "
    "suggested. It may be absent or too faint; check the template, its hand and both voxel "
    "sizes."
)
_LOOSE = (
    "The template fits these particles only loosely, and its mirror image nearly as well, so "
    "the error rate is overstated and many angles may be wrong; a second round should help."
)
_DOUBTFUL = (
    "Warning: about {} places stand apart from the background, above a score of {:.3f}, but "
    "the template fits them no better than its mirror image. They may be a distant homologue, "
    "or another particle of its size; look at them."
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """The template's N poses, best first, with (N,) `rows` in the input, `fdr` and `set_aside`.

    See `MatchResult` for the rest.
    """

    poses: Poses
    rows: np.ndarray
    fdr: np.ndarray
    set_aside: np.ndarray
    threshold: float
    decoy_scores: np.ndarray
    detected: bool
    hand: HandCheck
    notes: list[str]

    def particles(self, exclusion: float) -> Poses:
        """The poses that are suggested, `exclusion` voxels apart."""
        poses = self.poses[(self.set_aside == "") & (self.poses.scores >= self.threshold)]
        return poses[exclude(poses.centres, exclusion)]


def judge(poses: Poses, rules: Rules, taken: np.ndarray | None = None) -> Verdict:
    """Judge poses that are best first. `taken` (N,) names any other cause to set one aside."""
    taken = np.full(len(poses), "") if taken is None else taken
    reverse = hold_clean_contest(poses, MIRROR, rules, taken == "")[0]
    contest, poses, sound = hold_clean_contest(poses, TEMPLATE, rules, taken == "")
    reasons = np.where(sound | (taken != ""), taken, np.array(REASONS)[poses.artefacts])
    rows = np.flatnonzero(poses.roles == TEMPLATE)
    rows = rows[np.argsort(-poses.scores[rows], kind="stable")]
    own, reasons = poses[rows], reasons[rows]

    notes = [] if contest.count else [_UNDETECTED]
    notes += [_LOOSE] * contest.loose
    if contest.doubtful > 2 * contest.count:
        least = poses.scores[contest.places[contest.doubtful - 1]]
        notes.append(_DOUBTFUL.format(contest.doubtful, least))
    fdr, decoy_scores = np.full(len(own), np.nan), np.empty(0)
    if len(contest.places) and len(contest.false_scores) and not rules.round:
        below = np.searchsorted(-poses.scores[contest.places], -own.scores)
        fdr = contest.fdr[np.minimum(below, len(contest.places) - 1)]
        decoy_scores = contest.false_scores
    else:
        cause = "a sphere has no fair decoy" if rules.round else "too few places were found"
        notes.append(
            f"No error rate can be estimated, as {cause}; the threshold is a rough one."
        )
    notes += _count_set_aside(own, reasons, contest.threshold, rules.exclusion)
    hand = check_hand(poses, contest, reverse, rules)
    return Verdict(
        own, rows, fdr, reasons, contest.threshold, decoy_scores, contest.count > 0, hand, notes
    )


def _count_set_aside(
    own: Poses, reasons: np.ndarray, threshold: float, exclusion: float
) -> list[str]:
    places = exclude(own.centres, exclusion)
    places = places[reasons[places] != ""]
    if len(places) == 0:
        return []
    counts = Counter(reasons[places].tolist())
    listed = ", ".join(f"{count} ({reason})" for reason, count in counts.most_common())
    high = int(np.sum(own.scores[places] >= threshold))
    return [
        f"Set aside among the candidates: {listed}; {high} of them score above the threshold."
    ]
