"""Non-maximum suppression that also tells which pose suppressed which."""

from __future__ import annotations

import numpy as np

from napari_ttm.numerics.compiled import compiled

_LEAST_CELL = 4.0  # voxels; smaller cells would take more memory than they save time


def leaders(
    centres: np.ndarray, distance: float, matrices: np.ndarray | None = None, degrees: float = 0
) -> np.ndarray:
    """(N,) for (N, 3) `centres`, best first: the index of the best leader near each.

    A leader has no better leader within `distance`, and so gets its own index. With
    (N, 3, 3) `matrices`, poses are near only if their rotations are within `degrees` too.
    """
    found = np.empty(len(centres), dtype=np.intp)
    if len(centres):
        centres = np.ascontiguousarray(centres, dtype=float)
        cells = ((centres - centres.min(axis=0)) / max(distance, _LEAST_CELL)).astype(
            np.intp
        ) + 1
        latest = np.full(cells.max(axis=0) + 2, -1, dtype=np.int32)
        turns = np.empty((0, 9)) if matrices is None else np.ascontiguousarray(matrices)
        least_trace = 1 + 2 * np.cos(np.radians(degrees))
        _walk(centres, turns.reshape(-1, 9), cells, float(distance), least_trace, latest, found)
    return found


def ranks_within(groups: np.ndarray) -> np.ndarray:
    """(N,) how many earlier items belong to the same one of (N,) integer `groups`."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty(len(groups), dtype=np.intp)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


@compiled
def _walk(
    centres: np.ndarray, turns: np.ndarray, cells: np.ndarray, distance: float,
    least_trace: float, latest: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    earlier = np.empty(len(centres), dtype=np.int32)  # with `latest`, chains a cell's leaders
    for index in range(len(centres)):
        x, y, z = cells[index, 0], cells[index, 1], cells[index, 2]
        leader = index
        for cell in range(27):
            other = latest[x + cell // 9 - 1, y + cell // 3 % 3 - 1, z + cell % 3 - 1]
            while other >= 0:
                squared, trace = 0.0, 0.0 if len(turns) else 3.0
                for axis in range(3):
                    squared += (centres[index, axis] - centres[other, axis]) ** 2
                if squared <= distance * distance and other < leader:
                    for entry in range(9 if len(turns) else 0):
                        trace += turns[index, entry] * turns[other, entry]
                    leader = other if trace >= least_trace else leader
                other = earlier[other]
        found[index] = leader
        if leader == index:
            earlier[index], latest[x, y, z] = latest[x, y, z], index
