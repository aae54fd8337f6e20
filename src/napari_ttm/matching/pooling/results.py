"""A tomogram's result under the decision of its data set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.decision.places import z_scores
from napari_ttm.matching.decision.selection import above_all, expected_false, select
from napari_ttm.matching.decision.verdict import LOOK_ALIKE, decision_notes
from napari_ttm.matching.full.completeness import completeness_notes
from napari_ttm.matching.pooling.decision import PooledDecision, Share
from napari_ttm.matching.pooling.evidence import places_in
from napari_ttm.matching.pooling.groups import Groups, Members
from napari_ttm.matching.result import Evidence, MatchResult
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings

_INCOMPLETE = "Warning: the search finds only"


def redecided(
    result: MatchResult,
    evidence: Evidence,
    share: Share,
    groups: np.ndarray,
    notes: Sequence[str],
    pooled: int,
) -> MatchResult:
    """With `groups` for the rows of its table, and the decision's `notes`.

    `pooled` counts the tomograms that were decided on together.
    """
    found, places, rows = result.candidates, places_in(evidence), evidence.place_of
    deviation, own = evidence.deviation / share.scale, ~places.is_decoy
    fdr, false_chances = np.full((2, len(found)), np.nan)
    if own.any():
        below = np.searchsorted(-places.z[own], -z_scores(found.scores, evidence.deviation))
        below = np.minimum(below, own.sum() - 1)
        fdr = share.fdr[below]
        false_chances = np.where(np.isnan(fdr), np.nan, 1 - share.chances[below])
    alike = np.where(np.append(share.look_alike, False)[rows], LOOK_ALIKE, "")
    candidates = replace(
        found,
        fdr=fdr,
        set_aside=np.where(rows < 0, found.set_aside, alike),
        groups=np.append(groups, 0)[rows],
    )
    detected = bool(np.isfinite(share.threshold))
    threshold = above_all(found.scores[rows >= 0])
    if detected:  # scores of 1 have no finite z, and may tie
        kept = np.tanh(places.z[share.kept] * evidence.deviation)
        threshold = float(kept.min(initial=np.tanh(share.threshold * deviation)))
    outdated = {*evidence.notes, *completeness_notes(None, result.too_faint)}
    others = [note for note in result.notes if note not in outdated]
    if pooled and threshold > evidence.ceiling and not result.detected:
        # Without picks of its own, its copies were planted just over the noise.
        others = [note.replace(_INCOMPLETE, "The search finds at least") for note in others]
    return replace(
        result,
        candidates=candidates,
        suggested_threshold=threshold,
        detected=detected,
        decoy_scores=np.tanh(share.false_z * deviation),
        too_faint=None,
        notes=(*others, *notes),
        evidence=replace(
            evidence,
            notes=tuple(notes),
            pooled=pooled,
            scale=share.scale,
            false_chances=false_chances[: None if pooled else 0],
        ),
    )


def decided_alone(result: MatchResult) -> MatchResult:
    """A pooled result, with the picks that its match gave."""
    if not (evidence := result.evidence) or not evidence.pooled:
        return result
    decision = PooledDecision([evidence], [False])
    share = decision.share(0)
    members = Members.of(result, evidence, share)
    groups = Groups({0: members}).of(0, members)
    notes = decision_notes(decision.whole, decision.scores)
    alone = redecided(result, evidence, share, groups, notes, 0)
    too_faint = decision.whole.too_faint
    notes = [*alone.notes, *completeness_notes(None, too_faint)]
    return replace(alone, too_faint=too_faint, notes=tuple(notes))


def without_shared_places(results: Mapping[str, MatchResult]) -> dict[str, MatchResult]:
    """One tomogram's pooled results, by kind. Where two pick one place, the likelier keeps it.

    Templates compete during the match, but only with the picks that they have there.
    """
    pooled = {
        kind: r.evidence for kind, r in results.items() if r.evidence and r.evidence.pooled
    }
    changed = dict(results)
    if len(pooled) < 2:
        return changed
    picks = {kind: select(results[kind], Settings()) for kind in pooled}
    for kind, rival in permutations(pooled, 2):
        found, theirs = changed[kind].candidates, picks[rival]
        if not (len(theirs) and f"the template {rival}" in results[kind].aids):
            continue  # they were not matched together
        reach = min(results[k].exclusion_distance for k in (kind, rival)) / (
            found.voxel_size or 1
        )
        distances, nearest = KDTree(theirs.positions).query(found.positions)
        own_z, their_z = (
            z_scores(scores, pooled[k].deviation / pooled[k].scale)
            for k, scores in ((kind, found.scores), (rival, theirs.scores[nearest]))
        )
        lost = (distances < reach / 2) & (their_z > own_z) & (found.set_aside == "")
        reasons = np.where(lost, f"{rival} fits better", found.set_aside)
        changed[kind] = replace(changed[kind], candidates=replace(found, set_aside=reasons))
    return changed


def false_among(picks: Picks, result: MatchResult) -> float | None:
    """How many of a result's picks are expected to be false, if that can be told.

    After pooling, their error rates are those of the whole data set's list.
    """
    evidence, scores = result.evidence, result.candidates.scores
    if not (evidence and len(evidence.false_chances) == len(scores) > 0 and len(picks)):
        return expected_false(picks)
    rows = np.minimum(np.searchsorted(-scores, -picks.scores), len(scores) - 1)
    count = float(evidence.false_chances[rows].sum())
    return None if np.isnan(count) else count
