"""The pick formats, by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike
from napari_ttm.io.picks import dynamo, imod, points_json, relion, stopgap, tables
from napari_ttm.io.picks.listing import Extras, Listing
from napari_ttm.picks import Picks


@dataclass(frozen=True)
class PickFormat:
    """`merges` says whether one file can hold several tomograms.

    `numbered` lists what it stores as numbers rather than as names. `crops` says that the
    next program cuts particles from the tomogram's file, or shows them on it.
    """

    title: str
    suffixes: tuple[str, ...]
    read: Callable[[Path], Listing]
    write: Callable[[Sequence[Picks], Extras], str | bytes]
    merges: bool = True
    numbered: tuple[str, ...] = ()
    has_kinds: bool = True
    crops: bool = True


def _star(
    title: str, write: Callable[[Sequence[Picks], Extras], str], crops: bool = False
) -> PickFormat:
    return PickFormat(title, (".star",), relion.read, write, numbered=("kind",), crops=crops)


_BOTH = ("tomogram", "kind")
PICK_FORMATS = {
    "relion5": _star("RELION 5", relion.write_relion5),
    "relion4": _star("RELION 4", relion.write_relion4),
    "relion3": _star("RELION 3", relion.write_relion3, crops=True),
    "warp": _star("Warp", relion.write_warp),
    "warp-voxels": _star("Warp, in voxels", relion.write_warp_voxels),
    "dynamo": PickFormat("Dynamo table", (".tbl",), dynamo.read, dynamo.write, numbered=_BOTH),
    "stopgap": PickFormat(
        "STOPGAP", (".star",), relion.read, stopgap.write_star, numbered=_BOTH
    ),
    "motl": PickFormat(
        "TOM motive list", (".em",), stopgap.read_em, stopgap.write_em, numbered=_BOTH
    ),
    "portal": PickFormat(
        "cryoET Data Portal",
        (".ndjson",),
        points_json.read_portal,
        points_json.write_portal,
        merges=False,
        has_kinds=False,
    ),
    "copick": PickFormat(
        "copick", (".json",), points_json.read_copick, points_json.write_copick, merges=False
    ),
    "imod": PickFormat("IMOD model", (".mod",), imod.read, imod.write, merges=False),
    "csv": PickFormat("napari-ttm CSV", (".csv",), tables.read, tables.write, crops=False),
    "xyz": PickFormat(
        "x y z list",
        (".txt", ".xyz", ".coords", ".tsv"),
        tables.read,
        tables.write_xyz,
        merges=False,
        has_kinds=False,
    ),
}
"""An extension means the first format that has it."""


def pick_format(path: PathLike, name: str | None = None) -> PickFormat:
    """The format of that name, or else of the path's extension."""
    for key, entry in PICK_FORMATS.items():
        if name.lower() == key if name else Path(path).suffix.lower() in entry.suffixes:
            return entry
    cause = f"{name} is no pick format" if name else f"{Path(path).name} has no known extension"
    raise InputError(f"{cause}; name one of {', '.join(PICK_FORMATS)}.", "format")
