"""From a file's rows to picks in the voxels of one tomogram."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError, warn
from napari_ttm.io.geometry import SAME_SIZE, Geometry
from napari_ttm.io.names import series_name
from napari_ttm.io.picks.listing import Listing, Units
from napari_ttm.io.picks.numbering import whole_number
from napari_ttm.picks import Picks
from napari_ttm.volume import Shape

_LONGEST_KIND = 255  # characters, as of a file's name; every row takes that much room


@dataclass(frozen=True)
class Grid:
    """What a user says of the tomogram and of a file's units; it overrides the file.

    `geometry` is what the tomogram's own file and project say.
    """

    voxel_size: float | None = None
    tomogram_shape: Shape | None = None
    units: Units | None = None
    geometry: Geometry | None = None

    def __post_init__(self) -> None:
        for field, value in (("units", self.units), ("voxel_size", self.voxel_size)):
            word = field == "units" and value in ("voxels", "fractions")
            if not (value is None or word or (not isinstance(value, str) and 0 < value < 1e6)):
                words = "voxels, fractions or " if field == "units" else ""
                raise InputError(
                    f"{value!r} is not usable; give {words}a positive number of Å.", field
                )


class PickFile:
    """A file's rows, sorted by tomogram and kind."""

    def __init__(self, path: Path, rows: Listing) -> None:
        self._path, self._rows = path, rows
        self.tomograms, codes = _distinct(rows.names or [])
        self._members = {"": np.arange(len(rows.coordinates))}
        if self.tomograms:
            parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)))
            self._members = dict(zip(self.tomograms, parts, strict=False))
        written, codes = _distinct(rows.kinds or [])
        kinds = [str(rows.kind_names.get(whole_number(k), whole_number(k))) for k in written]
        if max(map(len, kinds), default=0) > _LONGEST_KIND:
            raise InputError(f"{path.name} has a kind whose name is too long; shorten it.")
        self.kinds = list(dict.fromkeys(kinds))
        self._kinds = np.array(kinds)[codes] if kinds else None
        # Formats with a class column put 1 or 0 there when they mean nothing by it.
        self._plain = self.kinds in (["0"], ["1"])
        self._quaternions = None if rows.rotations is None else rows.rotations.as_quat()

    def tomogram_names(self) -> list[str]:
        """Those of `tomograms`, with the names that numbers stand for."""
        return [self._rows.tomogram_names.get(name, name) for name in self.tomograms]

    def choose(self, wanted: str | None) -> str:
        """The one of the file's tomograms that `wanted` means."""
        return choose_tomogram(self._path, self.tomograms, wanted, self._rows.tomogram_names)

    def place(self, name: str, grid: Grid, kind: str | None = None) -> Picks:
        """The picks of tomogram `name`, and of `kind`."""
        rows = self._rows
        own = self._members.get(name, np.empty(0, dtype=np.intp))
        if kind is not None:
            own = own[self._of_kind(own, rows.kind_names.get(kind, whole_number(kind)))]
        file_size = _first_known(rows.voxel_sizes, own)
        voxel_size = grid.voxel_size or (None if file_size is None else float(file_size))
        shape = grid.tomogram_shape
        if shape is None and (file_shape := _first_known(rows.shapes, own)) is not None:
            factor = file_size / voxel_size if file_size is not None and voxel_size else 1
            nz, ny, nx = np.round(file_shape * factor).astype(int).tolist()
            shape = nz, ny, nx
        positions, units = rows.coordinates[own], grid.units
        stated = _first_known(rows.shapes, own)
        same_shape = stated is not None and tuple(stated) == grid.tomogram_shape
        if (
            same_shape
            and file_size
            and voxel_size
            and abs(file_size / voxel_size - 1) < SAME_SIZE
        ):
            units = units or "voxels"  # one grid, under two roundings of its voxel size
        if len(own):
            positions = self._positions(own, Grid(voxel_size, shape, units, grid.geometry))
        if not np.isfinite(positions).all():
            raise InputError(
                f"{self._path.name} has positions that are not finite; correct them."
            )
        quaternions = self._quaternions
        picks = Picks(
            positions,
            Rotation.from_quat(
                np.tile([0.0, 0, 0, 1], (len(own), 1))
                if quaternions is None
                else quaternions[own]
            ),
            np.full(len(own), np.nan) if rows.scores is None else rows.scores[own],
            voxel_size,
            shape,
            rows.tomogram_names.get(name, name),
            oriented=quaternions is not None,
            fdr=np.full(len(own), np.nan) if rows.fdr is None else rows.fdr[own],
            kinds=np.array("") if self._kinds is None or self._plain else self._kinds[own],
            groups=np.array(0) if rows.groups is None else rows.groups[own],
            assembly=np.array(0) if rows.assembly is None else rows.assembly[own],
            track=np.array(np.nan) if rows.track is None else rows.track[own],
            flip_chance=np.array(np.nan) if rows.flip_chance is None else rows.flip_chance[own],
        )
        if grid.geometry and self._counts_stored_voxels(own, grid.geometry):
            return grid.geometry.upright(picks)
        return picks

    def _of_kind(self, own: np.ndarray, kind: str) -> np.ndarray:
        if self._kinds is None or kind not in self.kinds:
            listed = ", ".join(self.kinds[:12])
            fix = f"choose one of {listed}" if self.kinds else "it names no kinds"
            raise InputError(
                f"{self._path.name} has no particles of kind {kind}; {fix}.", "kind"
            )
        return self._kinds[own] == kind

    def _positions(self, own: np.ndarray, grid: Grid) -> np.ndarray:
        rows, unit = self._rows, self._unit(own, grid)
        # A file's own voxels are scaled to the size that the user calls the tomogram's.
        known = grid.geometry if grid.geometry and rows.origin else Geometry()
        geometry = known.completed(grid.voxel_size, grid.tomogram_shape)
        origin, positions = rows.origin or "first voxel", rows.coordinates[own]
        try:
            if not isinstance(unit, str):
                lengths = positions * np.reshape(unit, (-1, 1))
                positions = geometry.from_angstroms(lengths, origin)
            elif unit == "fractions":
                positions = geometry.from_fractions(positions, rows.of_extent)
            elif origin == "centre":
                positions = positions + geometry.from_angstroms(np.zeros(3), origin)
            if rows.shifts is not None and rows.shifts[own].any():
                positions = positions + geometry.from_angstroms(rows.shifts[own], "first voxel")
        except InputError as error:
            message = str(error).replace("This format", self._path.name)
            raise InputError(message, error.field) from None
        return positions

    def _counts_stored_voxels(self, own: np.ndarray, geometry: Geometry) -> bool:
        """Whether the rows were picked on the tomogram's file as it is stored."""
        rows = self._rows
        if geometry.layout == "xyz" or rows.origin in ("centre", "corner") or not len(own):
            return False
        shape = _first_known(rows.shapes, own)
        if geometry.layout == "xzy" and shape is not None and geometry.shape:
            if order := (shape[0] - shape[1]) * (geometry.shape[0] - geometry.shape[1]):
                return bool(order < 0)
        elif shape is None:
            warn(
                f"{self._path.name} is taken to count the voxels of the upright tomogram; "
                "if it was picked on the file as that is stored, its picks will be misplaced."
            )
        return rows.as_stored

    def _unit(self, own: np.ndarray, grid: Grid) -> Units | np.ndarray:
        units, boxes = self._rows.units, self._rows.box_pixel_sizes
        if grid.units is not None:
            return grid.units
        if units is not None:
            return units[own] if isinstance(units, np.ndarray) else units
        cause = "does not say its units"
        if boxes is not None:
            if grid.voxel_size is None or np.allclose(boxes[own], grid.voxel_size, rtol=0.01):
                return "voxels"
            cause = (
                f"gives the pixel size of its extracted boxes, {boxes[own[0]]:g} Å, but counts "
                "voxels of the tomogram that they were cut from"
            )
        raise InputError(
            f"{self._path.name} {cause}; give voxels, fractions, or the Å in one unit.", "units"
        )


