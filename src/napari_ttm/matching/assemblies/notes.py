"""What the user is told of the assemblies."""

from __future__ import annotations

import numpy as np

from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.picks import UNSURE_POLARITY, Picks

DOUBTED = "too few neighbours agree"
"""Why a repeat is set aside."""
_LISTED = 12
_WORTH_A_LOOK = 0.5  # false assemblies that are expected to be as strong
_UNSURE = {
    "filament": "Warning: the polarity of {} is not certain. RELION's files leave it open, "
    "and the plugin can flip a whole filament.",
    "lattice": "Warning: the template fits {} nearly as well inside out, or a layer further; "
    "look at the arrows. The plugin can flip a whole lattice.",
}


def describe(repeat: Repeat, candidates: Picks, spacing: float | None) -> list[str]:
    """Sentences for `MatchResult.notes`."""
    notes = [f"{repeat} Set assembly to none to match it as a lone particle."]
    aside = candidates.set_aside != ""
    picks, kind = candidates[~aside], repeat.kind
    count = len(np.unique(picks.assembly))
    if count == 0:
        notes.append(
            f"Warning: no {kind} can be told from the background here, so no picks are "
            "suggested. It may be absent or too faint; check the template, its hand and both "
            "voxel sizes."
        )
    else:
        notes.append(f"Found {count} {kind}{'s' * (count > 1)}, with {len(picks)} picks.")
    if count and kind == "filament":
        notes += _filament_notes(repeat, spacing)
    if unsure := _listed(kind, picks[picks.flip_chance > UNSURE_POLARITY]):
        notes.append(_UNSURE[kind].format(unsure))
    likely = (candidates.set_aside == DOUBTED) & (candidates.fdr < _WORTH_A_LOOK)
    if faint := _listed(kind, candidates[likely]):
        notes.append(
            f"Warning: {faint} may be real, but too faint to be sure of. The plugin lists what "
            "is set aside, and can accept it whole."
        )
    reasons, counts = np.unique(candidates.set_aside[aside], return_counts=True)
    if len(reasons):
        listed = ", ".join(f"{n} ({reason})" for reason, n in zip(reasons, counts, strict=True))
        notes.append(f"Set aside among the candidates: {listed}.")
    return notes


def _listed(kind: str, picks: Picks) -> str:
    """Such as "filaments 2, 5"; empty without picks."""
    numbers = np.unique(picks.assembly).tolist()
    listed = ", ".join(map(str, numbers[:_LISTED])) + " and more" * (len(numbers) > _LISTED)
    return listed and f"{kind}{'s' * (len(numbers) > 1)} {listed}"


def _filament_notes(repeat: Repeat, spacing: float | None) -> list[str]:
    rises = repeat.rises_between_picks(spacing)
    if rises is not None:
        notes = [f"Picks lie {rises * repeat.distance:.1f} Å apart along each filament."]
    else:
        notes = [f"Picks lie {spacing:g} Å apart along each filament."]
        if not repeat.smooth:
            notes.append(
                "That is no multiple of the rise, so a pick may lie "
                f"{repeat.distance / 2:.0f} Å along the axis from the repeat whose turn it has."
            )
    if not repeat.is_upright:
        notes.append(
            "Warning: the filament's axis is not the template's z through the middle of its "
            "box. The poses are those of the template as it is; for helical refinement, align "
            "it first and match again."
        )
    return notes
