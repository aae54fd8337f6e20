"""The table of places that a result keeps, and what stands in for it in older results."""

from __future__ import annotations

import numpy as np

from napari_ttm.matching.decision.places import Places, Rules, z_scores
from napari_ttm.matching.decision.residuals import FEATURES
from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.decision.verdict import Verdict
from napari_ttm.matching.poses import MIRROR
from napari_ttm.matching.result import Evidence, MatchResult

_BEST_DECOYS = 8  # of a tomogram; pooling suggests no place that scores under all of them
_TYPICAL_Z, _TYPICAL_CEILING = 6.0, 7.0  # of those decoys, and of `Rules.ceiling`
_OLD_NOTES = (
    "Warning: this particle cannot",
    "Warning: about",
    "No error rate",
    "Set aside among",
)
"""How the sentences of the decision begin in release 0.2.0."""


def evidence_of(verdict: Verdict, rows: np.ndarray, rules: Rules, volume: float) -> Evidence:
    """For the candidates that are these `rows` of the verdict's poses, from `volume` Å³."""
    places, decision = verdict.places, verdict.decision
    decoys = np.sort(places.z[places.is_decoy & places.won])[-_BEST_DECOYS:]
    notable = decision.kept | decision.look_alike | decision.unexplained
    notable |= ~places.is_decoy & (places.z >= decoys.min(initial=np.inf))
    patterns = np.zeros((np.flatnonzero(notable).max(initial=-1) + 1, FEATURES), np.float16)
    # The poses are best first, so the first at each place is the one that was decided on.
    for place, first in zip(*np.unique(verdict.place_of, return_index=True), strict=True):
        if 0 <= place < len(patterns) and verdict.poses.features[first] is not None:
            patterns[place] = verdict.poses.features[first]
    return Evidence(
        np.column_stack(list(vars(places).values())).astype(float),
        verdict.place_of[rows].astype(np.int32),
        patterns,
        float(rules.deviation), float(rules.ceiling), bool(rules.round), rules.decoy, volume,
        tuple(verdict.notes),
    )  # fmt: skip


def places_in(evidence: Evidence) -> Places:
    """The table, in the tomogram's own z."""
    z, rival_z, is_decoy, mirror_z, residuals = evidence.places.T
    return Places(z, rival_z, is_decoy > 0, mirror_z, residuals)


def evidence_in(result: MatchResult) -> Evidence | None:
    """None for a result that cannot be pooled: it has no decoys, or made its own decision."""
    if not result.complete or result.repeat is not None:
        return None
    if result.evidence and len(result.evidence.place_of) == len(result.candidates):
        return result.evidence
    return _from_decoy_scores(result) if len(result.decoy_scores) else None


def _from_decoy_scores(result: MatchResult) -> Evidence | None:
    """Release 0.2.0 kept only the scores of the decoy's wins and of the target's losses.

    The noise's deviation is taken from the best of those, and there are no residuals.
    """
    found = result.candidates
    size = found.voxel_size or 1.0
    usable = np.flatnonzero(found.set_aside == "")
    own = usable[exclude(found.positions[usable], result.exclusion_distance / size)]
    scores = found.scores[own]
    wins = result.decoy_scores[~np.isin(result.decoy_scores, scores)]
    if len(wins) == 0 or wins[0] <= 0:
        return None
    deviation = float(z_scores(np.median(wins[:_BEST_DECOYS]), _TYPICAL_Z))
    z = z_scores(np.concatenate([scores, wins]), deviation)
    is_decoy = np.arange(len(z)) >= len(own)
    lost = np.pad(np.isin(scores, result.decoy_scores), (0, len(wins)))
    # A candidate that is no place of its own goes with the next better one.
    place_of = np.searchsorted(own, np.arange(len(found)), side="right") - 1
    return Evidence(
        np.column_stack([z, z * lost, is_decoy, 0 * z, np.full(len(z), np.nan)]),
        np.where(found.set_aside == "", place_of, -1).astype(np.int32),
        np.empty((0, FEATURES), np.float16),
        deviation, float(np.tanh(_TYPICAL_CEILING * deviation)), False, MIRROR,
        float(np.prod(found.tomogram_shape or 1)) * size**3,
        tuple(note for note in result.notes if note.startswith(_OLD_NOTES)),
    )  # fmt: skip
