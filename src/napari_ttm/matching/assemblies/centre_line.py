"""A smooth curve through noisy points, with frames that do not turn about it."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solveh_banded

from napari_ttm.matching.assemblies.motions import frame_along, motion, unit


def smoothed(values: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
    """(N, ...) evenly spaced values, smoothed over about `width` rows (Whittaker 1923).

    The penalty is on third differences, so an even bend is kept, also where weights are 0.
    """
    count = len(values)
    order = min(3, int(np.count_nonzero(weights)))
    if count <= order:
        return values
    taps = np.diff(np.eye(order + 1), order, axis=0)[0] * width**order
    bands = np.zeros((order + 1, count))
    for i in range(order + 1):
        for j in range(i, order + 1):
            bands[j - i, i : count - order + i] += taps[i] * taps[j]
    bands[0] += weights
    return solveh_banded(bands, (weights * values.T).T, lower=True)


class CentreLine:
    """Through (N, 3) points in order, N ≥ 2, smoothed over `width` in their unit.

    Arc lengths run from 0 to `length`. Beyond its ends, the line goes straight on.
    """

    def __init__(self, points: np.ndarray, width: float) -> None:
        along = _arc_lengths(points)
        grid = np.linspace(0, along[-1], int(8 * along[-1] / width) + 2)
        rough = _interpolated(grid, along, points)
        # Each point weighs the same, and the chords across gaps nothing.
        weights = np.bincount((along / grid[1]).round().astype(int), minlength=len(grid))
        spacing = np.median(np.diff(along)) / grid[1]
        self._points = smoothed(rough, weights * spacing, width / grid[1])
        self._along = _arc_lengths(self._points)
        self.length = float(self._along[-1])
        self._tangents = unit(np.gradient(self._points, axis=0))
        across = [frame_along(self._tangents[0], np.zeros(3))[:3, 0]]
        for tangent in self._tangents[1:]:
            across.append(unit(across[-1] - (across[-1] @ tangent) * tangent))
        self._across = np.array(across)

    def frames(self, lengths: np.ndarray) -> np.ndarray:
        """(S, 4, 4) at (S,) arc lengths, with z along the line."""
        points, z, x = (
            _interpolated(lengths, self._along, own)
            for own in (self._points, self._tangents, self._across)
        )
        z = unit(z)
        y = unit(np.cross(z, x))
        beyond = lengths - np.clip(lengths, 0, self.length)
        return motion(np.stack([np.cross(y, z), y, z], axis=-1), points + beyond[:, None] * z)


def _arc_lengths(points: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]


def _interpolated(wanted: np.ndarray, known: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(wanted, known, column) for column in rows.T])
