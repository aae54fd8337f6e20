"""The curved sheet along which a patch's values vary least."""

from __future__ import annotations

import numpy as np

from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import box_distances, box_offsets
from napari_ttm.numerics.so3.sampling import even_directions

_FITTED_POINTS = 1000
_NORMALS = even_directions(200)[:100].astype(np.float32)


def best_sheet(
    points: np.ndarray, some: np.ndarray, values: np.ndarray, arm: float
) -> np.ndarray:
    """(N,) depths of (3, N) float32 points, through the sheet that fits `values` at `some`.

    `arm` is a typical distance of the points from their origin.
    """
    few, sheet = np.ascontiguousarray(points[:, some]), np.zeros(4, dtype=np.float32)
    mask, depths = np.ones_like(values), np.empty_like(points[0])
    scan_planes(few, mask, values, sheet)
    for _ in range(3):
        fit_sheet(few, mask, values, sheet, float(arm))
    sheet_depths(points, sheet, depths)
    return depths


def without_sheet(cube: np.ndarray) -> np.ndarray:
    """A zyx cube less the profile through the sheet that best fits the ball within it."""
    points = np.ascontiguousarray(box_offsets(len(cube)).reshape(-1, 3).T, dtype=np.float32)
    ball = np.flatnonzero(box_distances(len(cube)) < len(cube) / 2)
    some, values = ball[:: 2 * (len(ball) // _FITTED_POINTS // 2) + 1], cube.ravel()
    depths = best_sheet(points, some, values[some], len(cube) / 4)
    bins = (2 * (depths - depths.min())).astype(np.intp)
    profile = np.bincount(bins, values) / np.maximum(np.bincount(bins), 1)
    return cube - profile[bins].reshape(cube.shape).astype(np.float32)


@compiled
def sheet_depths(points: np.ndarray, sheet: np.ndarray, depths: np.ndarray) -> None:
    """How far each point lies through a sheet (normal xyz, curvature)."""
    scale = np.float32(1) / np.sqrt(sheet[0] ** 2 + sheet[1] ** 2 + sheet[2] ** 2)
    a, b, c, bend = sheet[0] * scale, sheet[1] * scale, sheet[2] * scale, sheet[3]
    for i in range(len(depths)):
        x, y, z = points[0, i], points[1, i], points[2, i]
        along = a * x + b * y + c * z
        depths[i] = along + np.float32(0.5) * bend * (x * x + y * y + z * z - along * along)


@compiled
def _sheet_share(
    points: np.ndarray,
    mask: np.ndarray,
    values: np.ndarray,
    sheet: np.ndarray,
    depths: np.ndarray,
) -> float:
    """The energy in a profile through a sheet; `depths` is scratch space."""
    sheet_depths(points, sheet, depths)
    weights, sums = np.zeros(128, dtype=np.float32), np.zeros(128, dtype=np.float32)
    for i in range(len(depths)):
        at = np.int32(depths[i] + np.float32(1024)) & 127
        weights[at] += mask[i]
        sums[at] += mask[i] * values[i]
    share = np.float32(0)
    for i in range(128):
        share += sums[i] * sums[i] / (weights[i] + np.float32(1e-6))
    return float(share)


@compiled
def scan_planes(
    points: np.ndarray, mask: np.ndarray, values: np.ndarray, best: np.ndarray
) -> float:
    """The share of energy in the best flat sheet, whose normal is left in `best`."""
    depths, trial = np.empty_like(values), np.zeros(4, dtype=np.float32)
    most, total = -1.0, 1e-20
    for normal in range(len(_NORMALS)):
        for axis in range(3):
            trial[axis] = _NORMALS[normal, axis]
        share = _sheet_share(points, mask, values, trial, depths)
        if share > most:
            most = share
            best[0], best[1], best[2] = trial[0], trial[1], trial[2]
    for i in range(len(values)):
        total += mask[i] * values[i] * values[i]
    return most / total


@compiled
def fit_sheet(
    points: np.ndarray, mask: np.ndarray, values: np.ndarray, sheet: np.ndarray, arm: float
) -> None:
    """Turn and bend `sheet` to fit better, by pattern search."""
    depths = np.empty_like(values)
    most = _sheet_share(points, mask, values, sheet, depths)
    for size in (1.0, 1.0, 0.5, 0.25):
        for move in range(8):
            axis = move // 2
            before = sheet[axis]
            sheet[axis] += (1 - 2 * (move % 2)) * size / (arm * arm if axis == 3 else 1.5 * arm)
            share = _sheet_share(points, mask, values, sheet, depths)
            if share > most and abs(sheet[3]) * arm < 0.4:  # not round like a particle
                most = share
            else:
                sheet[axis] = before
