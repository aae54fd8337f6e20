"""One filament or lattice, as it is found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_COLUMNS = ("frames", "scores", "evidence", "chances")


@dataclass(frozen=True, eq=False)
class Assembly:
    """N repeats; those of a filament are in order along its z.

    Attributes
    ----------
    frames : (N, 4, 4) from the repeat's frame to the tomogram's working voxels.
    scores : (N,) how well the template fits, with its neighbours.
    evidence : (N,) what each repeat adds to the case for the whole, in deviations of noise.
    chances : (N,) that each repeat is there, if the assembly is real.
    decoy : whether it is the decoy's.
    reversed_chance : that a filament has the opposite polarity, or a lattice another side.
    rim : the empty places that the template reaches from the smallest assembly, in rows.
    """

    frames: np.ndarray
    scores: np.ndarray
    evidence: np.ndarray
    chances: np.ndarray
    decoy: bool = False
    reversed_chance: float = 0.0
    rim: float = 4

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: np.ndarray | slice) -> Assembly:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @property
    def strength(self) -> float:
        """The mean evidence, counting the rim too, since a few repeats can fit by luck."""
        return float(self.evidence.sum() / (len(self) + self.rim))

    @property
    def centres(self) -> np.ndarray:
        """(N, 3) xyz."""
        return self.frames[:, :3, 3]

    @property
    def axes(self) -> np.ndarray:
        """(N, 3) xyz directions of a filament, or normals of a lattice."""
        return self.frames[:, :3, 2]


def joined(parts: Sequence[Assembly]) -> Assembly:
    """The repeats of one or more parts, in order; the first gives the rest."""
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS
    }
    return replace(parts[0], **columns)
