"""Where a tomogram's voxels lie in its file and in its project's coordinates.

Every importer and exporter converts positions here. Positions are (N, 3) xyz voxels of the
upright tomogram, with whole numbers at voxel centres.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.io.volumes.layout import Layout
from napari_ttm.picks import Picks
from napari_ttm.volume import Shape

Origin = Literal["first voxel", "corner", "centre"]
"""What Å count from: the tomogram's first voxel, or a point of the project's volume."""

SAME_SIZE = 0.05
"""Voxel sizes that differ by less than this share are two labels of one binning."""


@dataclass(frozen=True)
class Geometry:
    """One tomogram's. None is what nobody has said.

    Attributes
    ----------
    voxel_size : Å, as the project has it.
    shape : zyx voxels.
    layout : of the tomogram's file.
    as_stored : whether the picks at hand count the file's voxels, not the upright ones.
    extent : xyz Å of the project's volume, before binning rounded it.
    centre : the xyz voxel at the middle of that volume; by default, half the shape.
    stretch : xyz factors on the voxel size, where binning treated the axes differently.
    tilt_pixel_size : Å, of the unbinned tilt series.
    """

    voxel_size: float | None = None
    shape: Shape | None = None
    layout: Layout = "xyz"
    as_stored: bool = False
    extent: tuple[float, ...] | None = None
    centre: tuple[float, ...] | None = None
    stretch: tuple[float, ...] = (1.0, 1.0, 1.0)
    tilt_pixel_size: float | None = None

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Geometry:
        """The inverse of `asdict`, after JSON; raises ValueError on values that are amiss."""
        plain: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in values.items()
        }
        read = cls(**plain)
        sizes = [v for v in (read.voxel_size, read.tilt_pixel_size) if v is not None]
        triples = [v for v in (read.shape, read.extent, read.centre) if v is not None]
        numbers = [*sizes, *(v for x, y, z in (read.stretch, *triples) for v in (x, y, z))]
        if read.layout not in get_args(Layout) or not all(abs(v) < 1e9 for v in numbers):
            raise ValueError("its geometry is inconsistent")
        return read

    def completed(self, voxel_size: float | None, shape: Shape | None) -> Geometry:
        """With these where it has none of its own."""
        return replace(
            self, voxel_size=self.voxel_size or voxel_size, shape=self.shape or shape
        )

    def to_angstroms(self, positions: np.ndarray, origin: Origin) -> np.ndarray:
        """(N, 3) xyz Å from `origin`."""
        steps, zero = self._frame(origin)
        return (positions - zero) * steps

    def from_angstroms(self, lengths: np.ndarray, origin: Origin) -> np.ndarray:
        """The inverse of `to_angstroms`."""
        steps, zero = self._frame(origin)
        return lengths / steps + zero

    def to_fractions(self, positions: np.ndarray) -> np.ndarray:
        """(N, 3) shares of the volume, as Warp's `--normalized_coords` takes them."""
        if self.extent is None:
            return positions / self._size()
        return self.to_angstroms(positions, "corner") / self._to_last_pixel(self.extent)

    def from_fractions(self, fractions: np.ndarray, of_extent: bool = False) -> np.ndarray:
        """The inverse of `to_fractions`. Warp's own matching writes shares `of_extent`."""
        if self.extent is None:
            return fractions * self._size()
        span = self.extent if of_extent else self._to_last_pixel(self.extent)
        return self.from_angstroms(fractions * span, "corner")

    def upright(self, picks: Picks) -> Picks:
        """Picks that count the stored file's voxels, in those of the upright tomogram.

        Reversing z is a reflection, so the rotations are then those of the template's
        mirror image, which is what fits a reversed tomogram.
        """
        if self.layout == "xyz":
            return picks
        shape = self.shape or picks.tomogram_shape
        if self.layout == "xzy":
            turn, mirror = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]]), np.eye(3)
        else:
            turn = mirror = np.diag([1.0, 1, -1])
        positions = picks.positions @ turn.T + (0, 0, self._size()[2] - 1)
        if picks.oriented and len(picks):
            matrices = turn @ picks.rotations.as_matrix() @ mirror
            picks = replace(picks, rotations=Rotation.from_matrix(matrices))
        return replace(picks, positions=positions, tomogram_shape=shape)

    def _frame(self, origin: Origin) -> tuple[np.ndarray, np.ndarray]:
        """(3,) Å in a voxel, and (3,) the voxel at `origin`."""
        if self.voxel_size is None:
            raise InputError(
                "This format counts in Å; give the tomogram's voxel size.", "voxel_size"
            )
        if origin == "first voxel":
            return np.full(3, self.voxel_size), np.zeros(3)
        steps = self.voxel_size * np.array(self.stretch)
        if origin == "corner" and self.extent is None:
            return steps, np.zeros(3)
        centre = self._size() / 2 if self.centre is None else np.array(self.centre)
        if origin == "corner" and self.extent is not None:
            return steps, centre - np.array(self.extent) / 2 / steps
        return steps, centre

    def _size(self) -> np.ndarray:
        if self.shape is None:
            raise InputError(
                "This format counts relative to the tomogram's size; give the tomogram.",
                "tomogram_shape",
            )
        return np.array(self.shape[::-1])

    def _to_last_pixel(self, extent: tuple[float, ...]) -> np.ndarray:
        """(3,) Å. Warp's export multiplies fractions by one unbinned pixel less than all."""
        return np.array(extent) - (self.tilt_pixel_size or 0)
