"""Particle STAR files of RELION 3, 4 and 5, and of Warp and M, which share its angles."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.io.names import ExportName
from napari_ttm.io.picks import assemblies, listing, stopgap
from napari_ttm.io.picks.listing import Extras, Listing, Units
from napari_ttm.io.star import read_star, star_block
from napari_ttm.io.text import Table
from napari_ttm.picks import Picks, concatenate

_PLAIN = [f"rlnCoordinate{axis}" for axis in "XYZ"]
_CENTRED = [f"rlnCenteredCoordinate{axis}Angst" for axis in "XYZ"]
_M = [f"wrpCoordinate{axis}1" for axis in "XYZ"]
_ANGLES = ("Rot", "Tilt", "Psi")
_NAMES = ("rlnTomoName", "rlnMicrographName", "wrpSourceName")
_SCORES = ("rlnAutopickFigureOfMerit", "rlnLCCmax", "pytmeScore")
_ORIGINS = [f"rlnOrigin{axis}Angst" for axis in "XYZ"]
_WARP_BOX = re.compile(r"_\d+\.\d+A(_\d+)?\.mrcs?$")
_RELION_BOX = re.compile(r"\d{6}\.mrc$")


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
    if names and name == "rlnTomoName":
        names = [ExportName(name) for name in names]
    box_sizes = None
    if labels is _PLAIN:
        units, of_boxes = _pixel_sizes(table, optics)
        if of_boxes:
            units, box_sizes = None, units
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
    in_project = not in_voxels or bool(names and names[0].endswith(".tomostar"))
    return Listing(
        coordinates,
        units,
        rotations,
        table.numbers(score, optional=True)[:, 0] if score else None,
        names,
        shifts,
        origin="centre" if labels is _CENTRED else "corner" if in_project else None,
        voxel_sizes=units if in_voxels and isinstance(units, np.ndarray) else None,
        kinds=table.texts("rlnClassNumber") if table.has("rlnClassNumber") else None,
        box_pixel_sizes=box_sizes,
        **assemblies.from_relion(table),
        of_extent=table.header[0] == _PLAIN[0].lower(),  # ours start with the tomogram's name
    )


def _rotations(table: Table, pattern: str) -> Rotation | None:
    labels = [pattern.format(angle) for angle in _ANGLES]
    if not (table.rows and any(table.has(label) for label in labels)):
        return None
    return listing.from_euler(table.path, "ZYZ", table.numbers(*labels)).inv()


def _pixel_sizes(table: Table, optics: Table | None) -> tuple[np.ndarray | None, bool]:
    """(N,) Å in a unit of rlnCoordinate, and whether RELION may have rescaled them.

    RELION changes the pixel size when it shrinks boxes, but not the coordinates. Warp
    writes coordinates in the pixels of its boxes.
    """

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

    def first(label: str) -> str:
        return table.texts(label)[0] if table.rows and table.has(label) else ""

    def any_of(*labels: str) -> np.ndarray | None:
        return next((sizes for label in labels if (sizes := column(label)) is not None), None)

    box, of_boxes = first("rlnImageName"), False
    by_warp = bool(_WARP_BOX.search(box)) or any(first(n).endswith(".tomostar") for n in _NAMES)
    if table.has("rlnTomoName"):
        sizes = any_of(*["rlnImagePixelSize"] * by_warp, "rlnTomoTiltSeriesPixelSize")
    elif table.has("rlnDetectorPixelSize", "rlnMagnification"):
        microns, times = table.numbers("rlnDetectorPixelSize", "rlnMagnification").T
        sizes = 1e4 * microns / np.where(times > 0, times, np.inf)
        of_boxes = bool(_RELION_BOX.search(box))
    else:
        # Warp's rlnPixelSize stays that of the coordinates when particles are rebinned,
        # and pytom-match-pick calls the voxel size rlnDetectorPixelSize.
        sizes = any_of("rlnPixelSize", "rlnDetectorPixelSize")
        if sizes is None and not by_warp:
            sizes = column("rlnMicrographPixelSize")
        if sizes is None:
            sizes, of_boxes = column("rlnImagePixelSize"), bool(box)
    usable = sizes is not None and np.all(sizes > 0)
    return sizes if usable else None, of_boxes and not by_warp


def _columns(
    lists: Sequence[Picks],
    extras: Extras,
    name_label: str,
    names: Sequence[str],
    labels: list[str],
    place: Callable[[Picks], np.ndarray],
) -> dict[str, Sequence[object] | np.ndarray]:
    joined = concatenate(lists)
    columns: dict[str, Sequence[object] | np.ndarray] = {name_label: _each(lists, names)}
    columns |= zip(labels, np.concatenate([place(picks) for picks in lists]).T, strict=True)
    if any(picks.oriented for picks in lists):
        angles = listing.euler_angles(joined.rotations.inv(), "ZYZ")
        columns |= zip((f"rlnAngle{angle}" for angle in _ANGLES), angles.T, strict=True)
        columns |= assemblies.relion_columns(lists, angles)
    columns[_SCORES[0]] = np.nan_to_num(joined.scores)
    if np.any(joined.kinds != ""):
        columns["rlnClassNumber"] = listing.class_numbers(lists, extras)
    return columns


def _each(lists: Sequence[Picks], values: Sequence[object]) -> list[object]:
    """A value of each tomogram, repeated for its picks."""
    return [v for picks, v in zip(lists, values, strict=True) for _ in range(len(picks))]


def write_relion5(lists: Sequence[Picks], extras: Extras) -> str:
    """Å from the tomogram's centre. RELION takes the optics from tomograms.star."""

    def place(picks: Picks) -> np.ndarray:
        return extras.geometry(picks).to_angstroms(picks.positions, "centre")

    names = listing.export_names(lists)
    return star_block("particles", _columns(lists, extras, _NAMES[0], names, _CENTRED, place))


