"""Motive lists: STOPGAP's STAR and TOM's EM. Both count voxels from 1."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.picks import assemblies, listing
from napari_ttm.io.picks.listing import Extras, Listing
from napari_ttm.io.star import star_block
from napari_ttm.io.text import MAX_ROWS, Table
from napari_ttm.io.volumes import em
from napari_ttm.picks import Picks, concatenate

_MOTL_COLUMNS = {
    "tomo_num": 4, "object": 5, "subtomo_num": 3,
    "orig_x": 7, "orig_y": 8, "orig_z": 9, "score": 0,
    "x_shift": 10, "y_shift": 11, "z_shift": 12,
    "phi": 16, "psi": 17, "the": 18, "class": 19,
}  # fmt: skip
_WHOLE = ("tomo_num", "object", "subtomo_num", "class")
_WIDTH = 20


def from_star(table: Table) -> Listing:
    """The rows of a stopgap_motivelist block."""
    motl = np.zeros((len(table.rows), _WIDTH))
    motl[:, list(_MOTL_COLUMNS.values())] = table.numbers(*_MOTL_COLUMNS)
    return _from_motl(table.path, motl)


def read_em(path: Path) -> Listing:
    """A TOM or AV3 motive list."""
    data, _ = em.read(path)
    if data.shape[::2] != (1, _WIDTH) or data.shape[1] > MAX_ROWS:
        raise InputError(
            f"{path.name} is not a motive list of 20 values a particle; choose one."
        )
    with np.errstate(invalid="ignore"):
        motl = np.array(data[0], dtype=float)
    bad = np.flatnonzero(~np.isfinite(motl[:, [4, *range(7, 13), 16, 17, 18]]).all(axis=1))
    if len(bad):
        raise InputError(f"{path.name}: particle {bad[0] + 1} has no valid pose; remove it.")
    return _from_motl(path, motl)


def _from_motl(path: Path, motl: np.ndarray) -> Listing:
    return Listing(
        motl[:, 7:10] + motl[:, 10:13] - 1,
        None,
        listing.from_euler(path, "zxz", motl[:, [16, 18, 17]]),
        motl[:, 0],
        listing.numbered_names(motl[:, 4]),
        kinds=listing.numbered_names(np.nan_to_num(motl[:, 19])),
        # Lone particles are all object 1.
        assembly=None if np.all(motl[:, 5] == 1) else assemblies.whole(motl[:, 5]),
    )


def _to_motl(lists: Sequence[Picks], extras: Extras) -> np.ndarray:
    picks = concatenate(lists)
    motl = np.zeros((len(picks), _WIDTH))
    motl[:, 0] = np.nan_to_num(picks.scores)
    motl[:, 3] = np.arange(1, len(picks) + 1)
    motl[:, 4] = listing.tomogram_numbers(lists)
    motl[:, 5] = assemblies.numbers(lists) if picks.assembly.any() else 1
    motl[:, 19] = listing.class_numbers(lists, extras)
    # Boxes are cut at whole voxels, so the fraction goes into the shift.
    motl[:, 7:10] = picks.positions.round() + 1
    motl[:, 10:13] = picks.positions - picks.positions.round()
    motl[:, [16, 18, 17]] = listing.euler_angles(picks.rotations, "zxz")
    return motl


def write_star(lists: Sequence[Picks], extras: Extras) -> str:
    """Half sets alternate, but keep assemblies whole."""
    motl = _to_motl(lists, extras)
    columns: dict[str, Sequence[object] | np.ndarray] = {"motl_idx": range(1, len(motl) + 1)}
    for label, index in _MOTL_COLUMNS.items():
        columns[label] = motl[:, index].astype(int if label in _WHOLE else float)
        if label == "subtomo_num":
            columns["halfset"] = ["AB"[half] for half in assemblies.half_sets(lists)]
    return star_block("stopgap_motivelist", columns, numbered=False)


def write_em(lists: Sequence[Picks], extras: Extras) -> bytes:
    """20 values a particle."""
    motl = _to_motl(lists, extras)[None]
    return em.header(motl.shape) + motl.astype("<f4").tobytes()
