"""Filaments and lattices in other programs' columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from zlib import crc32

import numpy as np

from napari_ttm.io.text import Table
from napari_ttm.picks import UNSURE_POLARITY, Picks, concatenate

_TUBE, _TRACK = "rlnHelicalTubeID", "rlnHelicalTrackLengthAngst"
_FLIP = "rlnAnglePsiFlipRatio"
_EITHER_POLARITY = 0.5  # RELION then tries both; at 0 it keeps the one that it is given


def numbers(lists: Sequence[Picks], lone: bool = False) -> np.ndarray:
    """(N,) each pick's assembly, numbered once in its tomogram even among several kinds.

    With `lone`, a pick that is in none gets a number of its own, and else 0.
    """
    columns = []
    for picks in lists:
        own, highest = picks.assembly.copy(), 0
        for kind in dict.fromkeys(picks.kinds.tolist()):
            rows = (picks.kinds == kind) & (picks.assembly > 0)
            if np.isin(own[rows], own[~rows]).any():
                own[rows] += highest
            highest = max(highest, own[rows].max(initial=0))
        if lone:
            own[own == 0] = highest + 1 + np.arange(np.sum(own == 0))
        columns.append(own)
    return np.concatenate(columns)


def half_sets(lists: Sequence[Picks]) -> np.ndarray:
    """(N,) 0 or 1, as evenly as whole assemblies allow; lone picks alternate.

    Neighbours share density, and would make two halves agree by their noise. Only a
    lattice that is all there is gets split.
    """
    picks = concatenate(lists)
    tomograms = np.repeat(np.arange(len(lists)), [len(own) for own in lists])
    keys = np.column_stack([tomograms, numbers(lists, lone=True)])
    _, units, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    if not picks.assembly.any() or (len(sizes) == 1 and np.isnan(picks.track).all()):
        return np.arange(len(picks)) % 2
    halves, totals = np.zeros(len(sizes), dtype=int), np.zeros(2)
    for unit in np.argsort(-sizes, kind="stable"):
        halves[unit] = totals.argmin()
        totals[halves[unit]] += sizes[unit]
    # Files of single tomograms are often joined later, so not all begin with the same half.
    first = crc32(lists[0].tomogram_name.encode(errors="replace")) % 2
    return halves[units.ravel()] ^ first


def relion_columns(lists: Sequence[Picks], angles: np.ndarray) -> dict[str, np.ndarray]:
    """What helical refinement needs beside (N, 3) rot, tilt and psi; a lattice has a number.

    See `updatePriorsForHelicalReconstruction` in RELION's helix.cpp. It refuses a tube
    that lies in both half sets, or has one track length twice.
    """
    picks = concatenate(lists)
    if np.isnan(picks.track).all():
        return {_TUBE: numbers(lists)} if picks.assembly.any() else {}
    return {
        _TUBE: numbers(lists, lone=True),
        _TRACK: np.concatenate([_tracks(own) for own in lists]),
        "rlnAngleTiltPrior": angles[:, 1],
        "rlnAnglePsiPrior": angles[:, 2],
        _FLIP: np.where(picks.flip_chance <= UNSURE_POLARITY, 0.0, _EITHER_POLARITY),
        "rlnRandomSubset": half_sets(lists) + 1,
    }


def _tracks(picks: Picks) -> np.ndarray:
    """(N,) Å; picks that are on no filament are merely counted."""
    return np.where(np.isnan(picks.track), np.cumsum(np.isnan(picks.track)) - 1, picks.track)


def from_relion(table: Table) -> dict[str, Any]:
    """The fields of a `Listing` that a table of particles has."""
    labels = {"assembly": _TUBE, "track": _TRACK, "flip_chance": _FLIP}
    found = {
        name: table.numbers(label, optional=True)[:, 0]
        for name, label in labels.items()
        if table.has(_TUBE, label)
    }
    return found | {name: whole(found[name]) for name in found.keys() & {"assembly"}}


def whole(values: np.ndarray) -> np.ndarray:
    """(N,) a file's numbers as those of assemblies, with 0 for what cannot be one."""
    return np.where((values > 0) & (values < 2**31), values, 0).astype(int)
