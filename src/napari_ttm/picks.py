"""Oriented particle positions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.volume import Shape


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
    """

    positions: np.ndarray
    rotations: Rotation
    scores: np.ndarray
    voxel_size: float | None = None
    tomogram_shape: Shape | None = None
    tomogram_name: str = ""
    oriented: bool = True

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

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, index: slice | np.ndarray | list[int]) -> Picks:
        """The picks at a slice, an index array or a boolean mask."""
        return replace(
            self,
            positions=self.positions[index],
            rotations=Rotation.from_quat(self.rotations.as_quat()[index]),
            scores=self.scores[index],
        )

    def best_first(self) -> Picks:
        """The same picks by falling score; ties keep their order."""
        return self[np.argsort(-self.scores, kind="stable")]


def no_picks() -> Picks:
    """An empty list of picks."""
    return Picks(np.empty((0, 3)), Rotation.from_quat(np.empty((0, 4))), np.empty(0))


def concatenate(parts: Sequence[Picks]) -> Picks:
    """Join picks of one tomogram, which the first part describes."""
    return replace(
        parts[0],
        positions=np.concatenate([part.positions for part in parts]),
        rotations=Rotation.from_quat(
            np.concatenate([part.rotations.as_quat() for part in parts])
        ),
        scores=np.concatenate([part.scores for part in parts]),
    )
