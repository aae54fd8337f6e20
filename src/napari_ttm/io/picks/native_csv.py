"""Our CSV, and bare lists of x y z."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.io.archive import check_version
from napari_ttm.io.picks.listing import Extras, Listing
from napari_ttm.io.text import Table, printable, read_table
from napari_ttm.picks import Picks

VERSION = 1
_QUATERNION = ("qx", "qy", "qz", "qw")
_SIZE = ("size_x", "size_y", "size_z")
_KINDS = ("kind", "template", "class")
_HEADER = (
    "x",
    "y",
    "z",
    *_QUATERNION,
    "score",
    "voxel_size",
    *_SIZE,
    "tomogram",
    "ttm_csv_version",
)
_FORMULA_STARTS = tuple("=+-@'")  # a spreadsheet would run these; ' shields them


def read(path: Path) -> Listing:
    """Columns x, y and z are voxels. Without a header the units are unknown."""
    table = read_table(path, ("x", "y", "z"), width=3)
    if not table.header:
        if not table.rows:
            raise InputError(f"{path.name} is empty; choose a file with picks.")
        if sum(map(bool, table.rows[0])) > 3:
            raise InputError(
                f"{path.name}, line {table.lines[0]}: there are more than three columns "
                "and no header; add one that names x, y and z."
            )
        return Listing(table.numbers(0, 1, 2), None)
    if table.has("ttm_csv_version") and table.rows:
        check_version(path, int(table.numbers("ttm_csv_version").max()), VERSION)

    def optional(*names: str) -> np.ndarray | None:
        return table.numbers(*names, optional=True) if table.has(*names) else None

    scores, sizes = optional("score"), optional("voxel_size")
    known = sizes is not None and bool(np.all(sizes > 0))
    names = table.texts("tomogram") if table.has("tomogram") else None
    return Listing(
        table.numbers("x", "y", "z"),
        sizes[:, 0] if known and sizes is not None else "voxels",
        _rotations(table),
        None if scores is None else scores[:, 0],
        names and [name.removeprefix("'") for name in names],
        voxel_sizes=None if sizes is None else sizes[:, 0],
        shapes=optional(*_SIZE[::-1]),
        kinds=next((table.texts(name) for name in _KINDS if table.has(name)), None),
    )


def _rotations(table: Table) -> Rotation | None:
    if not any(table.has(name) for name in _QUATERNION):
        return None
    if table.rows and np.isnan(table.numbers(*_QUATERNION, optional=True)).all():
        return None
    quaternions = table.numbers(*_QUATERNION)
    bad = np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.02)
    if len(bad):
        raise InputError(
            f"{table.path.name}, line {table.lines[bad[0]]}: qx, qy, qz, qw is not a unit "
            "quaternion; correct or remove the line."
        )
    return Rotation.from_quat(quaternions)


def write(lists: Sequence[Picks], _: Extras) -> str:
    """What is unknown is left blank."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER)
    for picks in lists:
        name = printable(picks.tomogram_name)
        shared = [
            picks.voxel_size,
            *(picks.tomogram_shape or (None,) * 3)[::-1],
            "'" + name if name.startswith(_FORMULA_STARTS) else name,
            VERSION,
        ]
        quaternions = (
            picks.rotations.as_quat(canonical=True)
            if picks.oriented
            else np.full((len(picks), 4), np.nan)
        )
        for row in np.column_stack([picks.positions, quaternions, picks.scores]):
            cells = [
                "" if np.isnan(v) else f"{v:.{4 if i < 3 else 7}f}" for i, v in enumerate(row)
            ]
            writer.writerow(cells + shared)
    return text.getvalue()


def write_xyz(lists: Sequence[Picks], _: Extras) -> str:
    """Positions in voxels, and nothing else."""
    return "".join(f"{x:.4f} {y:.4f} {z:.4f}\n" for x, y, z in lists[0].positions)
