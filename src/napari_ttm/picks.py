"""Oriented particle positions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.volume import Shape

_LEFT_OUT: Any = None
_BLANKS: dict[str, Any] = {
    "fdr": np.nan,
    "kinds": "",
    "set_aside": "",
    "runner_up": "",
    "groups": 0,
    "assembly": 0,
    "track": np.nan,
    "flip_chance": np.nan,
}
COLUMNS = ("positions", "scores", *_BLANKS)
"""The attributes that are arrays with a row for each pick."""
UNSURE_POLARITY = 0.01
"""The `flip_chance` above which a filament's polarity is left open."""


@dataclass(frozen=True, eq=False)
class Picks:
    """Particles of one tomogram, posed as x_tomogram = R (x_template − c) + p.

    c is voxel n // 2 of the user's template file, and vectors are xyz.

    Attributes
    ----------
    positions : (N, 3) p, in 0-based xyz voxels of the tomogram.
    rotations : N rotations R.
    scores : (N,) local normalised cross-correlation; NaN where a file gave none.
    voxel_size : of the tomogram, Å; None when unknown.
    tomogram_shape : zyx voxels; None when unknown.
    tomogram_name : what other programs call the tomogram.
    oriented : False when the source had positions only; rotations are then identities.
    fdr : (N,) estimated share of false picks among those that score as high or higher;
        NaN where there is no estimate.
    kinds : (N,) str; the template's name, where several were matched, and else "".
    set_aside : (N,) str; why a candidate is no pick whatever its score, and else "".
    runner_up : (N,) str; the other template that best explains the same density, or "".
    groups : (N,) int; the group of picks that look alike, from 1, and 0 where none.
    assembly : (N,) int; the filament or connected lattice, numbered from 1 in each
        tomogram, and 0 where none.
    track : (N,) Å along a filament, rising with its polarity; NaN for other picks.
    flip_chance : (N,) that a pick's filament has the opposite polarity; NaN likewise.

    The last eight may be left out, and are then filled with NaN, "" or 0. So are those
    whose length is not N, so that `dataclasses.replace` can still change the rows.
    """

    positions: np.ndarray
    rotations: Rotation
    scores: np.ndarray
    voxel_size: float | None = None
    tomogram_shape: Shape | None = None
    tomogram_name: str = ""
    oriented: bool = True
    fdr: np.ndarray = _LEFT_OUT
    kinds: np.ndarray = _LEFT_OUT
    set_aside: np.ndarray = _LEFT_OUT
    runner_up: np.ndarray = _LEFT_OUT
    groups: np.ndarray = _LEFT_OUT
    assembly: np.ndarray = _LEFT_OUT
    track: np.ndarray = _LEFT_OUT
    flip_chance: np.ndarray = _LEFT_OUT

    def __post_init__(self) -> None:
        positions = np.asarray(self.positions, dtype=np.float64)
        scores = np.asarray(self.scores, dtype=np.float64)
        count = -1 if self.rotations.single else len(self.rotations)
        if positions.shape != (count, 3) or scores.shape != (count,):
            raise InputError(
                "Picks need (N, 3) positions, a stack of N rotations and N scores."
            )
        object.__setattr__(self, "positions", positions)
        object.__setattr__(self, "scores", scores)
        for name, blank in _BLANKS.items():
            column = _column(getattr(self, name), blank, count)
            if column.shape != (count,):
                raise InputError(f"Picks need one value of {name} for each of {count} rows.")
            object.__setattr__(self, name, column)

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, index: slice | np.ndarray | list[int]) -> Picks:
        """The picks at a slice, an index array or a boolean mask."""
        return replace(
            self,
            rotations=Rotation.from_quat(self.rotations.as_quat()[index]),
            **{name: getattr(self, name)[index] for name in COLUMNS},
        )

    def best_first(self) -> Picks:
        """The same picks by falling score; ties keep their order."""
        return self[np.argsort(-self.scores, kind="stable")]


def _column(values: Any, blank: float | str, count: int) -> np.ndarray:
    """One of another length is what `dataclasses.replace` leaves of other rows."""
    column = np.asarray(blank if values is None else values, dtype=type(blank))
    if column.ndim == 0:
        return np.full(count, column)
    return column if len(column) == count else np.full(count, blank)


def no_picks() -> Picks:
    """An empty list of picks."""
    return Picks(np.empty((0, 3)), Rotation.from_quat(np.empty((0, 4))), np.empty(0))


def concatenate(parts: Sequence[Picks]) -> Picks:
    """Join picks of one tomogram, which the first part describes."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS
    }
    quaternions = np.concatenate([part.rotations.as_quat() for part in parts])
    return replace(parts[0], rotations=Rotation.from_quat(quaternions), **columns)
