"""Warp's processing folder: NAME.xml, and reconstruction/NAME_10.00Apx.mrc."""

from __future__ import annotations

import re
from pathlib import Path

from napari_ttm.errors import InputError
from napari_ttm.io.names import ExportName, on_disk, readable
from napari_ttm.io.projects.metadata import Metadata, Project, at_one_voxel_size, lenient
from napari_ttm.io.tilts import tilt_range_of
from napari_ttm.io.warp_xml import WarpSeries, parameter, read_xml

_TOMOGRAM = re.compile(r"(.+)_(\d+\.\d+)Apx\.mrc")


def read_project(path: Path, voxel_size: float | None) -> Project | None:
    """From the processing folder, its .settings file, its parent or its reconstructions."""
    if path.suffix == ".settings":
        named = parameter(read_xml(path), "Import/ProcessingFolder", "./ProcessingFolder")
        path = path.parent / on_disk(named.replace("\\", "/"))
    for folder in (path / "reconstruction", path / "warp_tiltseries" / "reconstruction", path):
        matches = {
            file: _TOMOGRAM.fullmatch(file.name) for file in sorted(folder.glob("*.mrc"))
        }
        sizes = {file: float(m[2]) for file, m in matches.items() if m and float(m[2])}
        if sizes:
            break
    else:
        return None
    files, notes = at_one_voxel_size(sizes, voxel_size)
    tomograms = []
    for file in files:
        found, unselected = _describe(file)
        if unselected:
            notes += (f"{found.name} is left out, since it is deselected in Warp.",)
        else:
            tomograms.append(found)
    if not tomograms:
        raise InputError(f"Every tilt series of {path} is deselected; select some in Warp.")
    return Project("a Warp project", "warp", tomograms, notes)


def beside(tomogram: Path) -> Metadata | None:
    """From the file's name, and the series' XML in the processing folder."""
    return _describe(tomogram)[0] if _TOMOGRAM.fullmatch(tomogram.name) else None


def _describe(tomogram: Path) -> tuple[Metadata, bool]:
    """The metadata, and whether the user has deselected the series."""
    stem, size = _TOMOGRAM.findall(tomogram.name)[0]
    found = Metadata(tomogram, ExportName(readable(stem)))
    found.add("its name", voxel_size=float(size))
    places = (folder / f"{stem}.xml" for folder in tomogram.parents[:3])
    if (xml := next((place for place in places if place.is_file()), None)) is None:
        return found, False
    with lenient(xml.name):
        series = WarpSeries(xml)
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
