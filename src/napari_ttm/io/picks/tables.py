"""Our CSV, and other tables of positions: bare x y z, napari's points and pyTME's."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError, warn
from napari_ttm.io.archive import check_version
from napari_ttm.io.names import ExportName, series_name
from napari_ttm.io.picks.listing import Extras, Listing, from_euler
from napari_ttm.io.picks.numbering import whole_number
from napari_ttm.io.rows import BLOCK_ROWS
from napari_ttm.io.text import Table, read_table, shielded, unshielded
from napari_ttm.picks import Picks

VERSION = 3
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
_FILAMENT = ("track", "flip_chance")
_PYTME = ["euler_x", "euler_y", "euler_z"]
_ANGLE = re.compile(r"(euler|angle).*|phi|psi|the(ta)?|(td|na)?rot|tilt")
_NAPARI = ["axis-2", "axis-1", "axis-0"]


def read(path: Path) -> Listing:
    """Columns x, y and z are voxels. Under other names, or none, the units are unknown."""
    table = read_table(path, ("x", "y", "z"), width=3)
    if not table.header:
        if not table.rows:
            raise InputError(f"{path.name} is empty; choose a file with picks.")
        if "axis-0" not in table.title:
            return Listing(table.numbers(*_bare_columns(table)), None)
        table = _from_napari(table)
    version = None
    if table.has("ttm_csv_version") and table.rows:
        version = int(table.numbers("ttm_csv_version").max())
        check_version(path, version, VERSION)

    def optional(*names: str) -> np.ndarray | None:
        return table.numbers(*names, optional=True) if table.has(*names) else None

    scores, sizes = optional("score"), optional("voxel_size")
    known = sizes is not None and bool(np.all(sizes > 0))
    fdr = optional("fdr")
    along = optional(*_FILAMENT) if version else None
    kinds = next((table.texts(name) for name in _KINDS if table.has(name)), None)
    return Listing(
        table.numbers("x", "y", "z"),
        sizes[:, 0] if known and sizes is not None else "voxels",
        _rotations(table),
        None if scores is None else scores[:, 0],
        _names(table),
        voxel_sizes=None if sizes is None else sizes[:, 0],
        shapes=optional(*_SIZE[::-1]),
        kinds=kinds and [unshielded(kind) for kind in kinds],
        fdr=None if fdr is None else fdr[:, 0],
        groups=_labels(table, "group"),
        assembly=_labels(table, "assembly"),
        track=None if along is None else along[:, 0],
        flip_chance=None if along is None else along[:, 1],
        as_stored=version in (1, 2),  # their releases turned no tomogram upright
    )


def _labels(table: Table, column: str) -> np.ndarray | None:
    """(N,) whole numbers, with 0 for a blank cell.

    Another program may mean something else by the heading, so there a column with other
    values is passed over.
    """
    if not table.has(column):
        return None
    try:
        values = np.nan_to_num(table.numbers(column, optional=True)[:, 0])
        if len(bad := np.flatnonzero((values < 0) | (values % 1 != 0))):
            raise InputError(
                f"{table.path.name}, line {table.lines[bad[0]]}: {column} is not a whole "
                "number; give one from 1, or 0 for none."
            )
    except InputError:
        if table.has("ttm_csv_version") and table.numbers("ttm_csv_version").max() >= 3:
            raise
        return None
    return values.astype(int)


def _bare_columns(table: Table) -> list[int]:
    """Where x, y and z are. A line such as "z_px y_px x_px" above the rows says so."""
    title, width = table.title, sum(map(bool, table.rows[0]))
    places = [
        [place for place, cell in enumerate(title) if re.search(pattern, cell[:99])]
        for pattern in (
            rf"(^|[^a-z]){a}([^a-z]|$)|(coord\w*|pos\w*|cent\w+){a}$" for a in "xyz"
        )
    ]
    if len(title) == len(table.rows[0]):
        if all(len(found) == 1 for found in places) and len({p[0] for p in places}) == 3:
            return [found[0] for found in places]
        if any(places) or title[0] in ("", "id", "index", "n", "no", "number", "label"):
            raise InputError(
                f"{table.path.name} has the columns {', '.join(title)}; name three of them "
                "x, y and z."
            )
    if width > 3:
        raise InputError(
            f"{table.path.name}, line {table.lines[0]}: there are more than three columns "
            "and no header; add one that names x, y and z."
        )
    return [0, 1, 2]


def _from_napari(table: Table) -> Table:
    """napari saves points in the array's order, so axis-0 is z."""
    count = sum(cell.startswith("axis-") for cell in table.title)
    if count != 3:
        raise InputError(f"{table.path.name} holds {count}D points; choose points in 3D.")
    if "shape-type" in table.title:
        raise InputError(f"{table.path.name} holds shapes; choose points.")
    axes = dict(zip(_NAPARI, "xyz", strict=True))
    return replace(table, header=[axes.get(cell, cell) for cell in table.title])


