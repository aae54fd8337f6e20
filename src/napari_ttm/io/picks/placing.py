"""From a file's rows to picks in the voxels of one tomogram."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.io.picks.listing import Listing, Units
from napari_ttm.picks import Picks
from napari_ttm.volume import Shape


def tomogram_names(rows: Listing) -> list[str]:
    """The distinct names, in the file's order."""
    return list(dict.fromkeys(rows.names or []))


def kind_names(rows: Listing) -> list[str]:
    """The distinct kinds of particle, in the file's order."""
    return list(dict.fromkeys(rows.kinds or []))


def choose_tomogram(path: Path, names: list[str], wanted: str | None) -> str:
    """The one of a file's names that `wanted` means."""
    if wanted in names:
        return str(wanted)
    if len(names) <= 1 and (wanted is None or not any(names)):
        return names[0] if names else ""
    alike = [name for name in names if wanted and _core(name) == _core(wanted)]
    if len(alike) == 1:
        return alike[0]
    listed = ", ".join(names[:6]) + (", …" if len(names) > 6 else "")
    lacks = f"has no tomogram {wanted}" if wanted else f"holds {len(names)} tomograms"
    raise InputError(f"{path.name} {lacks}; choose one of {listed}.", "tomogram_name")


def _core(name: str) -> str:
    """A name without its folder, and what RELION and Warp add to it."""
    name = re.split(r"[/\\]", name)[-1].removeprefix("rec_")
    return re.sub(r"(_\d+\.\d+Apx)?(\.mrc|\.rec|\.tomostar)?$", "", name, count=1)


def place(
    path: Path,
    rows: Listing,
    name: str,
    voxel_size: float | None,
    shape: Shape | None,
    units: Units | None,
    kind: str | None = None,
) -> Picks:
    """The rows of tomogram `name` and of `kind`. The other arguments override the file's."""
    for field, value in (("units", units), ("voxel_size", voxel_size)):
        word = field == "units" and value in ("voxels", "fractions")
        if not (value is None or word or (not isinstance(value, str) and 0 < value < 1e6)):
            words = "voxels, fractions or " if field == "units" else ""
            raise InputError(
                f"{value!r} is not usable; give {words}a positive number of Å.", field
            )
    count = len(rows.coordinates)
    own = np.flatnonzero([n == name for n in rows.names] if rows.names else np.ones(count))
    if kind is not None:
        if kind not in (kinds := kind_names(rows)):
            fix = f"choose one of {', '.join(kinds[:12])}" if kinds else "it names no kinds"
            raise InputError(f"{path.name} has no particles of kind {kind}; {fix}.", "kind")
        own = own[np.array(rows.kinds)[own] == kind]
    file_size = _first_known(rows.voxel_sizes, own)
    voxel_size = voxel_size or (None if file_size is None else float(file_size))
    if shape is None and (file_shape := _first_known(rows.shapes, own)) is not None:
        factor = file_size / voxel_size if file_size is not None and voxel_size else 1
        nz, ny, nx = np.round(file_shape * factor).astype(int).tolist()
        shape = nz, ny, nx

    def known_size() -> float:
        if voxel_size is None:
            raise InputError(
                f"{path.name} is not in voxels; give the tomogram's voxel size.", "voxel_size"
            )
        return voxel_size

    def known_extent() -> np.ndarray:
        if shape is None:
            raise InputError(
                f"{path.name} counts relative to the tomogram's size; give the tomogram.",
                "tomogram_shape",
            )
        return np.array(shape[::-1])

    positions, unit = rows.coordinates[own], rows.units if units is None else units
    if len(own):
        if unit is None:
            raise InputError(
                f"{path.name} does not say its units; give voxels, fractions, or the Å in "
                "one unit.",
                "units",
            )
        if not isinstance(unit, str):
            positions = positions * (np.broadcast_to(unit, count)[own, None] / known_size())
        elif unit == "fractions":
            positions = positions * known_extent()
        if rows.centred:
            positions = positions + known_extent() / 2
        if rows.shifts is not None and rows.shifts[own].any():
            positions = positions + rows.shifts[own] / known_size()
    if not np.isfinite(positions).all():
        raise InputError(f"{path.name} has positions that are not finite; correct them.")
    rotations = Rotation.identity(count) if rows.rotations is None else rows.rotations
    return Picks(
        positions,
        Rotation.from_quat(rotations.as_quat()[own]),
        np.full(len(own), np.nan) if rows.scores is None else rows.scores[own],
        voxel_size,
        shape,
        name,
        oriented=rows.rotations is not None,
    )


def _first_known(values: np.ndarray | None, own: np.ndarray) -> np.ndarray | None:
    if values is None or len(own) == 0 or not np.all(values[own[0]] > 0):
        return None
    return values[own[0]]