def choose_tomogram(
    path: Path, names: list[str], wanted: str | None, legend: Mapping[str, str] | None = None
) -> str:
    """The one of a file's `names` that `wanted` means. `legend` has those of numbers."""
    if wanted in names:
        return names[names.index(wanted)]
    if len(names) <= 1 and (wanted is None or not any(names)):
        return names[0] if names else ""
    meant = [(legend or {}).get(name, name) for name in names]
    for form in (str, _core) if wanted else ():
        alike = [n for n, m in zip(names, meant, strict=True) if form(m) == form(str(wanted))]
        if len(alike) == 1:
            return alike[0]
    listed = ", ".join(meant[:6]) + (", …" if len(names) > 6 else "")
    lacks = f"has no tomogram {wanted}" if wanted else f"holds {len(names)} tomograms"
    raise InputError(f"{path.name} {lacks}; choose one of {listed}.", "tomogram_name")


def _distinct(texts: list[str]) -> tuple[list[str], np.ndarray]:
    """The different texts in order, and (N,) the index of each text among them."""
    indices = {text: index for index, text in enumerate(dict.fromkeys(texts))}
    return list(indices), np.fromiter(map(indices.__getitem__, texts), np.intp, len(texts))


def _core(name: str) -> str:
    """Shortened twice, since Warp's tags may follow another program's."""
    return series_name(str(series_name(str(name).replace("\\", "/").rpartition("/")[2])))


def _first_known(values: np.ndarray | None, own: np.ndarray) -> np.ndarray | None:
    if values is None or len(own) == 0 or not np.all(values[own[0]] > 0):
        return None
    return values[own[0]]
