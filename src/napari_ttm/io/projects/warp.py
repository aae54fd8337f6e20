"""Warp's processing folder: NAME.xml, and reconstruction/NAME_10.00Apx.mrc."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import files_in, remembered
from napari_ttm.io.geometry import Geometry
from napari_ttm.io.names import ExportName, on_disk, readable
from napari_ttm.io.projects.metadata import (
    Metadata,
    Project,
    at_one_voxel_size,
    lenient,
    warn_if_cropped,
)
from napari_ttm.io.tilts import tilt_range_of
from napari_ttm.io.warp_xml import WarpSeries, numbers, parameter, read_xml
from napari_ttm.volume import Shape

_TOMOGRAM = re.compile(r"(.+)_(\d{1,6}\.\d+)Apx\.mrc")
_read_settings = remembered(read_xml)


@dataclass(frozen=True)
class WarpPlacement:
    """A tomogram in a volume of `extent` xyz Å."""

    name: str
    extent: tuple[float, ...]

    def place(self, known: Geometry, voxel_size: float, shape: Shape) -> Geometry:
        """Warp starts at the volume's corner, and rounds the far side to an even voxel."""
        size = np.divide(self.extent, voxel_size)
        warn_if_cropped(self.name, "Warp", size, shape)
        return replace(known, extent=self.extent, centre=tuple((size / 2).tolist()))


def read_project(path: Path, voxel_size: float | None) -> Project | None:
    """From the processing folder, its .settings file, its parent or its reconstructions."""
    settings = path if path.suffix == ".settings" else None
    path = _processing_folder(settings) if settings else path
    for folder in (path / "reconstruction", path / "warp_tiltseries" / "reconstruction", path):
        matches = {file: _TOMOGRAM.fullmatch(file.name) for file in files_in(folder, "*.mrc")}
        sizes = {file: float(m[2]) for file, m in matches.items() if m and float(m[2])}
        if sizes:
            break
    else:
        return None
    files, notes = at_one_voxel_size(sizes, voxel_size)
    if lacking := sorted({*map(_series, sizes)} - {*map(_series, files)}):
        notes += (f"These series have no such tomogram: {', '.join(lacking)}.",)
    tomograms = []
    for file in files:
        found, unselected = _describe(file, settings)
        if unselected:
            notes += (f"{found.name} is left out, since it is deselected in Warp.",)
        else:
            tomograms.append(found)
    if not tomograms:
        raise InputError(f"Every tilt series of {path} is deselected; select some in Warp.")
    return Project("a Warp project", "warp", tomograms, notes)


def beside(tomogram: Path) -> Metadata | None:
    """From the file's name, the series' XML in the processing folder, and the settings."""
    return _describe(tomogram, None)[0] if _TOMOGRAM.fullmatch(tomogram.name) else None


def _series(tomogram: Path) -> str:
    return tomogram.name.rpartition("_")[0]


def _processing_folder(settings: Path) -> Path:
    named = parameter(_read_settings(settings), "Import/ProcessingFolder", "./ProcessingFolder")
    return settings.parent / on_disk(named.replace("\\", "/"))


def _settings_of(tomogram: Path) -> Path | None:
    """The .settings file whose processing folder holds the tomogram."""
    above = [folder.resolve() for folder in tomogram.parents[:3]]
    for folder in tomogram.parents[:4]:
        for path in files_in(folder, "*.settings"):
            with suppress(InputError, OSError):
                sized = parameter(_read_settings(path), "Tomo/DimensionsX")
                if sized and _processing_folder(path).resolve() in above:
                    return path
    return None


def _add_volume(found: Metadata, extent: np.ndarray, pixel: np.ndarray) -> None:
    """From (3,) Å and (1,) Å, unless it is known. Warp writes 0 or 1 for what it lacks."""
    if found.placement is None and extent.shape == (3,) and extent.min() > 1:
        found.placement = WarpPlacement(found.tomogram.name, tuple(extent.tolist()))
        found.tilt_pixel_size = float(pixel[0]) if 0 < pixel.sum() < extent.min() else None


def _describe(tomogram: Path, settings: Path | None) -> tuple[Metadata, bool]:
    """The metadata, and whether the user has deselected the series."""
    stem, size = _TOMOGRAM.findall(tomogram.name)[0]
    found = Metadata(tomogram, ExportName(readable(stem)))
    found.add("its name", voxel_size=float(size))
    # The settings come first, since Warp's export takes the volume's size from them.
    if settings := settings or _settings_of(tomogram):
        with lenient(settings.name):
            root = _read_settings(settings)
            cells = [parameter(root, f"Tomo/Dimensions{axis}") for axis in "XYZ"]
            cells.append(parameter(root, "Import/PixelSize", "Import/PixelSizeX"))
            if all(cells):
                values = numbers(settings, "the tomograms' size", cells)
                _add_volume(found, values[:3] * values[3], values[3:])
    places = (folder / f"{stem}.xml" for folder in tomogram.parents[:3])
    if (xml := next((place for place in places if place.is_file()), None)) is None:
        return found, False
    with lenient(xml.name):
        series = WarpSeries(xml)
        with lenient(f"the volume's size in {xml.name}"):
            _add_volume(found, series.extent(), series.pixel_size())
        if not series.is_unselected:
            found.warn_if_sloped(series.slope(), f"LevelAngleX in {xml.name}")
        found.add(
            xml.name,
            defocus=series.per_tilt("GridCTF", "Defocus"),
            phase_shift=180 * series.per_tilt("GridCTFPhase", "PhaseShift"),
            voltage=series.ctf("Voltage"),
            spherical_aberration=series.ctf("Cs"),
            amplitude_contrast=series.ctf("Amplitude"),
        )
        tilts = tilt_range_of(series.tilts(), xml)
        found.add(f"{xml.name}, with Warp's sign reversed", tilt_range=tilts)
        return found, series.is_unselected
    return found, False
