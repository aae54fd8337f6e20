"""Fast cubic B-spline interpolation of a volume at turned and shifted points."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy import ndimage

from napari_ttm.numerics.compiled import compiled

_CHUNK = 128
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


@intrinsic
def _blend(_context: Any, flat: Any, corner: Any, row: Any, plane: Any, w: Any) -> Any:
    """Sum a 4×4×4 neighbourhood under 12 separable weights (x, y, z).

    Numba does not vectorise four neighbours by itself; doing so triples the speed.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, row_step, plane_step, packed = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        weights = [builder.extract_value(packed, index) for index in range(12)]
        four = ir.VectorType(ir.FloatType(), 4)
        lanes = [ir.Constant(ir.IntType(32), lane) for lane in range(4)]

        def dot(factors: list[Any], terms: list[Any]) -> Any:
            total = None
            for factor, term in zip(factors, terms, strict=True):
                part = builder.fmul(factor, term, flags=["contract"])
                total = builder.fadd(total, part, flags=["contract"]) if total else part
            return total

        def spread(value: Any) -> Any:
            vector = ir.Constant(four, None)
            for lane in lanes:
                vector = builder.insert_element(vector, value, lane)
            return vector

        def load(z: int, y: int) -> Any:
            step = builder.add(
                builder.mul(plane_step, start.type(z)), builder.mul(row_step, start.type(y))
            )
            address = builder.gep(data, [builder.add(start, step)])
            pointer = builder.bitcast(address, four.as_pointer())
            return builder.load(pointer, align=4, typ=four)

        along_y = [spread(weight) for weight in weights[4:8]]
        planes = [dot(along_y, [load(z, y) for y in range(4)]) for z in range(4)]
        line = dot([spread(weight) for weight in weights[8:]], planes)
        return dot(weights[:4], [builder.extract_element(line, lane) for lane in lanes])

    return types.float32(flat, types.intp, types.intp, types.intp, w), generate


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
    is (3, N) xyz float32. Points are held one voxel inside the array.
    """
    flat = coefficients.reshape(-1)
    _, ny, nx = coefficients.shape
    cells = np.empty((3, _CHUNK), dtype=np.int32)
    w = np.empty((12, _CHUNK), dtype=np.float32)
    one, sixth = np.float32(1), np.float32(1 / 6)
    for start in range(0, points.shape[1], _CHUNK):
        count = min(_CHUNK, points.shape[1] - start)
        xs, ys, zs = points[0, start:], points[1, start:], points[2, start:]
        for axis in range(3):
            a, b = np.float32(matrix[axis, 0]), np.float32(matrix[axis, 1])
            c, d = np.float32(matrix[axis, 2]), np.float32(centre[axis])
            last = np.float32(coefficients.shape[2 - axis] - 2.001)
            w0, w1 = w[4 * axis], w[4 * axis + 1]
            w2, w3 = w[4 * axis + 2], w[4 * axis + 3]
            cell = cells[axis]
            for i in range(count):
                at = a * xs[i] + b * ys[i] + c * zs[i] + d
                at = at if at > one else one  # also catches NaN
                at = at if at < last else last
                cell[i] = np.int32(at)
                t = at - np.float32(np.int32(at))
                u = one - t
                before, after = sixth * u * u * u, sixth * t * t * t
                near = np.float32(2 / 3) - t * t + np.float32(3) * after
                w0[i], w1[i], w3[i] = before, near, after
                w2[i] = one - before - near - after
        out = values[start:]
        for i in range(count):
            corner = ((cells[2, i] - 1) * ny + cells[1, i] - 1) * nx + cells[0, i] - 1
            weights = (
                w[0, i], w[1, i], w[2, i], w[3, i], w[4, i], w[5, i],
                w[6, i], w[7, i], w[8, i], w[9, i], w[10, i], w[11, i],
            )  # fmt: skip
            out[i] = _blend(flat, corner, nx, nx * ny, weights)  # type: ignore


@compiled
def sample_roughly(
    coefficients: np.ndarray,
    points: np.ndarray,
    matrix: np.ndarray,
    centre: np.ndarray,
    values: np.ndarray,
) -> None:
    """As `sample`, but linear between the coefficients, and over twice as fast."""
    flat = coefficients.reshape(-1)
    _, ny, nx = coefficients.shape
    cells, w = np.empty(_CHUNK, dtype=np.int32), np.empty((3, _CHUNK), dtype=np.float32)
    one, step, row, plane = np.float32(1), np.uint64(1), np.uint64(nx), np.uint64(nx * ny)
    for start in range(0, points.shape[1], _CHUNK):
        count = min(_CHUNK, points.shape[1] - start)
        xs, ys, zs = points[0, start:], points[1, start:], points[2, start:]
        for i in range(count):
            cells[i] = 0
        stride = np.int32(1)
        for axis in range(3):
            a, b = np.float32(matrix[axis, 0]), np.float32(matrix[axis, 1])
            c, d = np.float32(matrix[axis, 2]), np.float32(centre[axis])
            last, fractions = np.float32(coefficients.shape[2 - axis] - 2.001), w[axis]
            for i in range(count):
                at = a * xs[i] + b * ys[i] + c * zs[i] + d
                at = at if at > one else one
                at = at if at < last else last
                cells[i] += np.int32(at) * stride
                fractions[i] = at - np.float32(np.int32(at))
            stride = np.int32(stride * coefficients.shape[2 - axis])
        out = values[start:]
        for i in range(count):
            near, x, y = np.uint64(cells[i]), w[0, i], w[1, i]
            far = near + plane
            a = flat[near] + x * (flat[near + step] - flat[near])
            b = flat[near + row] + x * (flat[near + row + step] - flat[near + row])
            c = flat[far] + x * (flat[far + step] - flat[far])
            d = flat[far + row] + x * (flat[far + row + step] - flat[far + row])
            a, c = a + y * (b - a), c + y * (d - c)
            out[i] = a + w[2, i] * (c - a)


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
