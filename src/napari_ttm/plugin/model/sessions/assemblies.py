"""Whole filaments and lattices of a session: their rows, and decisions on all of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.curation import PLACED, REJECTED
from napari_ttm.picks import UNSURE_POLARITY, Picks, concatenate
from napari_ttm.plugin.model.messages import counted
from napari_ttm.plugin.model.sessions.open_session import OpenSession


def numbers(session: OpenSession) -> list[int]:
    """Of the assemblies in the table, in order."""
    assembly = session.curation.table.assembly
    return np.unique(assembly[assembly > 0]).tolist() if session.result.repeat else []


def rows_of(session: OpenSession, number: int) -> np.ndarray:
    """The rows of the table that belong to an assembly."""
    return np.flatnonzero(session.curation.table.assembly == number)


def middle_row(session: OpenSession, number: int) -> int:
    """The row nearest to an assembly's centre."""
    rows = rows_of(session, number)
    positions = session.curation.table.positions[rows]
    return int(rows[np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin()])


def describe(session: OpenSession, number: int) -> str:
    """One line, such as "Filament 2: 28 picks, polarity unsure"."""
    curation, rows, repeat = session.curation, rows_of(session, number), session.result.repeat
    assert repeat is not None
    count = int(curation.accepted[rows].sum())
    state = counted(count, "pick")
    if count == 0 and np.all(curation.verdicts[rows] == REJECTED):
        state = f"{len(rows)} rejected"
    elif count == 0 and np.all(curation.table.set_aside[rows] != ""):
        state = f"{len(rows)} set aside"
    elif np.any(curation.table.flip_chance[rows] > UNSURE_POLARITY):
        state += ", polarity unsure" if repeat.kind == "filament" else ", side unsure"
    return f"{repeat.kind.capitalize()} {number}: {state}"


def judge(session: OpenSession, number: int, verdict: int) -> None:
    """Accept or reject all of an assembly, as one step."""
    session.decide(session.curation.table[rows_of(session, number)], verdict)


def flip(session: OpenSession, number: int) -> None:
    """Reverse a filament's polarity, or turn a lattice inside out, as one step.

    Its picks become the user's own, so they outlive a new match. Its candidates turn too,
    so that no later verdict or limit brings back the old polarity.
    """
    result, curation, rows = session.result, session.curation, rows_of(session, number)
    assert result.repeat is not None
    repeat, length = result.repeat, curation.table.track[rows].max()

    def flipped(picks: Picks) -> Picks:
        return replace(repeat.flipped(picks), track=length - picks.track)

    own = result.candidates.assembly == number
    turned = concatenate([result.candidates[~own], flipped(result.candidates[own])])
    standing = rows[curation.accepted[rows]]
    old = curation.table[standing if len(standing) else rows]
    session.take_result(replace(result, candidates=turned.best_first()))
    # A flip may shift a pick along the axis, and the place that it left is in no assembly.
    left = replace(old, assembly=np.zeros(len(old), dtype=int))
    verdict = PLACED if len(standing) else REJECTED
    session.decide(flipped(old), verdict, left, on_undo=lambda: session.take_result(result))
