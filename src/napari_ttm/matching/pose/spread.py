"""Share a search's effort among particles, so that no strong one takes it all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_ttm.numerics.compiled import compiled

_SAME_TRACE = 1 + 2 * np.cos(np.radians(25))  # rotations this near polish to one maximum


class Spread(NamedTuple):
    """When a pose is passed over, for better ones that were kept. Lengths are voxels.

    Attributes
    ----------
    same : one lies this near, with nearly its rotation.
    near, most, share : `most` lie within `near`, or it has less than `share` of one's score.
    """

    same: float
    near: float = 0.0
    most: int = 1
    share: float = 0.0


def spread_out(
    centres: np.ndarray,
    rule: Spread,
    count: int,
    scores: np.ndarray,
    matrices: np.ndarray | None = None,
) -> np.ndarray:
    """Indices of at most `count` of (N, 3) `centres`, whose (N,) `scores` fall.

    Without (N, 3, 3) `matrices`, all rotations count as the same.
    """
    if len(centres) == 0:
        return np.empty(0, dtype=np.intp)
    centres = np.ascontiguousarray(centres, dtype=float)
    cells = ((centres - centres.min(axis=0)) // max(rule.same, rule.near, 4)).astype(
        np.intp
    ) + 1
    latest = np.full(cells.max(axis=0) + 2, -1, dtype=np.int32)
    turns = (
        np.empty((0, 9)) if matrices is None else np.ascontiguousarray(matrices).reshape(-1, 9)
    )
    kept, earlier = np.empty((2, min(count, len(centres))), dtype=np.intp)
    limits = np.array([rule.same**2, rule.near**2, rule.most, rule.share], dtype=float)
    return kept[
        : _walk(
            centres, np.array(scores, dtype=float), turns, cells, limits, latest, earlier, kept
        )
    ]


@compiled
def _walk(
    centres: np.ndarray,
    scores: np.ndarray,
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
                if squared < limits[1]:
                    crowd += 1 if scores[index] >= limits[3] * scores[other] else limits[2]
                link = earlier[link]
        if crowd < limits[2]:
            kept[count], earlier[count] = index, latest[x, y, z]
            latest[x, y, z] = count
            count += 1
    return count
