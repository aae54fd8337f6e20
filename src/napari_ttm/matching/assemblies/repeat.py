"""How a template repeats: what recognition finds, and what a result keeps of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.assemblies.motions import scaled
from napari_ttm.picks import Picks

USUAL_SPACING = 80.0
"""Å; by default, picks along a filament lie the whole number of rises apart that is nearest."""
_ALIGNED = np.cos(np.radians(3))
_ROUNDING = 0.03  # a spacing so near a whole number of rises is taken to mean it
_CENTRED = 10.0  # Å


@dataclass(frozen=True, eq=False)
class Repeat:
    """The motions under which a piece of a filament or lattice fits itself; lengths in Å.

    They are 4×4 matrices in the *repeat's frame*, whose z is the filament's axis or the
    lattice's normal, and whose origin is on that axis, in the template's middle.

    Attributes
    ----------
    frame : from the repeat's frame to that of the user's template, about its voxel n // 2.
    steps : (K, 4, 4) to a lattice's neighbouring subunits, or one rise along a filament.
    flip : the half turn that reverses z and leaves the template most like itself.
    symmetry : the order of a lattice's axis through a subunit.
    smooth : whether a filament shows no subunits, so that any rise fits it.
    """

    kind: Literal["filament", "lattice"]
    frame: np.ndarray
    steps: np.ndarray
    flip: np.ndarray
    symmetry: int = 1
    smooth: bool = False

    def __post_init__(self) -> None:
        for name in ("frame", "steps", "flip"):  # a session holds them as lists
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float))

    @property
    def distance(self) -> float:
        """Å; a filament's rise, or a lattice's mean spacing."""
        return float(np.linalg.norm(self.steps[:, :3, 3], axis=1).mean())

    @property
    def twist(self) -> float:
        """Radians for each rise of a filament; positive is right-handed."""
        return float(np.arctan2(self.steps[0, 1, 0], self.steps[0, 0, 0]))

    def rises_between_picks(self, spacing: float | None) -> int | None:
        """The whole number of a filament's rises that a spacing in Å means, if it means one."""
        rises = max(round((spacing or USUAL_SPACING) / self.distance), 1)
        if spacing is None:
            return rises
        is_whole = abs(rises * self.distance / spacing - 1) < _ROUNDING
        return rises if is_whole and not self.smooth else None

    def __str__(self) -> str:
        direction = "({:.2f}, {:.2f}, {:.2f})".format(*self.frame[:3, 2].round(2) + 0.0)
        if self.kind == "lattice":
            return (
                f"The template is a piece of a lattice: spacing {self.distance:.0f} Å, "
                f"{len(self.steps)} neighbours, C{self.symmetry} about the normal {direction}."
            )
        twist = round(float(np.degrees(self.twist)), 1) + 0.0
        helix = f"rise {self.distance:.1f} Å, twist {twist:.1f}°"
        return (
            f"The template is a piece of a filament: axis {direction}, "
            f"{'no visible subunits' if self.smooth else helix}."
        )

    @property
    def is_upright(self) -> bool:
        """Whether the axis is the template's z through voxel n // 2, as RELION needs it."""
        return self.frame[2, 2] > _ALIGNED and np.hypot(*self.frame[:2, 3]) < _CENTRED

    def axes(self, picks: Picks) -> tuple[np.ndarray, np.ndarray]:
        """(N, 3) xyz voxels of the frame's origin at each pick, and (N, 3) its z there."""
        matrices = picks.rotations.as_matrix()
        origins = matrices @ self.frame[:3, 3] / (picks.voxel_size or 1.0)
        return picks.positions + origins, matrices @ self.frame[:3, 2]

    def flipped(self, picks: Picks) -> Picks:
        """The picks with the opposite polarity, or inside out. Twice restores them."""
        flip = self.frame @ self.flip @ np.linalg.inv(self.frame)
        flip, matrices = (
            scaled(flip, 1 / (picks.voxel_size or 1.0)),
            picks.rotations.as_matrix(),
        )
        return replace(
            picks,
            positions=picks.positions + matrices @ flip[:3, 3],
            rotations=Rotation.from_matrix(matrices @ flip[:3, :3]),
        )
