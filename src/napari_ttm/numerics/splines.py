"""Fast cubic B-spline interpolation of a volume at turned and shifted points."""

from __future__ import annotations

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from scipy import ndimage

from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.lanes import (
    FUSED,
    REAL,
    WIDTH,
    add_neighbours,
    emitted,
    larger,
    load,
    operation,
    read,
    shuffle,
    spread,
    store,
    vector,
)

_CACHE_LINE = 16  # float32 values


def spline_coefficients(volume: np.ndarray) -> np.ndarray:
    """The float32 array that `sample` needs in order to interpolate `volume`."""
    return ndimage.spline_filter(volume, order=3, output=np.float32, mode="mirror")


def spline_response(frequencies: np.ndarray) -> np.ndarray:
    """Gain from coefficients to voxel values along one axis, at cycles per voxel."""
    return (2 + np.cos(2 * np.pi * frequencies)) / 3


def interpolate(
    coefficients: np.ndarray,
    points: np.ndarray,
    centre: np.ndarray,
    matrix: np.ndarray | None = None,
) -> np.ndarray:
    """(N,) values at `matrix @ point + centre`, for (N, 3) xyz points; see `sample`."""
    values = np.empty(len(points), dtype=np.float32)
    sample(
        coefficients,
        np.ascontiguousarray(points.T, dtype=np.float32),
        np.eye(3) if matrix is None else np.ascontiguousarray(matrix, dtype=float),
        np.array(centre, dtype=float),
        values,
    )
    return values


def _tap_weights(builder: Any, fraction: Any, taps: int) -> list[Any]:
    """Emit the weights of the 2 (linear) or 4 (cubic) voxels about each point."""
    add, subtract, times = (
        partial(step, flags=FUSED) for step in (builder.fadd, builder.fsub, builder.fmul)
    )
    rest = subtract(vector()(1.0), fraction)
    if taps == 2:
        return [rest, fraction]
    outer, inner = [], []
    for part in (rest, fraction):
        square = times(part, part)
        outer.append(times(times(square, part), vector()(1 / 6)))
        inner.append(add(subtract(vector()(2 / 3), square), times(outer[-1], vector()(3.0))))
    return [outer[0], inner[1], inner[0], outer[1]]


