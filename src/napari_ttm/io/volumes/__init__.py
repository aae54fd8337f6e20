"""Volumes, in the format that their name gives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_ttm.errors import InputError, held_warnings, warn
from napari_ttm.io.atomic import PathLike, atomic_write, reading, remembered
from napari_ttm.io.volumes import em, mrc, ome_zarr, raw, tiff
from napari_ttm.io.volumes.layout import Layout, find_layout, upright
from napari_ttm.volume import Shape, Volume, zarr_root

MRC_SUFFIXES = (".mrc", ".rec", ".map", ".st", ".mrcs", ".ali", ".ccp4")
_PACKED = (".gz", ".bz2")
_WRITERS = {".em": em.write, ".tif": tiff.write, ".tiff": tiff.write}
_WRITERS |= dict.fromkeys(MRC_SUFFIXES, mrc.write)
_LAZY_READERS = {".em": em.read, ".zarr": ome_zarr.read}
_READERS = {".tif": tiff.read, ".tiff": tiff.read} | dict.fromkeys(MRC_SUFFIXES, mrc.read)
_ROUNDING = 0.01


def is_volume_path(path: PathLike) -> bool:
    """Whether the name is that of a volume that can be read."""
    return _suffix(Path(path)) in (*_READERS, *_LAZY_READERS)


def read_volume(path: PathLike, voxel_size: float | None = None) -> Volume:
    """Open an MRC (also gzip or bzip2), EM, TIFF or OME-Zarr volume, lazily if possible.

    `voxel_size`, in Å, overrides the header's, with a warning if they differ. A header's 0
    or 1 counts as unknown. A tomogram that is stored as xzy, or with z reversed, is given
    upright, with a warning.
    """
    volume = read_as_stored(path, voxel_size)
    layout = find_layout(Path(path), volume.data)
    if layout != "xyz":
        how = "as xzy" if layout == "xzy" else "with z reversed"
        warn(
            f"{Path(path).name} is stored {how}, so it is read upright, and positions count "
            "the upright tomogram's voxels."
        )
    return replace(volume, data=upright(volume.data, layout))


def read_as_stored(
    path: PathLike, voxel_size: float | None = None, check: raw.ShapeCheck | None = None
) -> Volume:
    """As `read_volume`, but never turned."""
    path = Path(path)
    data, sizes = _contents(path, check)
    if voxel_size is None:
        return Volume(data, _one_size(path, sizes), path)
    volume = Volume(data, voxel_size, path)
    stated = _one_size(path, sizes[:1])
    if stated and abs(voxel_size / stated - 1) > _ROUNDING:
        warn(
            f"The header of {path.name} gives a voxel size of {stated:g} Å, but "
            f"{voxel_size:g} Å is used; check that this is in Å, and is not the tilt series'."
        )
    return volume


def _contents(path: Path, check: raw.ShapeCheck | None) -> raw.Contents:
    with reading(path):
        path.stat()
        if not is_volume_path(path):
            raise InputError(
                f"{path.name} is not a volume by its name; choose an MRC (.mrc, .rec, "
                ".map, .st), EM, TIFF or OME-Zarr file."
            )
        if (suffix := _suffix(path)) in _LAZY_READERS:
            return _LAZY_READERS[suffix](path)
        return _READERS[suffix](path, check or (lambda _: None))


class Outline(NamedTuple):
    """A tomogram's upright zyx shape, the voxel size of its header in Å, and its layout."""

    shape: Shape
    voxel_size: float | None
    layout: Layout


def read_outline(path: Path) -> Outline:
    """What a tomogram's file says of itself, without warnings."""
    with reading(path):
        is_packed = path.suffix.lower() in (*_PACKED, ".tif", ".tiff")
        return _remembered_outline(path) if is_packed else _outline(path)


def _outline(path: Path) -> Outline:
    with held_warnings():
        stored = read_as_stored(path)
        layout = find_layout(path, stored.data)
    return Outline(Volume(upright(stored.data, layout)).shape, stored.voxel_size, layout)


_remembered_outline = remembered(_outline)  # unpacking a file again would be slow


def read_tomogram(
    path: PathLike, voxel_size: float | None, other_half: Path | None = None
) -> tuple[Volume, float]:
    """A volume and its voxel size, which must be known. `other_half` is added to it."""
    volume = read_volume(path, voxel_size)
    if other_half is not None:
        other = on_grid_of(Path(path), read_mask(other_half))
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


def read_mask(path: PathLike, check: raw.ShapeCheck | None = None) -> Volume:
    """A volume as it is stored. It lies on another's grid, so its voxel size is ignored."""
    return Volume(_contents(Path(path), check)[0], 1, Path(path))


def on_grid_of(tomogram: Path | None, stored: Volume) -> Volume:
    """A mask or segmentation, turned as the tomogram is if it was made on that one's file."""
    if tomogram is None or not (is_volume_path(tomogram) and tomogram.exists()):
        return stored
    (nz, ny, _), _, layout = read_outline(tomogram)
    if layout == "xyz":
        return stored
    if layout == "xzy":
        if (stored.shape[0] - stored.shape[1]) * (nz - ny) > 0:  # it is upright already
            return stored
    else:
        warn(
            f"{stored.name} is taken to be stored as {tomogram.name} is, with z reversed; if "
            "it was drawn on the upright tomogram, use both on an upright copy."
        )
    return replace(stored, data=upright(stored.data, layout))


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
        warn(
            f"{path.name} has voxels that are not cubes ({listed} Å), so its voxel size "
            "counts as unknown; resample it, or give the size if the header is wrong."
        )
        return None
    size = float(f"{np.median(sizes):.6g}")
    return None if size == 1 else size
