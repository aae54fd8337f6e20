"""Share a search's effort among particles, so that no strong one takes it all."""

from __future__ import annotations

import numpy as np

from napari_ttm.numerics.compiled import compiled

_SAME_TRACE = 1 + 2 * np.cos(np.radians(25))  # rotations this near polish to one maximum


def spread_out(
    centres: np.ndarray,
    same: float,
    near: float,
    most_near: int,
    count: int,
    matrices: np.ndarray | None = None,
) -> np.ndarray:
    """Walk (N, 3) `centres` in order, and return the indices of at most `count`.

    One is passed over if a kept one is within `same` voxels (and, with (N, 3, 3)
    `matrices`, has nearly its rotation), or if `most_near` kept ones are within `near`.
    """
    if len(centres) == 0:
        return np.empty(0, dtype=np.intp)
    centres = np.ascontiguousarray(centres, dtype=float)
    cells = ((centres - centres.min(axis=0)) // max(same, near, 4)).astype(np.intp) + 1
    latest = np.full(cells.max(axis=0) + 2, -1, dtype=np.int32)
    turns = (
        np.empty((0, 9)) if matrices is None else np.ascontiguousarray(matrices).reshape(-1, 9)
    )
    kept, earlier = np.empty((2, min(count, len(centres))), dtype=np.intp)
    limits = np.array([same**2, near**2, most_near], dtype=float)
    return kept[: _walk(centres, turns, cells, limits, latest, earlier, kept)]


@compiled
def _walk(
    centres: np.ndarray,
    turns: np.ndarray,
    cells: np.ndarray,
    limits: np.ndarray,
    latest: np.ndarray,
    earlier: np.ndarray,
    kept: np.ndarray,
) -> int:
    """`latest` and `earlier` chain the kept ones of each cell."""
    count = 0
    for index in range(len(centres)):
        if count == len(kept):
            break
        x, y, z = cells[index, 0], cells[index, 1], cells[index, 2]
        crowd = 0.0
        for cell in range(27):
            link = np.intp(latest[x + cell // 9 - 1, y + cell // 3 % 3 - 1, z + cell % 3 - 1])
            while link >= 0:
                other, squared, trace = kept[link], 0.0, 0.0
                for axis in range(3):
                    squared += (centres[index, axis] - centres[other, axis]) ** 2
                if squared < limits[0]:
                    for entry in range(9 if len(turns) else 0):
                        trace += turns[index, entry] * turns[other, entry]
                    if len(turns) == 0 or trace > _SAME_TRACE:
                        crowd = limits[2]
                crowd += squared < limits[1]
                link = earlier[link]
        if crowd < limits[2]:
            kept[count], earlier[count] = index, latest[x, y, z]
            latest[x, y, z] = count
            count += 1
    return count
