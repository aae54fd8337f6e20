"""How much of a turned template the missing wedge leaves."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import frequency_axes, frequency_radii
from napari_ttm.numerics.so3.sampling import even_directions
from napari_ttm.template.normalisation import standardise

_DIRECTIONS = 256
_TRIAL_TURNS = [np.roll(np.eye(3), shift, axis=0) for shift in range(3)]
_SOFTNESS = 0.2  # about twice the spacing of the directions


class Wedge(NamedTuple):
    """A template's energy by direction, and the planes that bound what was measured."""

    directions: np.ndarray  # (3, D) xyz, on a hemisphere; D = 0 without a wedge
    shares: np.ndarray  # (D,) summing to about 1
    normals: np.ndarray  # (2, 3) xyz; measured where both products have one sign


def make_wedge(model: Model, tilts: Tilts | None) -> Wedge:
    """The wedge that `tilts` leave."""
    if tilts is None or tilts.high - tilts.low > 170:
        return Wedge(np.empty((3, 0), np.float32), np.empty(0, np.float32), np.zeros((2, 3)))
    directions = even_directions(2 * _DIRECTIONS)[:_DIRECTIONS]
    counted, nearest = _nearest_directions(model.grid)
    shares = np.bincount(nearest, model.energy[counted], _DIRECTIONS)
    low, high = np.radians(tilts[:2])
    normals = np.array([[-np.sin(low), 0, np.cos(low)], [np.sin(high), 0, -np.cos(high)]])
    wedge = Wedge(
        np.ascontiguousarray(directions.T, dtype=np.float32),
        (shares / shares.sum()).astype(np.float32),
        normals if tilts.axis == "y" else normals[:, [1, 0, 2]].copy(),
    )
    gains = [_perfect_score(model, wedge, tilts, turn) ** 2 for turn in _TRIAL_TURNS]
    return wedge._replace(shares=wedge.shares * np.float32(np.mean(gains)))


@cache
def _nearest_directions(grid: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Which frequencies of `rfftn` count, and the nearest direction to each of those."""
    counted = frequency_radii(grid) < 0.45
    kz, ky, kx = (k[counted] for k in np.broadcast_arrays(*frequency_axes(grid)))
    directions = even_directions(2 * _DIRECTIONS)[:_DIRECTIONS].astype(np.float32)
    vectors = np.array_split(np.column_stack([kx, ky, kz]), len(kx) // 1024 + 1)
    return counted, np.concatenate([np.abs(v @ directions.T).argmax(axis=1) for v in vectors])


def _perfect_score(model: Model, wedge: Wedge, tilts: Tilts, matrix: np.ndarray) -> float:
    """What the template would score against itself under the wedge.

    It is over 1, because the mask cuts off the streaks that the wedge makes.
    """
    kz, ky, kx = frequency_axes(model.grid)
    x, y, z = (row[0] * kx + row[1] * ky + row[2] * kz for row in matrix)
    measured = tilts.measure(z, y, x)
    seen = standardise(model.filtered(measured), model.mask)
    share = measured_shares(wedge, matrix[None])[0]
    return float(np.sum(seen * model.normalised) / np.sqrt(share))


def measured_shares(wedge: Wedge, matrices: np.ndarray) -> np.ndarray:
    """(N,) the share of energy that is measured at each of (N, 3, 3) rotations."""
    shares = np.empty(len(matrices))
    _fill_shares(wedge, np.ascontiguousarray(matrices, dtype=float), np.empty(3), shares)
    return shares


@compiled
def _fill_shares(
    wedge: Wedge, matrices: np.ndarray, slope: np.ndarray, out: np.ndarray
) -> None:
    for index in range(len(out)):
        out[index] = measured_share(wedge, matrices[index], slope)


@compiled
def measured_share(wedge: Wedge, matrix: np.ndarray, slope: np.ndarray) -> float:
    """The share of energy that is measured at a rotation.

    `slope` receives its xyz gradient for a further turn in the template's frame.
    """
    slope[0] = slope[1] = slope[2] = 0
    if len(wedge.shares) == 0:
        return 1.0
    n = np.zeros((2, 3), dtype=np.float32)
    for side in range(2):
        for axis in range(3):
            for k in range(3):
                n[side, axis] += wedge.normals[side, k] * matrix[k, axis] / _SOFTNESS
    one, half, three_halves = np.float32(1), np.float32(0.5), np.float32(1.5)
    share = along_x = along_y = along_z = np.float32(0)
    for i in range(len(wedge.shares)):
        x, y, z = wedge.directions[0, i], wedge.directions[1, i], wedge.directions[2, i]
        a = min(max(n[0, 0] * x + n[0, 1] * y + n[0, 2] * z, -one), one)
        b = min(max(n[1, 0] * x + n[1, 1] * y + n[1, 2] * z, -one), one)
        sign_a, sign_b = (a * (three_halves - half * a * a), b * (three_halves - half * b * b))
        weight = half * wedge.shares[i]
        share += weight * (one + sign_a * sign_b)
        da = weight * three_halves * (one - a * a) * sign_b
        db = weight * three_halves * (one - b * b) * sign_a
        gx, gy = da * n[0, 0] + db * n[1, 0], da * n[0, 1] + db * n[1, 1]
        gz = da * n[0, 2] + db * n[1, 2]
        along_x += y * gz - z * gy
        along_y += z * gx - x * gz
        along_z += x * gy - y * gx
    slope[0], slope[1], slope[2] = along_x, along_y, along_z
    return max(float(share), 0.02)
