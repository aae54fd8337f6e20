"""Volumes, in the format that their name gives."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError, InputWarning
from napari_ttm.io.atomic import PathLike, atomic_write, reading
from napari_ttm.io.volumes import em, mrc, ome_zarr, raw, tiff
from napari_ttm.volume import Volume, zarr_root

MRC_SUFFIXES = (".mrc", ".rec", ".map", ".st", ".mrcs", ".ali", ".ccp4")
_PACKED = (".gz", ".bz2")
_WRITERS = {".em": em.write, ".tif": tiff.write, ".tiff": tiff.write}
_WRITERS |= dict.fromkeys(MRC_SUFFIXES, mrc.write)
_READERS = {".em": em.read, ".tif": tiff.read, ".tiff": tiff.read, ".zarr": ome_zarr.read}
_READERS |= dict.fromkeys(MRC_SUFFIXES, mrc.read)
_ROUNDING = 0.01


def is_volume_path(path: PathLike) -> bool:
    """Whether the name is that of a volume that can be read."""
    return _suffix(Path(path)) in _READERS


def read_volume(path: PathLike, voxel_size: float | None = None) -> Volume:
    """Open an MRC (also gzip or bzip2), EM, TIFF or OME-Zarr volume, lazily if possible.

    `voxel_size`, in Å, overrides the header's, with a warning if they differ. A header's 0
    or 1 counts as unknown.
    """
    path = Path(path)
    data, sizes = _contents(path)
    if voxel_size is None:
        return Volume(data, _one_size(path, sizes), path)
    volume = Volume(data, voxel_size, path)
    stated = _one_size(path, sizes[:1])
    if stated and abs(voxel_size / stated - 1) > _ROUNDING:
        warnings.warn(
            f"The header of {path.name} gives a voxel size of {stated:g} Å, but "
            f"{voxel_size:g} Å is used; check that this is in Å, and is not the tilt series'.",
            InputWarning,
            stacklevel=2,
        )
    return volume


def _contents(path: Path) -> raw.Contents:
    with reading(path):
        path.stat()
        if not is_volume_path(path):
            raise InputError(
                f"{path.name} is not a volume by its name; choose an MRC (.mrc, .rec, "
                ".map, .st), EM, TIFF or OME-Zarr file."
            )
        data, sizes = _READERS[_suffix(path)](path)
    nz, ny, nx = Volume(data, None, path).shape
    if min(nz, nx) >= max(1.5 * ny, 128):
        warnings.warn(
            f"{path.name} is thinnest along y ({nx}×{ny}×{nz} in xyz), so it may be "
            "stored as xzy; rotate it about x first (clip rotx), or the wedge and the "
            "angles will be wrong.",
            InputWarning,
            stacklevel=3,
        )
    return data, sizes


def read_tomogram(
    path: PathLike, voxel_size: float | None, other_half: Path | None = None
) -> tuple[Volume, float]:
    """A volume and its voxel size, which must be known. `other_half` is added to it."""
    volume = read_volume(path, voxel_size)
    if other_half is not None:
        other = read_mask(other_half)
        if other.shape != volume.shape:
            raise InputError(
                f"{Path(path).name} and {other_half.name} differ in size; reconstruct both "
                "halves alike."
            )
        volume = replace(volume, data=raw.Sum(volume.data, other.data))
    if volume.voxel_size is None:
        raise InputError(
            f"The voxel size of {Path(path).name} is unknown; give it in Å.", "voxel_size"
        )
    return volume, volume.voxel_size


def read_mask(path: PathLike) -> Volume:
    """A mask lies on another volume's grid, so its header's voxel size is ignored."""
    return Volume(_contents(Path(path))[0], 1, Path(path))


def check_volume_name(path: PathLike) -> None:
    """Raise InputError unless `write_volume` knows the extension."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise InputError(
            f"{Path(path).name} names no volume format; end it in .mrc, .em or .tif.", "output"
        )


def write_volume(path: PathLike, volume: Volume) -> None:
    """Write float32 as MRC, EM or TIFF, by the extension."""
    check_volume_name(path)
    data = np.asarray(volume.data[:, :, :], dtype=np.float32)
    with atomic_write(path) as temporary:
        _WRITERS[Path(path).suffix.lower()](temporary, data, volume.voxel_size)


def _suffix(path: Path) -> str:
    if zarr_root(path):
        return ".zarr"
    inner = Path(path.stem).suffix.lower()
    if path.suffix.lower() in _PACKED and inner in MRC_SUFFIXES:
        return inner
    return path.suffix.lower()


def _one_size(path: Path, sizes: Sequence[float]) -> float | None:
    if not sizes or not all(0 < size < math.inf for size in sizes):
        return None
    if max(sizes) > min(sizes) * (1 + _ROUNDING):
        listed = ", ".join(f"{size:g}" for size in sizes)
        warnings.warn(
            f"{path.name} has voxels that are not cubes ({listed} Å), so its voxel size "
            "counts as unknown; resample it, or give the size if the header is wrong.",
            InputWarning,
            stacklevel=3,
        )
        return None
    size = float(f"{np.median(sizes):.6g}")
    return None if size == 1 else size