def write_relion4(lists: Sequence[Picks], extras: Extras) -> str:
    """Unbinned pixels of the tilt series, in one block, since Import reads only the first."""
    pixel = extras.tilt_pixel_size
    if pixel is None or not 0 < pixel < np.inf:
        raise InputError(
            "RELION 4 counts in pixels of the tilt series; give their size in Å.",
            "tilt_pixel_size",
        )

    def place(picks: Picks) -> np.ndarray:
        return extras.geometry(picks).to_angstroms(picks.positions, "corner") / pixel

    names, count = listing.export_names(lists), sum(map(len, lists))
    columns = _columns(lists, extras, _NAMES[0], names, _PLAIN, place)
    columns |= dict.fromkeys(_ORIGINS, np.zeros(count))
    columns["rlnTomoParticleName"] = [
        f"{name}/{number}" for number, name in enumerate(_each(lists, names), start=1)
    ]
    columns["rlnTomoTiltSeriesPixelSize"] = np.full(count, float(pixel))
    return star_block("particles", columns)


def write_relion3(lists: Sequence[Picks], extras: Extras) -> str:
    """Voxels of the tomogram, in the one block that RELION 3.0 and 3.1 both read.

    RELION truncates coordinates, so they are whole and the origins hold the rest.
    """
    sized = all(picks.voxel_size for picks in lists)

    def place(picks: Picks) -> np.ndarray:
        return picks.positions.round() + 0.0 if sized else picks.positions

    names = [picks.tomogram_name or "tomogram" for picks in lists]
    columns = _columns(lists, extras, _NAMES[1], names, _PLAIN, place)
    if sized:
        sizes = np.array(_each(lists, [picks.voxel_size for picks in lists]), dtype=float)
        rests = np.concatenate([place(picks) - picks.positions for picks in lists])
        columns |= zip(_ORIGINS, rests.T * sizes, strict=True)
        columns |= {"rlnMagnification": [1e4] * len(sizes), "rlnDetectorPixelSize": sizes}
    return star_block("", columns)


def write_warp(lists: Sequence[Picks], extras: Extras) -> str:
    """Fractions of the volume, for ts_export_particles --normalized_coords."""

    def place(picks: Picks) -> np.ndarray:
        return extras.geometry(picks).to_fractions(picks.positions)

    return star_block("", _columns(lists, extras, _NAMES[1], _tomostars(lists), _PLAIN, place))


def write_warp_voxels(lists: Sequence[Picks], extras: Extras) -> str:
    """For ts_export_particles --coords_angpix, which takes one voxel size for a file."""
    size = extras.geometry(lists[0]).voxel_size

    def place(picks: Picks) -> np.ndarray:
        return extras.geometry(picks).to_angstroms(picks.positions, "corner") / size

    columns = _columns(lists, extras, _NAMES[1], _tomostars(lists), _PLAIN, place)
    columns["rlnPixelSize"] = np.full(sum(map(len, lists)), size)
    return star_block("", columns)


def _tomostars(lists: Sequence[Picks]) -> list[str]:
    return [
        f"{name.removesuffix('.tomostar')}.tomostar" for name in listing.export_names(lists)
    ]
