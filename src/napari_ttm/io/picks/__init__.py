"""Picks, in the formats of the programs that come before and after us."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike, reading
from napari_ttm.io.picks.export import encode_picks
from napari_ttm.io.picks.extent import warn_if_misplaced
from napari_ttm.io.picks.formats import PICK_FORMATS, pick_format
from napari_ttm.io.picks.listing import Extras, Units
from napari_ttm.io.picks.numbering import read_legend
from napari_ttm.io.picks.placing import Grid, PickFile
from napari_ttm.io.projects import find_metadata
from napari_ttm.io.projects.imaging import geometry_of
from napari_ttm.io.volumes import em, is_volume_path
from napari_ttm.picks import Picks
from napari_ttm.volume import Shape

__all__ = [
    "PICK_FORMATS", "is_volume_rather_than_picks", "list_kinds", "list_tomograms",
    "pick_format", "read_all_picks", "read_picks", "read_picks_for", "warn_if_misplaced",
    "write_picks",
]  # fmt: skip


def read_picks(
    path: PathLike,
    format: str | None = None,
    *,
    voxel_size: float | None = None,
    tomogram_shape: Shape | None = None,
    tomogram_name: str | None = None,
    units: Units | None = None,
    kind: str | None = None,
    tomogram: PathLike | None = None,
) -> Picks:
    """One tomogram's picks, in the file's order, with shifts and orientations applied.

    When something is needed that the file does not say, the InputError's `field` is the
    argument that supplies it. Picks outside the tomogram, or only in a corner of it, draw
    an InputWarning.

    Parameters
    ----------
    format : a name in the formats page; by default from the extension and contents.
    voxel_size, tomogram_shape : Å and zyx voxels of the tomogram to place them in.
    tomogram_name : which tomogram of a merged file.
    units : of the file's coordinates: "voxels", "fractions", or the Å in one unit.
    kind : only the rows of this kind, or class, of particle.
    tomogram : the tomogram's file. It supplies the voxel size, shape and name, and its
        project says exactly where RELION's and Warp's coordinates lie in it.
    """
    name, geometry = "", None
    if tomogram is not None:
        found = find_metadata(tomogram)
        name, geometry = found.name, geometry_of(found, voxel_size)
        voxel_size, tomogram_shape = voxel_size or geometry.voxel_size, geometry.shape
    return read_picks_for(
        path,
        name,
        format,
        tomogram_name=tomogram_name,
        kind=kind,
        voxel_size=voxel_size,
        tomogram_shape=tomogram_shape,
        units=units,
        geometry=geometry,
    )


def read_picks_for(
    path: PathLike,
    tomogram: str,
    format: str | None = None,
    *,
    tomogram_name: str | None = None,
    kind: str | None = None,
    **grid: Any,
) -> Picks:
    """As `read_picks`; of several tomograms, the default is that named like `tomogram`."""
    file = _open(path, format)
    if tomogram_name is None and len(file.tomograms) > 1:
        tomogram_name = tomogram or None
    picks = file.place(file.choose(tomogram_name), Grid(**grid), kind)
    warn_if_misplaced([picks], Path(path).name)
    return picks


def read_all_picks(
    path: PathLike, format: str | None = None, *, kind: str | None = None, **grid: Any
) -> list[Picks]:
    """As `read_picks`, for every tomogram of a file."""
    file = _open(path, format)
    lists = [file.place(name, Grid(**grid), kind) for name in file.tomograms or [""]]
    warn_if_misplaced(lists, Path(path).name)
    return lists


def is_volume_rather_than_picks(path: PathLike) -> bool:
    """An EM file may be either; a motive list is one slice thick."""
    if Path(path).suffix.lower() != ".em":
        return is_volume_path(path)
    with reading(Path(path)):
        return len(em.read(Path(path))[0]) > 1


def list_tomograms(path: PathLike, format: str | None = None) -> list[str]:
    """The names of the tomograms in a pick file."""
    return _open(path, format).tomogram_names()


def list_kinds(path: PathLike) -> list[str]:
    """The kinds, or classes, of particle that a pick file names."""
    return _open(path, None).kinds


def _open(source: PathLike, format: str | None) -> PickFile:
    path = Path(source)
    with reading(path):
        path.stat()
        rows = pick_format(path, format).read(path)
    tomograms, kinds = read_legend(path)
    return PickFile(path, replace(rows, tomogram_names=tomograms, kind_names=kinds))


def write_picks(
    path: PathLike,
    picks: Picks | Sequence[Picks],
    format: str | None = None,
    *,
    tilt_pixel_size: float | None = None,
    tilt_range: tuple[float, float] | None = None,
    tomogram: PathLike | Sequence[PathLike] | None = None,
) -> None:
    """Write the picks of one tomogram, or of several into one file.

    Where the format stores numbers for names, FILE.names.csv says which is which. copick
    gets a file for each kind, and a folder for each tomogram if `path` is a folder.

    Parameters
    ----------
    format : by default from the extension; .star is RELION 5.
    tilt_pixel_size : Å, of the unbinned tilt series; RELION 4 needs it.
    tilt_range : degrees; Dynamo records it.
    tomogram : the file of each list's tomogram. Its project says exactly where the voxels
        lie in RELION's and Warp's coordinates, and names picks that have no name.
    """
    lists = [picks] if isinstance(picks, Picks) else list(picks)
    files = [tomogram] if isinstance(tomogram, str | os.PathLike) else list(tomogram or ())
    if files and len(files) != len(lists):
        raise InputError(
            f"There are {len(files)} tomograms for {len(lists)} lists; give one for each.",
            "tomogram",
        )
    geometries = {}
    for index, found in enumerate(map(find_metadata, files)):
        name = lists[index].tomogram_name or found.name
        lists[index] = replace(lists[index], tomogram_name=name)
        geometries[name] = geometry_of(found, lists[index].voxel_size)
        tilt_pixel_size = tilt_pixel_size or found.tilt_pixel_size
    extras = Extras(Path(path), tilt_pixel_size, tilt_range, geometries=geometries)
    encode_picks(extras, lists, format).write()
    warn_if_misplaced(lists, Path(path).name, corners=False)
