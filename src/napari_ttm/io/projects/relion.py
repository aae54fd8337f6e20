"""RELION 5 projects: tomograms.star, and the tilt-series files that it names."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import remembered
from napari_ttm.io.names import ExportName, on_disk, readable, tomogram_name
from napari_ttm.io.projects.metadata import Metadata, Project, lenient
from napari_ttm.io.projects.relion_job import RelionPlacement, read_job
from napari_ttm.io.star import read_star
from napari_ttm.io.text import Table
from napari_ttm.io.tilts import star_angles, tilt_range_of

_WHOLE = "rlnTomoReconstructedTomogram"
_CHOICES = ((_WHOLE,), (_WHOLE + "Half1", _WHOLE + "Half2"), (_WHOLE + "Denoised",))
_SIZE = [f"rlnTomoSize{axis}" for axis in "XYZ"]
_OPTICS = {
    "voltage": "rlnVoltage",
    "spherical_aberration": "rlnSphericalAberration",
    "amplitude_contrast": "rlnAmplitudeContrast",
}


class _TomogramSet:
    """A tomograms.star, with its rows by tomogram name and by the names of their files."""

    def __init__(self, path: Path) -> None:
        self.path, self.blocks = path, read_star(path)
        tables = (t for t in self.blocks.values() if t.has("rlnTomoName"))
        table = next((t for t in tables if any(t.has(*labels) for labels in _CHOICES)), None)
        if table is None:
            raise InputError(
                f"{path.name} lists no reconstructed tomograms; choose the tomograms.star of "
                "a Reconstruct tomograms job."
            )
        self.rows = [
            Table.of(path, table.header, [row])
            for row in zip(table.lines, table.rows, strict=True)
        ]
        self.by_name = {_cell(row, "rlnTomoName"): row for row in self.rows}
        if len(self.by_name) < len(self.rows):
            raise InputError(f"{path.name} names a tomogram twice; remove one of the rows.")
        self.by_file = {
            Path(cell).name: row
            for row in self.rows
            for labels in _CHOICES
            for label in labels
            if (cell := _cell(row, label))
        }

    def locate(self, cell: str) -> Path:
        """Paths count from the project's folder. A job that was moved has its own files."""
        path, job = Path(on_disk(cell)), self.path.parent
        places = [folder / path for folder in self.path.parents]
        places += [job / path.parent.name / path.name, job / path.name, path.absolute()]
        return next((place for place in places if place.exists()), job.parent.parent / path)

    def files(self, row: Table) -> list[Path]:
        """The whole tomogram; or else its halves; or else the denoised one."""
        named = [
            [self.locate(_cell(row, label)) for label in labels]
            for labels in _CHOICES
            if all(_cell(row, label) for label in labels)
        ]
        named = named or [[self.path.parent / f"rec_{on_disk(_cell(row, 'rlnTomoName'))}.mrc"]]
        return next((paths for paths in named if all(p.exists() for p in paths)), named[0])

    def describe(self, row: Table, tomogram: Path, listed: bool) -> Metadata:
        """`listed` says whether the file is RELION's own, and so has RELION's binning."""
        found, source = (
            Metadata(tomogram, ExportName(_cell(row, "rlnTomoName"))),
            self.path.name,
        )
        with lenient(f"the optics of {found.name}"):
            found.add(source, **{key: _values(row, label) for key, label in _OPTICS.items()})
            self._add_reconstruction(found, row, listed)
        with lenient(f"the tilt series of {found.name}"):
            self._add_series(found, _cell(row, "rlnTomoTiltSeriesStarFile"))
        return found

    def _add_reconstruction(self, found: Metadata, row: Table, listed: bool) -> None:
        # A later job, such as denoising, still names the files of the one that made them.
        own = [cell for labels in _CHOICES[:2] if (cell := _cell(row, labels[0]))]
        job = read_job([*(self.locate(cell).parent.parent for cell in own), self.path.parent])
        if job and listed:
            found.add(job.source, phase_flipped=job.corrects_ctf)
        if not (pixels := _values(row, "rlnTomoTiltSeriesPixelSize")).max(initial=0) > 0:
            return
        found.tilt_pixel_size = pixel = float(pixels[0])
        binning = _values(row, "rlnTomoTomogramBinning")
        if listed:
            found.add(self.path.name, voxel_size=pixel * binning)
            # Fourier inversion rounds the voxel size, and only the header always has that.
            is_own = Path(_cell(row, _WHOLE)).name == readable(found.tomogram.name)
            found.overrides_header = not (job and job.fourier and is_own)
        if row.has(*_SIZE) and (size := row.numbers(*_SIZE)[0]).min() > 0:
            # Only real-space back-projection writes halves.
            unsure = job is None and not _cell(row, _CHOICES[1][0])
            found.placement = RelionPlacement(
                found.tomogram.name,
                tuple(size.tolist()),
                pixel,
                float(binning[0]) if binning.any() else None,
                job,
                unsure,
            )

    def _add_series(self, found: Metadata, cell: str) -> None:
        if cell:
            tables = list(read_star(self.locate(cell)).values())
        else:  # RELION 4 keeps each series in a block of the same file
            tables = [self.blocks[key] for key in [found.name.lower()] if key in self.blocks]
        for table in tables:
            found.warn_if_sloped(_values(table, "rlnTomoXTilt"), "rlnTomoXTilt")
            if table.has("rlnDefocusU", "rlnDefocusV"):
                defoci = table.numbers("rlnDefocusU", "rlnDefocusV").mean(axis=1) / 1e4
                shifts = _values(table, "rlnPhaseShift")
                found.add(table.path.name, defocus=defoci, phase_shift=shifts)
        if len(angles := star_angles(tables)):
            found.add(tables[0].path.name, tilt_range=tilt_range_of(angles, tables[0].path))


_read = remembered(_TomogramSet)


def _cell(row: Table, label: str) -> str:
    return row.texts(label)[0] if row.has(label) else ""


def _values(table: Table, label: str) -> np.ndarray:
    return table.numbers(label)[:, 0] if table.has(label) else np.empty(0)


def read_project(path: Path) -> Project | None:
    """From a STAR file, or from a job's folder."""
    star = path / "tomograms.star" if path.is_dir() else path
    if star.suffix.lower() != ".star" or not star.is_file():
        return None
    listing, tomograms = _read(star), []
    for row in listing.rows:
        first, *other = listing.files(row)
        found = listing.describe(row, first, listed=True)
        tomograms.append(replace(found, other_half=other[0] if other else None))
    return Project("a RELION project", "relion5", tomograms)


def beside(tomogram: Path) -> Metadata | None:
    """From the tomograms.star of the job that made the tomogram."""
    for folder in tomogram.parents[:2]:
        if (star := folder / "tomograms.star").is_file():
            try:
                listing = _read(star)
            except InputError:  # another program's file of that name
                continue
            listed = listing.by_file.get(readable(tomogram.name))
            if row := listed or listing.by_name.get(tomogram_name(tomogram)):
                return listing.describe(row, tomogram, listed is not None)
    return None