def _interpolator(taps: int) -> Any:
    """An intrinsic: the values of a zyx array of a given shape at lanes of x, y and z."""

    def emit(builder: Any, data: Any, shape: Any, *coordinates: Any) -> Any:
        sides = [builder.extract_value(shape, axis) for axis in (2, 1, 0)]
        strides = [sides[0].type(1), sides[0], builder.mul(sides[0], sides[1])]
        integers = ir.VectorType(ir.IntType(32), WIDTH)
        corners, weights = integers(None), []
        for at, side, stride in zip(coordinates, sides, strides, strict=True):
            last = builder.fsub(builder.sitofp(side, ir.FloatType()), ir.FloatType()(2.001))
            at, last = larger(builder, at, vector()(1.0)), spread(builder, last)
            at = builder.select(builder.fcmp_ordered("<", at, last), at, last)
            cell = builder.fptosi(at, integers)
            fraction = builder.fsub(at, builder.sitofp(cell, vector()))
            weights.append(_tap_weights(builder, fraction, taps))
            step = spread(builder, builder.trunc(stride, ir.IntType(32)))
            corners = builder.add(
                corners, builder.mul(builder.sub(cell, integers(taps // 2 - 1)), step)
            )
        parts = [
            _blend(
                builder, data, corners, strides, weights, range(first, first + WIDTH // taps)
            )
            for first in range(0, WIDTH, WIDTH // taps)
        ]
        return add_neighbours(builder, parts)

    @operation
    def interpolated(_context: Any, array: Any, shape: Any, x: Any, y: Any, z: Any) -> Any:
        return emitted(REAL(array, shape, REAL, REAL, REAL), emit)

    return interpolated


def _blend(
    builder: Any, data: Any, corners: Any, strides: list[Any], weights: list[Any], points: range
) -> Any:
    """Emit one register with each point's taps along x, weighted and summed along y and z."""
    taps = len(weights[0])
    starts = [
        builder.zext(builder.extract_element(corners, ir.IntType(32)(point)), strides[0].type)
        for point in points
    ]

    def joined(parts: list[Any]) -> Any:
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        return parts[0]

    def row(y: int, z: int) -> Any:
        steps = (builder.mul(s, s.type(n)) for s, n in zip(strides[1:], (y, z), strict=True))
        first = builder.gep(data, [builder.add(*steps)])
        return joined([read(builder, first, start, taps) for start in starts])

    def weighted(axis: int, terms: list[Any]) -> Any:
        order = np.repeat(points, taps)
        products = (
            builder.fmul(shuffle(builder, weight, weight, order), term, flags=FUSED)
            for weight, term in zip(weights[axis], terms, strict=True)
        )
        return reduce(partial(builder.fadd, flags=FUSED), products)

    planes = [weighted(1, [row(y, z) for y in range(taps)]) for z in range(taps)]
    along_x = joined(weights[0])
    order = [tap * WIDTH + point for point in points for tap in range(taps)]
    return builder.fmul(weighted(2, planes), shuffle(builder, along_x, along_x, order))


_linear, _cubic = _interpolator(2), _interpolator(4)


@compiled
def sample_lanes(
    coefficients: np.ndarray,
    points: np.ndarray,
    matrix: np.ndarray,
    centre: np.ndarray,
    values: np.ndarray,
    cubic: bool,
) -> None:
    """As `sample`, for the whole registers among N points.

    Unless `cubic`, it is linear between the coefficients, and three times as fast.
    """
    count, f = points.shape[1], np.float32
    a, b, c, d = f(matrix[0, 0]), f(matrix[0, 1]), f(matrix[0, 2]), f(centre[0])
    e, g, h, j = f(matrix[1, 0]), f(matrix[1, 1]), f(matrix[1, 2]), f(centre[1])
    k, m, n, p = f(matrix[2, 0]), f(matrix[2, 1]), f(matrix[2, 2]), f(centre[2])
    for i in range(0, count - WIDTH + 1, WIDTH):
        u, v, w = load(points, i), load(points, count + i), load(points, 2 * count + i)
        x = u * a + d + v * b + w * c
        y = u * e + j + v * g + w * h
        z = u * k + p + v * m + w * n
        if cubic:
            store(values, i, _cubic(coefficients, coefficients.shape, x, y, z))
        else:
            store(values, i, _linear(coefficients, coefficients.shape, x, y, z))


@compiled
def sample(
    coefficients: np.ndarray,
    points: np.ndarray,
    matrix: np.ndarray,
    centre: np.ndarray,
    values: np.ndarray,
) -> None:
    """Write the spline at `matrix @ point + centre` into (N,) float32 `values`.

    `coefficients` is a contiguous zyx float32 array, at least 4 a side, and `points`
    is contiguous (3, N) xyz float32. Points are held one voxel inside the array.
    """
    cubic, left = len(values) >= 0, len(values) % WIDTH  # a literal would compile it twice
    sample_lanes(coefficients, points, matrix, centre, values, cubic)
    if left:
        last, out = np.zeros((3, WIDTH), np.float32), np.empty(WIDTH, np.float32)
        for i in range(left):
            for axis in range(3):
                last[axis, i] = points[axis, len(values) - left + i]
        sample_lanes(coefficients, last, matrix, centre, out, cubic)
        for i in range(left):
            values[len(values) - left + i] = out[i]


@compiled
def fetch_ball(coefficients: np.ndarray, centre: np.ndarray, radius: float) -> float:
    """Bring the voxels about an xyz point into the cache; the value is of no use.

    Reading them in order lets the loads overlap, which interpolation does not.
    """
    nz, ny, nx = coefficients.shape
    total = np.float32(0)
    for z in range(max(int(centre[2] - radius), 0), min(int(centre[2] + radius) + 2, nz)):
        half = np.sqrt(max(radius * radius - (z - centre[2]) ** 2, 0)) + 1
        first, last = max(int(centre[0] - half), 0), min(int(centre[0] + half) + 1, nx - 1)
        for y in range(max(int(centre[1] - half), 0), min(int(centre[1] + half) + 2, ny)):
            for x in range(first, last + _CACHE_LINE, _CACHE_LINE):
                total += coefficients[z, y, min(x, last)]
    return float(total)
