"""The tilt range, from the files that hold a series' angles.

mdocfile and alnfile would read two of these, but neither takes UTF-16, decimal commas or
a file with unusual fields, and one column is all that is needed.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io.atomic import PathLike
from napari_ttm.io.star import read_star
from napari_ttm.io.text import Table, check_widths, read_lines, read_table, read_text
from napari_ttm.io.warp_xml import WarpSeries

TILT_SUFFIXES = (".tlt", ".rawtlt", ".mdoc", ".star", ".aln", ".xml", ".tomostar")
_TILT_LABEL = re.compile(
    r"(nominal|stage)?[ _]?(tilt[ _]?(angles?)?|angles?)([ _]*\(?(deg\w*|°)\)?)?"
)
_ALN_WIDTH = 10


def read_tilt_range(path: PathLike) -> tuple[float, float]:
    """Lowest and highest tilt, in degrees.

    The file is a list of angles (.tlt, .rawtlt), an .mdoc, AreTomo's .aln, a RELION 5
    tilt-series STAR, or Warp's .xml or .tomostar. Warp's angles change sign.
    """
    path = Path(path)
    with blamed_on("tilt_range"):
        return tilt_range_of(_READERS.get(path.suffix.lower(), _from_list)(path), path)


def tilt_range_of(angles: np.ndarray, path: Path) -> tuple[float, float]:
    """The range of the angles in a file, if they can be a tilt series' degrees."""
    if len(np.unique(angles)) < 2 or np.abs(angles).max() > 90:
        raise _not_tilts(path, "does not hold two or more tilt angles within ±90°")
    low, high = float(angles.min()) + 0.0, float(angles.max()) + 0.0
    if high - low <= np.pi:
        raise _not_tilts(path, f"spans only {low:g} to {high:g}, which cannot be degrees")
    return low, high


def star_angles(tables: Iterable[Table]) -> np.ndarray:
    """The angles of the one tilt series among these blocks; refined ones, if there are any."""
    blocks = list(tables)
    for label, sign in (
        ("rlnTomoYTilt", 1),
        ("rlnTomoNominalStageTiltAngle", 1),
        ("wrpAngleTilt", -1),
    ):
        found = [table for table in blocks if table.has(label)]
        if len(found) == 1:
            return sign * found[0].numbers(label)[:, 0]
    return np.empty(0)


def mdoc_values(path: Path, key: str) -> np.ndarray:
    """Every value of one numeric field of an .mdoc."""
    found = [
        (number, [match[1].strip()])
        for number, line in read_lines(path)
        if (match := re.match(rf"\s*{key}\s*=(.*)", line, re.I))
    ]
    return Table.of(path, [key.lower()], found).numbers(key)[:, 0]


def _not_tilts(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path.name} {cause}; choose a tilt series' .tlt, .rawtlt, .mdoc, .aln, STAR or "
        "Warp XML file.",
        "tilt_range",
    )


def _from_aln(path: Path) -> np.ndarray:
    """TILT is the last of ten columns. The local alignment that follows has fewer."""
    table = Table.of(path, [], ())
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        if "local alignment" in line.lower():
            break
        if re.match(r"\s*\d", line):
            table.append(number, line.split())
    if table.rows:
        check_widths(table, _ALN_WIDTH)
    return table.numbers(_ALN_WIDTH - 1)[:, 0]


def _from_list(path: Path) -> np.ndarray:
    """The column that is headed as the tilt; or else the first, if it looks like tilts."""
    table = read_table(path)
    if not table.rows:
        return np.empty(0)
    width = len(table.rows[0])
    comments = re.findall(r"^[ \t]*#(.*)", read_text(path).lower(), re.M)
    for labels in (table.title, *(re.split(r"[\s,;]+", line.strip()) for line in comments)):
        named = [
            place for place, label in enumerate(labels) if _TILT_LABEL.fullmatch(label[:99])
        ]
        if len(labels) == width and len(named) == 1:
            return table.numbers(named[0])[:, 0]
    angles = table.numbers(0)[:, 0]
    if angles[0] in (0, 1) and len(angles) > 2 and np.all(np.diff(angles) == 1):
        raise _not_tilts(path, "starts with a column of section numbers, not of tilts")
    # AreTomo adds each image's order and dose. Doses and defoci have one sign.
    listed = path.suffix.lower() in (".tlt", ".rawtlt")
    if sum(map(bool, table.rows[0])) > 3 or not (listed or angles.min() < 0 < angles.max()):
        raise _not_tilts(path, "has no column that is plainly the tilt angle")
    return angles


def _from_star(path: Path) -> np.ndarray:
    return star_angles(read_star(path).values())


_READERS: dict[str, Callable[[Path], np.ndarray]] = {
    ".mdoc": lambda path: mdoc_values(path, "TiltAngle"),
    ".star": _from_star,
    ".tomostar": _from_star,
    ".aln": _from_aln,
    ".xml": lambda path: WarpSeries(path).tilts(),
}
