"""The tilt range, from the files that hold a series' angles."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike
from napari_ttm.io.star import read_star
from napari_ttm.io.text import Table, read_lines, read_table

TILT_SUFFIXES = (".tlt", ".rawtlt", ".mdoc", ".star")


def read_tilt_range(path: PathLike) -> tuple[float, float]:
    """Lowest and highest tilt, in degrees, of a .tlt, .rawtlt, .mdoc or RELION 5 STAR.

    The signs are those of the file.
    """
    path = Path(path)
    reader = {".mdoc": _from_mdoc, ".star": _from_star}.get(path.suffix.lower())
    angles = reader(path) if reader else read_table(path).numbers(0)
    if len(np.unique(angles)) < 2 or np.abs(angles).max() > 90:
        raise InputError(
            f"{path.name} does not hold two or more tilt angles within ±90°; choose a "
            "tilt series' .tlt, .rawtlt, .mdoc or STAR file.",
            "tilt_range",
        )
    return float(angles.min()), float(angles.max())


def _from_mdoc(path: Path) -> np.ndarray:
    found = [
        (number, match[1].strip())
        for number, line in read_lines(path)
        if (match := re.match(r"\s*TiltAngle\s*=(.*)", line, re.I))
    ]
    cells = [[cell] for _, cell in found]
    return Table(path, ["tiltangle"], cells, [n for n, _ in found], True).numbers("TiltAngle")


def _from_star(path: Path) -> np.ndarray:
    blocks = read_star(path).values()
    for label in ("rlnTomoYTilt", "rlnTomoNominalStageTiltAngle"):
        tables = [table for table in blocks if table.has(label)]
        if len(tables) == 1:
            return tables[0].numbers(label)
    return np.empty(0)
