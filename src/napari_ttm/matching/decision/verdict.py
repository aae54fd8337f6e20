"""From a search's poses to candidates with an error rate, a threshold and a hand."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.decision.artefacts import REASONS
from napari_ttm.matching.decision.clean_scores import Decided, decide_hand
from napari_ttm.matching.decision.error_rate import Decision
from napari_ttm.matching.decision.hand import check_hand
from napari_ttm.matching.decision.places import Places, Rules
from napari_ttm.matching.decision.selection import above_all, exclude
from napari_ttm.matching.poses import MIRROR, TEMPLATE, Poses
from napari_ttm.matching.result import HandCheck

LOOK_ALIKE = "look-alike"
"""The reason for which one is set aside."""
_UNDETECTED = (
    "Warning: this particle cannot be told from the background here, so no picks are "
    "suggested. It may be absent or too faint; check the template, its hand and both voxel "
    "sizes."
)
_HOMOLOGUE = (
    "The error rate takes the kind of object that fits best for the particle. If only a "
    "homologue is present, the match cannot tell."
)
_NO_ERROR_RATE = {
    "few places": "too few places were found; the threshold is a rough one",
    "sphere": "a sphere has no fair decoy; the threshold is a rough one",
    "poor fit": "the decoy wins many places above the threshold. Either the template fits only "
    "loosely, so that angles may be wrong and a second round should help, or other particles "
    "resemble it; look at the groups",
    "no lead": "the decoy cannot vouch for the places that stand out",
}
_UNEXPLAINED = (
    "Warning: about {} places stand apart from the background, above a score of {:.3f}, but "
    "the template fits them no better than its decoy. They may be a distant homologue, "
    "or another particle of its size; look at them."
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """The template's N poses, best first, with (N,) `rows` in the input, `fdr` and `set_aside`.

    See `MatchResult` for the rest.

    Attributes
    ----------
    too_faint : how many particles are expected under the threshold; None if that is unknown.
    places, decision : the table of places, and what was decided on its rows.
    place_of : (N,) each pose's row in it; −1 for a pose on an artefact, or lost to a rival.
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
    too_faint: float | None
    places: Places
    decision: Decision
    place_of: np.ndarray

    def particles(self, exclusion: float) -> Poses:
        """The poses that are suggested, `exclusion` voxels apart."""
        poses = self.poses[(self.set_aside == "") & (self.poses.scores >= self.threshold)]
        return poses[exclude(poses.centres, exclusion)]


def judge(poses: Poses, rules: Rules, taken: np.ndarray | None = None) -> Verdict:
    """Judge poses that are best first. `taken` (N,) names any other cause to set one aside."""
    taken = np.full(len(poses), "") if taken is None else taken
    same, mirrored = (decide_hand(poses, r, rules, taken == "") for r in (TEMPLATE, MIRROR))
    poses, decision = same.poses, same.decision
    reasons = np.where(same.clean | (taken != ""), taken, np.array(REASONS)[poses.artefacts])
    rows = np.flatnonzero(poses.roles == TEMPLATE)
    rows = rows[np.argsort(-poses.scores[rows], kind="stable")]
    own, reasons = poses[rows], reasons[rows]
    place_of = np.where(reasons == "", _place_of(own, same, rules.exclusion), -1)
    reasons = np.where(np.append(decision.look_alike, False)[place_of], LOOK_ALIKE, reasons)

    listed = np.flatnonzero(~same.places.is_decoy)
    scores = poses.scores[same.rows]
    fdr = np.full(len(own), np.nan)
    if len(listed):
        below = np.searchsorted(-scores[listed], -own.scores)
        fdr = decision.fdr[np.minimum(below, len(listed) - 1)]
    detected = bool(decision.kept.any())
    threshold = float(np.tanh(decision.threshold * rules.deviation))
    # Scores of 1 have no finite z, and may tie.
    threshold = (
        min(threshold, scores[decision.kept].min()) if detected else above_all(scores[listed])
    )
    notes = decision_notes(decision, scores)
    notes += _count_set_aside(own, reasons, threshold, rules.exclusion)
    return Verdict(
        own, rows, fdr, reasons, float(threshold), np.tanh(decision.false_z * rules.deviation),
        detected, check_hand(same, mirrored, rules), notes, decision.too_faint, same.places,
        decision, place_of,
    )  # fmt: skip


def decision_notes(decision: Decision, scores: np.ndarray) -> list[str]:
    """Sentences for the user; `scores` (N,) are those of the table's rows."""
    count, unexplained = decision.kept.sum(), decision.unexplained
    notes = [] if count else [_UNDETECTED]
    if unexplained.any() and not count:
        notes.append(_UNEXPLAINED.format(unexplained.sum(), scores[unexplained].min()))
    if decision.doubt:
        opening = "Warning: no" if decision.doubt == "poor fit" else "No"
        notes.append(
            f"{opening} error rate can be estimated, as {_NO_ERROR_RATE[decision.doubt]}."
        )
    elif count:
        notes.append(_HOMOLOGUE)
    return notes


def _place_of(own: Poses, decided: Decided, exclusion: float) -> np.ndarray:
    """(N,) the table's row of the best of the template's places near each pose, or −1."""
    centres = decided.poses.centres[decided.rows[~decided.places.is_decoy]]
    pairs = KDTree(own.centres).sparse_distance_matrix(
        KDTree(centres), np.nextafter(exclusion, 0), output_type="ndarray"
    )
    rows = np.full(len(own), len(centres))
    np.minimum.at(rows, pairs["i"], pairs["j"])
    return np.where(rows < len(centres), rows, -1)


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