def _names(table: Table) -> list[str] | None:
    if not table.has("tomogram"):
        return None
    names = [unshielded(name) for name in table.texts("tomogram")]
    if not table.has("exact_name"):
        return names
    marks = table.texts("exact_name")
    exact = {name: ExportName(name) for name in set(names)}
    return [
        exact[n] if whole_number(mark) == "1" else n
        for n, mark in zip(names, marks, strict=True)
    ]


def _rotations(table: Table) -> Rotation | None:
    if not any(table.has(name) for name in _QUATERNION):
        angles = [name for name in table.header if _ANGLE.fullmatch(name)]
        if angles == _PYTME and table.has("detail"):
            return from_euler(table.path, "ZYZ", table.numbers(*_PYTME)).inv()
        if angles:
            warn(
                f"The angles of {table.path.name} ({', '.join(angles)}) were not read, since "
                "their convention is unknown; give qx, qy, qz and qw, or a STAR file."
            )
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


def write(lists: Sequence[Picks], extras: Extras) -> bytes:
    """What is unknown is left blank. Columns that are not needed are left out."""
    has_kinds = len(extras.kinds) > 1 or any(np.any(picks.kinds != "") for picks in lists)
    exact = [_is_exact(picks.tomogram_name) for picks in lists]
    has_exact = any(exact)
    has_filaments = any(np.isfinite(picks.track).any() for picks in lists)
    text = io.TextIOWrapper(content := io.BytesIO(), "utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    where_needed = ["kind"] * has_kinds + ["exact_name"] * has_exact
    writer.writerow(
        [*_HEADER, "fdr", *where_needed, "group", "assembly", *_FILAMENT * has_filaments]
    )
    blocks = (
        (picks[start : start + BLOCK_ROWS], is_exact)
        for picks, is_exact in zip(lists, exact, strict=True)
        for start in range(0, len(picks), BLOCK_ROWS)
    )
    for picks, is_exact in blocks:
        size = (picks.tomogram_shape or (None,) * 3)[::-1]
        shared = [picks.voxel_size, *size, shielded(picks.tomogram_name), VERSION]
        quaternions = (
            picks.rotations.as_quat(canonical=True)
            if picks.oriented
            else np.full((len(picks), 4), np.nan)
        )
        columns = [_cells(column, ".4f") for column in picks.positions.T]
        columns += [_cells(column, ".7f") for column in (*quaternions.T, picks.scores)]
        columns += [[value] * len(picks) for value in shared]
        columns.append(_cells(picks.fdr, ".6g"))
        if has_kinds:
            columns.append([shielded(kind) for kind in picks.kinds.tolist()])
        if has_exact:
            columns.append([int(is_exact)] * len(picks))
        columns += [picks.groups.tolist(), picks.assembly.tolist()]
        if has_filaments:
            columns += [_cells(picks.track, ".2f"), _cells(picks.flip_chance, ".3g")]
        writer.writerows(zip(*columns, strict=True))
    text.flush()
    return content.getvalue()


def _is_exact(name: str) -> bool:
    """Whether a settled name would be shortened if it were read back as a plain one."""
    return isinstance(name, ExportName) and series_name(str(name)) != name


def _cells(values: np.ndarray, style: str) -> list[object]:
    return ["" if math.isnan(value) else format(value, style) for value in values.tolist()]


def write_xyz(lists: Sequence[Picks], _: Extras) -> str:
    """Positions in voxels, and nothing else."""
    return "".join(f"{x:.4f} {y:.4f} {z:.4f}\n" for x, y, z in lists[0].positions)
