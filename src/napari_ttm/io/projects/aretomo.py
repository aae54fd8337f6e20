"""AreTomo3's output: NAME_Vol.mrc, NAME.aln, NAME_CTF.txt and the session's JSON."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.aretomo_session import SESSION, VOLUME, Options, read_options
from napari_ttm.io.atomic import files_in
from napari_ttm.io.geometry import Geometry
from napari_ttm.io.names import ExportName, on_disk, readable, tomogram_name
from napari_ttm.io.projects.metadata import Metadata, Project, at_one_voxel_size, lenient
from napari_ttm.io.text import read_table, read_text
from napari_ttm.io.tilts import read_tilt_range, tilt_range_of
from napari_ttm.io.volumes import read_outline
from napari_ttm.volume import Shape

_BINNINGS = (None, "_2ND", "_3RD")  # the tags of the volumes, in the order of -AtBin
_RAW_SIZE = re.compile(r"RawSize *= *(\d{1,9}) +(\d{1,9})")


@dataclass(frozen=True)
class AreTomoPlacement:
    """A tomogram from images of `raw_size` pixels, binned by about `binning`."""

    raw_size: tuple[int, int]
    binning: float

    def place(self, known: Geometry, voxel_size: float, shape: Shape) -> Geometry:
        """AreTomo3 squeezes each whole image into an even size, which stretches its pixels."""
        size = np.array([shape[2], shape[1]])
        for raw in (self.raw_size, self.raw_size[::-1]):  # alignment may swap the sides
            exact = np.divide(raw, self.binning)
            if np.array_equal(exact // 2 * 2, size):
                x, y = (exact / size).tolist()
                return replace(known, stretch=(x, y, x))  # back-projection steps z as it does x
        return known


def read_project(path: Path, voxel_size: float | None) -> Project | None:
    """From the output folder, or the JSON in it. `voxel_size` may choose a further binning."""
    folder = path.parent if path.name == SESSION else path
    files = files_in(folder, "*_Vol.mrc") or files_in(folder, "*/*_Vol.mrc")
    tags = {file: named[2] for file in files if (named := VOLUME.fullmatch(file.name))}
    groups = [own for tag in _BINNINGS if (own := [f for f in tags if tags[f] == tag])]
    if not groups:
        return None
    sizes = {own[0]: size for own in groups if len(groups) > 1 and (size := _voxel_size(own))}
    firsts, notes = at_one_voxel_size(sizes, voxel_size or sizes.get(groups[0][0]))
    chosen = next((own for own in groups if own[0] in firsts[:1]), groups[0])
    tomograms = [found for file in chosen if (found := beside(file))]
    if lacking := sorted({*map(series_of, tags)} - {*map(series_of, chosen)}):
        notes += (f"These series have no such tomogram: {', '.join(lacking)}.",)
    counts = Counter(found.name for found in tomograms)
    for found in tomograms:
        if counts[found.name] > 1:
            found.name = ExportName(readable(series_of(found.tomogram)))
    return Project("AreTomo3's output", "relion5", tomograms, notes)


def series_of(tomogram: Path) -> str:
    """What AreTomo3 calls the series of one of its volumes; "" for another file."""
    named = VOLUME.fullmatch(tomogram.name)
    return named[1] if named else ""


def _voxel_size(files: list[Path]) -> float | None:
    """Å, of the volumes of one binning."""
    for file in files:
        with suppress(InputError):
            stated = found.values.get("voxel_size") if (found := beside(file)) else None
            return read_outline(file).voxel_size or stated
    return None


def beside(tomogram: Path) -> Metadata | None:
    """From the files that share the tomogram's name."""
    named, folder = VOLUME.fullmatch(tomogram.name), tomogram.parent
    stem = named[1] if named else on_disk(tomogram_name(tomogram))
    places = (folder / f"{stem}{suffix}" for suffix in (".aln", ".st.aln", ".mrc.aln"))
    aln = next((place for place in places if place.is_file()), None)
    if not (named or aln):
        return None
    # RELION names a series after its .mdoc without any suffix, and drops other names' picks.
    name = stem.partition(".")[0] if named else stem
    found, options = Metadata(tomogram, ExportName(readable(name or stem))), {}
    if (folder / SESSION).is_file():
        with lenient(SESSION):
            options = read_options(folder / SESSION)
    rank = _BINNINGS.index(named[2]) if named and named[2] in _BINNINGS else 0
    binning = [*options.get("atbin", ()), 0, 0, 0][rank] if named else 0
    if aln:
        with lenient(aln.name):
            found.add(aln.name, tilt_range=_tilts(aln, options, rank, named is not None))
            if binning > 0 and (raw := _RAW_SIZE.search(read_text(aln))):
                found.placement = AreTomoPlacement((int(raw[1]), int(raw[2])), binning)
    fits = (folder / f"{each}_CTF.txt" for each in (stem, aln.stem if aln else stem))
    if ctf := next((place for place in fits if place.is_file()), None):
        with lenient(ctf.name):
            first, second, phases = read_table(ctf, width=5).numbers(1, 2, 4).T
            found.add(ctf.name, defocus=(first + second) / 2e4, phase_shift=np.degrees(phases))
    if rank:  # the further binnings are reconstructed before the CTF is corrected
        found.add("its name", phase_flipped=False)
    _add_options(found, options, binning)
    return found


def _tilts(aln: Path, options: Options, rank: int, is_own: bool) -> tuple[float, float]:
    """Of binning `rank`, from 0. Only AreTomo3's own files are turned upright when read."""
    angles = np.array(read_tilt_range(aln))
    by_sart = (options.get("wbp", [0])[0] != 1, False, True)[rank]
    if by_sart and len(limits := options.get("reconrange", ())) == 2:
        angles = angles.clip(*limits)
    mirrored = not is_own and options.get("flipvol", [1])[0] not in (0, 1)
    return tilt_range_of(-angles if mirrored else angles, aln)


def _add_options(found: Metadata, options: Options, binning: float) -> None:
    def first(name: str) -> float | None:
        return options[name][0] if name in options else None

    found.add(
        SESSION,
        voltage=first("kv"),
        spherical_aberration=first("cs") or None,
        amplitude_contrast=first("ampcontrast"),
        phase_flipped=None if first("corrctf") is None else bool(first("corrctf")),
    )
    if pixel := first("pixsize"):
        found.tilt_pixel_size = pixel * (first("mcbin") or 1)
        if binning:
            found.add(SESSION, voxel_size=found.tilt_pixel_size * binning)
