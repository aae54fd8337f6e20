"""What the pick formats share: a file's rows before units are applied."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError, warn
from napari_ttm.io.geometry import Geometry, Origin
from napari_ttm.io.names import distinct_series_names
from napari_ttm.io.picks import numbering
from napari_ttm.picks import Picks

Units = float | Literal["voxels", "fractions"]
"""Å in one unit of a file's coordinates; or voxels, or fractions, of the tomogram."""


@dataclass(frozen=True, eq=False)
class Listing:
    """The N rows of a pick file. None is what the file does not say.

    Attributes
    ----------
    coordinates : (N, 3) xyz, 0 at the centre of the first voxel, or at `origin`.
    units : of the coordinates; it may be an (N,) array of Å.
    shifts : (N, 3) xyz Å to add.
    origin : what a project's coordinates count from; None if they count a file's voxels.
    names : of each row's tomogram.
    voxel_sizes, shapes : (N,) Å and (N, 3) zyx voxels of each row's tomogram.
    kinds : each row's kind, or class, of particle.
    fdr : (N,) estimated share of false picks.
    box_pixel_sizes : (N,) Å in the extracted boxes. Unless those were rescaled, they are
        the units too.
    tomogram_names, kind_names : the names that numbers stand for.
    groups, assembly, track, flip_chance : (N,), as in `Picks`.
    as_stored : whether they count the voxels of the tomogram's file even if that is turned.
    of_extent : whether fractions are those of Warp's matching; see `Geometry`.
    """

    coordinates: np.ndarray
    units: Units | np.ndarray | None
    rotations: Rotation | None = None
    scores: np.ndarray | None = None
    names: list[str] | None = None
    shifts: np.ndarray | None = None
    origin: Origin | None = None
    voxel_sizes: np.ndarray | None = None
    shapes: np.ndarray | None = None
    kinds: list[str] | None = None
    fdr: np.ndarray | None = None
    box_pixel_sizes: np.ndarray | None = None
    tomogram_names: Mapping[str, str] = field(default_factory=dict)
    kind_names: Mapping[str, str] = field(default_factory=dict)
    groups: np.ndarray | None = None
    assembly: np.ndarray | None = None
    track: np.ndarray | None = None
    flip_chance: np.ndarray | None = None
    as_stored: bool = False
    of_extent: bool = False


@dataclass(frozen=True)
class Extras:
    """What some formats record beside picks; see `write_picks`.

    `kinds` are all that were sought, found or not. `geometries` go by the tomograms'
    names, and `objects` say what copick calls each kind.
    """

    path: Path
    tilt_pixel_size: float | None = None
    tilt_range: tuple[float, float] | None = None
    kinds: Sequence[str] = ()
    geometries: Mapping[str, Geometry] = field(default_factory=dict)
    objects: Mapping[str, str] = field(default_factory=dict)

    def geometry(self, picks: Picks) -> Geometry:
        """That of the picks' tomogram."""
        known = self.geometries.get(picks.tomogram_name, Geometry())
        return known.completed(picks.voxel_size, picks.tomogram_shape)


def euler_angles(rotations: Rotation, axes: str) -> np.ndarray:
    """(N, 3) degrees. At a pole any split of the spin is right, so SciPy need not warn."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")
        return rotations.as_euler(axes, degrees=True).reshape(-1, 3) + 0.0


def from_euler(path: Path, axes: str, angles: np.ndarray) -> Rotation:
    """Rotations from (N, 3) degrees."""
    if not np.isfinite(angles).all():
        raise InputError(f"{path.name} has angles that are not finite; correct them.")
    if np.abs(angles).max(initial=0) > 720:
        warn(
            f"{path.name} has angles up to {np.abs(angles).max():.0f}°; they were read "
            "as degrees, but check how they were written."
        )
    return Rotation.from_euler(axes, angles, degrees=True)


def from_matrices(path: Path, matrices: np.ndarray) -> Rotation:
    """Rotations from (N, 3, 3) matrices, which must be rotations."""
    errors = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(
        axis=(1, 2), initial=0
    )
    bad = np.flatnonzero(~((errors < 0.02) & (np.linalg.det(np.nan_to_num(matrices)) > 0)))
    if len(bad):
        raise InputError(
            f"{path.name}: the matrix of point {bad[0] + 1} is not a rotation; correct "
            "or remove the point."
        )
    return Rotation.from_matrix(matrices)


def numbered_names(numbers: np.ndarray) -> list[str]:
    """Tomogram or class numbers as names."""
    return [f"{number:.0f}" for number in numbers.tolist()]


def export_names(lists: Sequence[Picks]) -> list[str]:
    """What the next program calls each list's tomogram."""
    names = distinct_series_names([picks.tomogram_name for picks in lists])
    return [name or "tomogram" for name in names]


def tomogram_numbers(lists: Sequence[Picks]) -> np.ndarray:
    """(N,) each pick's tomogram number."""
    numbers = [number for _, number, _ in numbering.tomogram_legend(lists)]
    return np.repeat(numbers, [len(picks) for picks in lists])


def class_numbers(lists: Sequence[Picks], extras: Extras) -> list[int]:
    """Each pick's class number."""
    numbers = numbering.class_numbers(lists, extras.kinds)
    return [numbers[kind] for picks in lists for kind in picks.kinds.tolist()]
