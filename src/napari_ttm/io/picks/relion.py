"""Particle STAR files of RELION 3, 4 and 5, and of Warp and M, which share its angles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.io.picks import listing, stopgap
from napari_ttm.io.picks.listing import Extras, Listing, Units
from napari_ttm.io.star import Columns, read_star, star_block
from napari_ttm.io.text import Table
from napari_ttm.picks import Picks, concatenate

_PLAIN = [f"rlnCoordinate{axis}" for axis in "XYZ"]
_CENTRED = [f"rlnCenteredCoordinate{axis}Angst" for axis in "XYZ"]
_M = [f"wrpCoordinate{axis}1" for axis in "XYZ"]
_ANGLES = ("Rot", "Tilt", "Psi")
_NAMES = ("rlnTomoName", "rlnMicrographName", "wrpSourceName")
_SCORES = ("rlnAutopickFigureOfMerit", "rlnLCCmax", "pytmeScore")


def read(path: Path) -> Listing:
    """Any STAR file of particles; its columns tell which program's it is."""
    blocks = read_star(path)
    for table in blocks.values():
        if table.has("orig_x"):
            return stopgap.from_star(table)
        if any(table.has(labels[0]) for labels in (_CENTRED, _PLAIN, _M)):
            return _particles(table, blocks.get("optics"))
    raise InputError(f"{path.name} has no particle coordinates; choose a particle STAR file.")


def _particles(table: Table, optics: Table | None) -> Listing:
    units: Units | np.ndarray | None = 1.0
    labels = next(labels for labels in (_CENTRED, _PLAIN, _M) if table.has(labels[0]))
    coordinates = table.numbers(*labels)
    name = next((label for label in _NAMES if table.has(label)), None)
    names = table.texts(name) if name else None
    if labels is _PLAIN:
        units = _pixel_sizes(table, optics)
        from_warp = names and names[0].endswith(".tomostar") and table.has(_SCORES[0])
        if units is None and from_warp and np.abs(coordinates).max() <= 1.05:
            units = "fractions"

    rotations = _rotations(table, "rlnAngle{}") or _rotations(table, "wrpAngle{}1")
    frame = _rotations(table, "rlnTomoSubtomogram{}")
    if frame:
        rotations = frame * rotations if rotations else frame

    def origins(pattern: str) -> np.ndarray | None:
        labels = [pattern.format(axis) for axis in "XYZ"]
        if not any(table.has(label) for label in labels):
            return None
        return -frame.apply(table.numbers(*labels)) if frame else -table.numbers(*labels)

    shifts = origins("rlnOrigin{}Angst")
    if shifts is None and labels is _PLAIN and (pixels := origins("rlnOrigin{}")) is not None:
        coordinates = coordinates + pixels
    score = next((label for label in _SCORES if table.has(label)), None)
    in_voxels = labels is _PLAIN and not table.has("rlnTomoName")
    return Listing(
        coordinates,
        units,
        rotations,
        table.numbers(score, optional=True)[:, 0] if score else None,
        names,
        shifts,
        centred=labels is _CENTRED,
        voxel_sizes=units if in_voxels and isinstance(units, np.ndarray) else None,
        kinds=table.texts("rlnClassNumber") if table.has("rlnClassNumber") else None,
    )


def _rotations(table: Table, pattern: str) -> Rotation | None:
    labels = [pattern.format(angle) for angle in _ANGLES]
    if not (table.rows and any(table.has(label) for label in labels)):
        return None
    return listing.from_euler(table.path, "ZYZ", table.numbers(*labels)).inv()


