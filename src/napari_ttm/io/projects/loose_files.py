"""Files of IMOD and SerialEM that share a tomogram's name."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.names import on_disk
from napari_ttm.io.projects.aretomo import series_of
from napari_ttm.io.projects.metadata import Metadata, lenient
from napari_ttm.io.text import Table, read_lines
from napari_ttm.io.tilts import mdoc_values, read_tilt_range
from napari_ttm.volume import name_of

_MDOC = (".mdoc", ".mrc.mdoc", ".st.mdoc")
_ASTIGMATIC, _HAS_PHASE, _RADIANS = 1, 4, 8  # flags of ctfplotter's version 3


def complete(found: Metadata) -> None:
    """Add what these files say, where nothing is known yet. Refined values come first."""
    stems = dict.fromkeys([name_of(found.tomogram), on_disk(found.name)])
    stems |= dict.fromkeys(filter(None, [series_of(found.tomogram)]))

    def first(*suffixes: str) -> Path | None:
        places = (found.tomogram.parent / (s + suffix) for suffix in suffixes for s in stems)
        return next((place for place in places if place.is_file()), None)

    if "tilt_range" not in found.values and (tilts := first(".tlt", ".rawtlt", *_MDOC)):
        with lenient(tilts.name):
            found.add(tilts.name, tilt_range=read_tilt_range(tilts))
    if "defocus" not in found.values and (defoci := first(".defocus")):
        with lenient(defoci.name):
            found.add(defoci.name, **_ctfplotter(defoci))
    if mdoc := first(*_MDOC):
        with lenient(mdoc.name):
            found.add(mdoc.name, voltage=mdoc_values(mdoc, "Voltage"))
            target = -mdoc_values(mdoc, "TargetDefocus")
            found.add(f"the target in {mdoc.name}", defocus=target)


def _ctfplotter(path: Path) -> dict[str, np.ndarray]:
    """Rows are two views, two angles and the defocus in nm. Version 3 has a line of flags."""
    lines = [(number, line.split()) for number, line in read_lines(path)]
    if not lines:
        raise InputError(f"{path.name} is empty; remove it.")
    flags = 0
    if lines[0][1][5:] == ["3"]:
        flags = int(Table.of(path, [], [lines.pop(0)]).numbers(0)[0, 0])
    table = Table.of(path, [], lines)
    columns = [4, 5] if flags & _ASTIGMATIC else [4]
    values = {"defocus": table.numbers(*columns).mean(axis=1) / 1e3}
    if flags & _HAS_PHASE:
        phases = table.numbers(7 if flags & _ASTIGMATIC else 5)
        values["phase_shift"] = np.degrees(phases) if flags & _RADIANS else phases
    return values
