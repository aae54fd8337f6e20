"""The stage as the driver calls it: from a search's result to one of whole assemblies."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.assemblies.assembly import Assembly
from napari_ttm.matching.assemblies.growth import grow_all
from napari_ttm.matching.assemblies.matcher import Matcher, Search
from napari_ttm.matching.assemblies.notes import DOUBTED, describe
from napari_ttm.matching.assemblies.repeat import USUAL_SPACING, Repeat
from napari_ttm.matching.assemblies.significance import are_real, error_rates, expected_false
from napari_ttm.matching.decision.selection import above_all, select
from napari_ttm.matching.membranes.surface import Surface
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks, concatenate
from napari_ttm.settings import Settings

_BESIDE_MEMBRANE = 150.0  # Å; a coat lies this near its membrane's middle
_OFF_MEMBRANES = "not on the membranes"


def assemble(
    lone: MatchResult,
    poses: Poses,
    repeat: Repeat,
    search: Search,
    surface: Surface | None,
    taken: int,
) -> MatchResult:
    """Replace the candidates of `lone` by the repeats of filaments or lattices.

    `lone` has no notes on its own decision. `poses` are those of the template and its
    decoy, in the file's voxels. With a `surface`, only assemblies beside it are kept.
    They are numbered after the `taken` of other templates.
    Scores remain those of the whole template at each pose. What the neighbours decide is
    which repeats are picks, and which are set aside.
    """
    if len(lone.candidates) == 0:
        notes = describe(repeat, lone.candidates, None)
        return replace(lone, notes=(*lone.notes, *notes), complete=True, repeat=repeat)
    matchers, spacing = search.matchers(repeat), lone.settings.spacing
    seeds = search.seeds(matchers, poses)
    found = grow_all(matchers, seeds, spacing)
    rates = expected_false(found, repeat.kind)
    real = are_real(found, rates, repeat.kind)
    kept, doubted, false_chances = [], [], []
    for row in sorted(range(len(found)), key=lambda row: -found[row].strength):
        if not found[row].decoy:
            picks, chances = _picks(found[row], matchers[0], search, lone)
            reason = _other_reason(picks, lone, surface) if real[row] else DOUBTED
            if reason and len(picks) > 1:
                doubted.append(_labelled(picks, set_aside=reason, fdr=min(rates[row], 1.0)))
            elif len(picks) and not reason:
                kept.append(picks)
                false_chances.append(1 - chances * (1 - rates[row]))
    numbered = [
        _labelled(own, assembly=n) for n, own in enumerate([*kept, *doubted], start=taken + 1)
    ]
    picks = concatenate([lone.candidates[:0], *numbered[: len(kept)]])
    fdr, false_scores = error_rates(picks.scores, np.concatenate([[], *false_chances]))
    candidates = concatenate([replace(picks, fdr=fdr), *numbered[len(kept) :]])
    candidates = concatenate([candidates, _strays(lone, candidates)]).best_first()
    step = spacing or matchers[0].stride * matchers[0].tiles.voxel_size
    step = step if repeat.kind == "filament" else repeat.distance
    return replace(
        lone,
        candidates=candidates,
        suggested_threshold=(
            float(picks.scores.min()) - 0.001 if kept else above_all(candidates.scores)
        ),
        exclusion_distance=min(step, USUAL_SPACING) / 2,
        notes=(*lone.notes, *describe(repeat, candidates, spacing)),
        complete=True,
        decoy_scores=false_scores,
        detected=bool(kept),
        repeat=repeat,
    )


def _labelled(picks: Picks, **values: str | float) -> Picks:
    """The picks with one value in each of these columns."""
    columns: dict = {name: np.full(len(picks), value) for name, value in values.items()}
    return replace(picks, **columns)


def _picks(
    assembly: Assembly, matcher: Matcher, search: Search, lone: MatchResult
) -> tuple[Picks, np.ndarray]:
    """The repeats that lie in the search's area, and the (N,) chance that each is there."""
    picks = search.to_picks(matcher, assembly.frames)
    picks = _labelled(
        picks, kinds=lone.candidates.kinds[0], flip_chance=assembly.reversed_chance
    )
    if matcher.repeat.kind == "filament":
        steps = np.linalg.norm(np.diff(assembly.centres, axis=0), axis=1)
        picks = replace(picks, track=np.r_[0, np.cumsum(steps)] * matcher.tiles.voxel_size)
    inside = search.in_area(assembly.centres)
    return picks[inside], assembly.chances[inside]


def _other_reason(picks: Picks, lone: MatchResult, surface: Surface | None) -> str:
    """Why a real assembly is not wanted: it is off the membranes, or another template's."""
    if len(picks) == 0:
        return ""
    voxel_size = picks.voxel_size or 1.0
    if surface is not None:
        settings = lone.settings
        reach = abs(settings.membrane_offset) + settings.membrane_reach + _BESIDE_MEMBRANE
        if np.median(KDTree(surface.points).query(picks.positions * voxel_size)[0]) > reach:
            return _OFF_MEMBRANES
    found = lone.candidates
    near = KDTree(picks.positions).query(found.positions)[0] * voxel_size < USUAL_SPACING
    found = found[near & (found.scores >= np.median(picks.scores))]
    lost = found.set_aside[(found.runner_up != "") & (found.set_aside != "")]
    return Counter(lost.tolist()).most_common(1)[0][0] if 2 * len(lost) > len(found) else ""


def _strays(lone: MatchResult, members: Picks) -> Picks:
    """The picks of the lone search that are part of no assembly, set aside."""
    picks = select(lone, Settings())
    away = KDTree(members.positions).query(picks.positions)[0] * (picks.voxel_size or 1.0)
    return _labelled(picks[away > lone.exclusion_distance], set_aside=DOUBTED, fdr=1.0)
