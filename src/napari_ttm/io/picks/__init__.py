"""Picks, in the formats of the programs that come before and after us."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike, atomic_write, reading
from napari_ttm.io.picks import dynamo, imod, native_csv, points_json, relion, stopgap
from napari_ttm.io.picks.listing import Extras, Listing, Units
from napari_ttm.io.picks.placing import choose_tomogram, kind_names, place, tomogram_names
from napari_ttm.io.volumes import em, is_volume_path
from napari_ttm.picks import Picks
from napari_ttm.volume import Shape


@dataclass(frozen=True)
class PickFormat:
    """`merges` says whether one file can hold several tomograms."""

    title: str
    suffixes: tuple[str, ...]
    read: Callable[[Path], Listing]
    write: Callable[[Sequence[Picks], Extras], str | bytes]
    merges: bool = True


_STAR = (".star",)
PICK_FORMATS = {
    "relion5": PickFormat("RELION 5", _STAR, relion.read, relion.write_relion5),
    "relion4": PickFormat("RELION 4", _STAR, relion.read, relion.write_relion4),
    "relion3": PickFormat("RELION 3", _STAR, relion.read, relion.write_relion3),
    "warp": PickFormat("Warp", _STAR, relion.read, relion.write_warp),
    "dynamo": PickFormat("Dynamo table", (".tbl",), dynamo.read, dynamo.write),
    "stopgap": PickFormat("STOPGAP", _STAR, relion.read, stopgap.write_star),
    "motl": PickFormat("TOM motive list", (".em",), stopgap.read_em, stopgap.write_em),
    "portal": PickFormat(
        "cryoET Data Portal",
        (".ndjson",),
        points_json.read_portal,
        points_json.write_portal,
        False,
    ),
    "copick": PickFormat(
        "copick", (".json",), points_json.read_copick, points_json.write_copick, False
    ),
    "imod": PickFormat("IMOD model", (".mod",), imod.read, imod.write, False),
    "csv": PickFormat("napari-ttm CSV", (".csv",), native_csv.read, native_csv.write),
    "xyz": PickFormat(
        "x y z list",
        (".txt", ".xyz", ".coords", ".tsv"),
        native_csv.read,
        native_csv.write_xyz,
        False,
    ),
}
"""By name. An extension means the first format that has it."""


def pick_format(path: PathLike, name: str | None = None) -> PickFormat:
    """The format of that name, or else of the path's extension."""
    for key, entry in PICK_FORMATS.items():
        if name.lower() == key if name else Path(path).suffix.lower() in entry.suffixes:
            return entry
    cause = f"{name} is no pick format" if name else f"{Path(path).name} has no known extension"
    raise InputError(f"{cause}; name one of {', '.join(PICK_FORMATS)}.", "format")


def read_picks(
    path: PathLike,
    format: str | None = None,
    *,
    voxel_size: float | None = None,
    tomogram_shape: Shape | None = None,
    tomogram_name: str | None = None,
    units: Units | None = None,
    kind: str | None = None,
) -> Picks:
    """One tomogram's picks, in the file's order, with shifts and orientations applied.

    When something is needed that the file does not say, the InputError's `field` is the
    argument that supplies it.

    Parameters
    ----------
    format : a name in the formats page; by default from the extension and contents.
    voxel_size, tomogram_shape : Å and zyx voxels of the tomogram to place them in.
    tomogram_name : which tomogram of a merged file.
    units : of the file's coordinates: "voxels", "fractions", or the Å in one unit.
    kind : only the rows of this kind, or class, of particle.
    """
    rows = _rows(Path(path), format)
    name = choose_tomogram(Path(path), tomogram_names(rows), tomogram_name)
    return place(Path(path), rows, name, voxel_size, tomogram_shape, units, kind)


def read_picks_for(
    path: PathLike, tomogram: str, format: str | None = None, **facts: Any
) -> Picks:
    """As `read_picks`; of several tomograms, the default is that named like `tomogram`."""
    if facts.get("tomogram_name") is None and len(list_tomograms(path, format)) > 1:
        facts["tomogram_name"] = tomogram or None
    return read_picks(path, format, **facts)


def read_all_picks(
    path: PathLike,
    format: str | None = None,
    *,
    voxel_size: float | None = None,
    tomogram_shape: Shape | None = None,
    units: Units | None = None,
) -> list[Picks]:
    """As `read_picks`, for every tomogram of a file."""
    rows = _rows(Path(path), format)
    return [
        place(Path(path), rows, name, voxel_size, tomogram_shape, units)
        for name in tomogram_names(rows) or [""]
    ]


def is_volume_rather_than_picks(path: PathLike) -> bool:
    """An EM file may be either; a motive list is one slice thick."""
    if Path(path).suffix.lower() != ".em":
        return is_volume_path(path)
    with reading(Path(path)):
        return len(em.read(Path(path))[0]) > 1


def list_tomograms(path: PathLike, format: str | None = None) -> list[str]:
    """The names of the tomograms in a pick file."""
    return tomogram_names(_rows(Path(path), format))


def list_kinds(path: PathLike) -> list[str]:
    """The kinds, or classes, of particle that a pick file names."""
    return kind_names(_rows(Path(path), None))


def _rows(path: Path, format: str | None) -> Listing:
    with reading(path):
        path.stat()
        return pick_format(path, format).read(path)


def write_picks(
    path: PathLike,
    picks: Picks | Sequence[Picks],
    format: str | None = None,
    *,
    tilt_pixel_size: float | None = None,
    tilt_range: tuple[float, float] | None = None,
) -> None:
    """Write the picks of one tomogram, or of several into one file.

    Parameters
    ----------
    format : by default from the extension; .star is RELION 5.
    tilt_pixel_size : Å, of the unbinned tilt series; RELION 4 needs it.
    tilt_range : degrees; Dynamo records it.
    """
    content = encode_picks(Extras(Path(path), tilt_pixel_size, tilt_range), picks, format)
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def encode_picks(extras: Extras, picks: Picks | Sequence[Picks], format: str | None) -> bytes:
    """What `write_picks` would write."""
    lists = [picks] if isinstance(picks, Picks) else list(picks)
    entry = pick_format(extras.path, format)
    if not lists or (len(lists) > 1 and not entry.merges):
        raise InputError(
            f"A {entry.title} file cannot hold {len(lists)} tomograms; write one a file.",
            "format",
        )
    content = entry.write(lists, extras)
    return content.encode() if isinstance(content, str) else content
