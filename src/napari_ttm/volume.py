"""A 3D image with its voxel size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError

Shape = tuple[int, int, int]
Region = tuple[slice, slice, slice]
"""A box of voxels, as zyx slices."""


@dataclass(frozen=True, eq=False)
class Volume:
    """A tomogram, template or mask.

    Attributes
    ----------
    data : (z, y, x) array of real numbers. Anything with `shape`, `dtype` and NumPy
        slicing will do (a memory map, Zarr, Dask); it is read a block at a time.
    voxel_size : Å, the same on all axes; None when unknown.
    path : the file it came from, if any.
    description : what went into it, in a sentence, if it was made from an atomic model.
    """

    data: Any
    voxel_size: float | None = None
    path: Path | None = None
    description: str = ""

    def __post_init__(self) -> None:
        what = self.path.name if self.path else "The image"
        shape = tuple(self.data.shape)
        if len(shape) != 3 or min(shape) < 2:
            raise InputError(f"{what} has shape {shape}; choose a 3D volume.")
        if np.dtype(self.data.dtype).kind not in "biuf":
            raise InputError(
                f"{what} holds {self.data.dtype} values; choose a real-valued volume."
            )
        if self.voxel_size is not None and not 0 < self.voxel_size < math.inf:
            raise InputError(
                f"The voxel size is {self.voxel_size}; give a positive number of Å.",
                "voxel_size",
            )

    @property
    def shape(self) -> Shape:
        """Size in voxels, zyx."""
        nz, ny, nx = self.data.shape
        return int(nz), int(ny), int(nx)

    @property
    def name(self) -> str:
        """The name of the file without its extensions; "" without a file."""
        return name_of(self.path) if self.path else ""


def name_of(path: Path) -> str:
    """A file's name without its extension, and without .gz or .bz2 after that.

    A level of a Zarr folder has the folder's name.
    """
    path = zarr_root(path) or path
    return Path(path.stem).stem if path.suffix.lower() in (".gz", ".bz2") else path.stem


def zarr_root(path: Path) -> Path | None:
    """The .zarr folder that `path` is, or is a level of."""
    if ".zarr" not in str(path).lower():
        return None
    if path.suffix.lower() == ".zarr":
        return path
    folder = next((p for p in path.parents[:2] if p.suffix.lower() == ".zarr"), None)
    return None if folder is None or path.is_file() else folder