def _pixel_sizes(table: Table, optics: Table | None) -> np.ndarray | None:
    """(N,) Å in a unit of rlnCoordinate."""

    def column(label: str) -> np.ndarray | None:
        if table.has(label):
            return table.numbers(label)[:, 0]
        if optics is None or not optics.has(label):
            return None
        values = optics.numbers(label)[:, 0]
        if len(values) == 1:
            return np.full(len(table.rows), values[0])
        groups = dict(zip(optics.numbers("rlnOpticsGroup")[:, 0], values, strict=True))
        return np.array([groups.get(g, 0) for g in table.numbers("rlnOpticsGroup")[:, 0]])

    if table.has("rlnTomoName"):
        sizes = column("rlnTomoTiltSeriesPixelSize")
    elif table.has("rlnDetectorPixelSize", "rlnMagnification"):
        microns, times = table.numbers("rlnDetectorPixelSize", "rlnMagnification").T
        sizes = 1e4 * microns / np.where(times > 0, times, np.inf)
    else:
        # Warp's rlnPixelSize stays that of the coordinates when particles are rebinned.
        sizes = column("rlnPixelSize" if table.has("rlnPixelSize") else "rlnImagePixelSize")
    return sizes if sizes is not None and np.all(sizes > 0) else None


def _columns(
    lists: Sequence[Picks],
    name_label: str,
    name: Callable[[Picks], str],
    labels: list[str],
    place: Callable[[Picks], np.ndarray],
) -> Columns:
    joined = concatenate(lists)
    columns: dict[str, Sequence[object] | np.ndarray] = {
        name_label: [name(picks) for picks in lists for _ in range(len(picks))]
    }
    columns |= zip(labels, np.concatenate([place(picks) for picks in lists]).T, strict=True)
    if any(picks.oriented for picks in lists):
        angles = listing.euler_angles(joined.rotations.inv(), "ZYZ")
        columns |= zip((f"rlnAngle{angle}" for angle in _ANGLES), angles.T, strict=True)
    return columns | {_SCORES[0]: np.nan_to_num(joined.scores)}


def _series_name(picks: Picks) -> str:
    """RELION reconstructs the series TS_01 as rec_TS_01.mrc."""
    return picks.tomogram_name.removeprefix("rec_") or "tomogram"


def write_relion5(lists: Sequence[Picks], _: Extras) -> str:
    """Å from the tomogram's centre. RELION takes the optics from tomograms.star."""

    def place(picks: Picks) -> np.ndarray:
        return (picks.positions - listing.size_of(picks) / 2) * listing.voxel_size_of(picks)

    return star_block("particles", _columns(lists, _NAMES[0], _series_name, _CENTRED, place))


def write_relion4(lists: Sequence[Picks], extras: Extras) -> str:
    """Unbinned pixels of the tilt series."""
    pixel = extras.tilt_pixel_size
    if pixel is None or not 0 < pixel < np.inf:
        raise InputError(
            "RELION 4 counts in pixels of the tilt series; give their size in Å.",
            "tilt_pixel_size",
        )

    def place(picks: Picks) -> np.ndarray:
        return picks.positions * listing.voxel_size_of(picks) / pixel

    particles = _columns(lists, _NAMES[0], _series_name, _PLAIN, place)
    optics: Columns = {
        "rlnOpticsGroup": [1],
        "rlnOpticsGroupName": ["opticsGroup1"],
        "rlnTomoTiltSeriesPixelSize": [float(pixel)],
    }
    groups = {"rlnOpticsGroup": [1] * sum(map(len, lists))}
    return star_block("optics", optics) + star_block("particles", {**particles, **groups})


def write_relion3(lists: Sequence[Picks], _: Extras) -> str:
    """Voxels of the tomogram, in the one block that RELION 3.0 and 3.1 both read."""
    columns = dict(
        _columns(
            lists,
            _NAMES[1],
            lambda p: p.tomogram_name or "tomogram",
            _PLAIN,
            lambda p: p.positions,
        )
    )
    if all(picks.voxel_size for picks in lists):
        sizes = [float(listing.voxel_size_of(p)) for p in lists for _ in range(len(p))]
        columns |= {"rlnMagnification": [1e4] * len(sizes), "rlnDetectorPixelSize": sizes}
    return star_block("", columns)


def write_warp(lists: Sequence[Picks], _: Extras) -> str:
    """Fractions of the volume, as Warp's own template matching writes."""
    columns = _columns(
        lists,
        _NAMES[1],
        lambda picks: listing.bare_name(picks) + ".tomostar",
        _PLAIN,
        lambda picks: picks.positions / listing.size_of(picks),
    )
    return star_block("", columns)
