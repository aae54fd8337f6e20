"""AreTomo3's output: NAME_Vol.mrc, NAME.aln, NAME_CTF.txt and the session's JSON."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.names import ExportName, on_disk, readable, tomogram_name
from napari_ttm.io.projects.metadata import Metadata, Project, lenient, remembered
from napari_ttm.io.text import read_table, read_text
from napari_ttm.io.tilts import read_tilt_range, tilt_range_of

_SESSION = "AreTomo3_Session.json"
_VOLUME = re.compile(r"(.+?)(_(?:EVN|ODD|2ND|3RD))?_Vol\.mrc")


def read_project(path: Path) -> Project | None:
    """From the output folder, or the JSON in it. Halves and further binnings are left out."""
    folder = path.parent if path.name == _SESSION else path
    files = sorted(folder.glob("*_Vol.mrc")) or sorted(folder.glob("*/*_Vol.mrc"))
    whole = [file for file in files if (m := _VOLUME.fullmatch(file.name)) and not m[2]]
    tomograms = [found for file in whole if (found := beside(file))]
    return Project("AreTomo3's output", "relion5", tomograms) if tomograms else None


def beside(tomogram: Path) -> Metadata | None:
    """From the files that share the tomogram's name."""
    named, folder = _VOLUME.fullmatch(tomogram.name), tomogram.parent
    stem = named[1] if named else on_disk(tomogram_name(tomogram))
    places = (folder / f"{stem}{suffix}" for suffix in (".aln", ".st.aln", ".mrc.aln"))
    aln = next((place for place in places if place.is_file()), None)
    if not (named or aln):
        return None
    found, options = Metadata(tomogram, ExportName(readable(stem))), {}
    if (folder / _SESSION).is_file():
        with lenient(_SESSION):
            options = _read_options(folder / _SESSION)
    if aln:
        with lenient(aln.name):
            angles = np.array(read_tilt_range(aln))
            if len(limits := options.get("reconrange", ())) == 2:
                angles = angles.clip(*limits)
            mirrored = options.get("flipvol", [1])[0] not in (0, 1)
            found.add(aln.name, tilt_range=tilt_range_of(-angles if mirrored else angles, aln))
    if (ctf := folder / f"{stem}_CTF.txt").is_file():
        with lenient(ctf.name):
            first, second, phases = read_table(ctf, width=5).numbers(1, 2, 4).T
            found.add(ctf.name, defocus=(first + second) / 2e4, phase_shift=np.degrees(phases))
    _add_options(found, options, named is not None and named[2] not in ("_2ND", "_3RD"))
    return found


def _add_options(found: Metadata, options: dict[str, np.ndarray], first_binning: bool) -> None:
    def first(name: str) -> float | None:
        return float(options[name][0]) if name in options else None

    found.add(
        _SESSION,
        voltage=first("kv"),
        spherical_aberration=first("cs") or None,
        amplitude_contrast=first("ampcontrast"),
        phase_flipped=None if first("corrctf") is None else bool(first("corrctf")),
    )
    if pixel := first("pixsize"):
        found.tilt_pixel_size = pixel * (first("mcbin") or 1)
        if first_binning and (binning := first("atbin")):
            found.add(_SESSION, voxel_size=found.tilt_pixel_size * binning)


@remembered
def _read_options(path: Path) -> dict[str, np.ndarray]:
    """The numeric options, each as an array, by their names in lower case."""
    try:
        given: dict[str, Any] = dict(json.loads(read_text(path))["parameters"])
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path.name} has no readable parameters; copy it again.") from error
    listed = {k.lower(): v if isinstance(v, list) else [v] for k, v in given.items()}
    return {
        key: np.array(values, dtype=float)
        for key, values in listed.items()
        if values and all(isinstance(value, int | float) for value in values)
    }
