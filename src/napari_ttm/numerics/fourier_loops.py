"""The compiled loops of `fourier`.

A line holds n complex registers, and so `WIDTH` sequences side by side. A spectrum is
(kx, registers of ky, kz, 2, WIDTH). Along y, two registers of real columns pass through
one complex transform, as its real and imaginary parts, and are told apart by symmetry.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.lanes import (
    WIDTH,
    filled,
    load,
    load_complex,
    store,
    times_i,
    transpose,
)

RADICES = (4, 2, 3, 5)
_STEP = 2 * WIDTH  # the elements of a complex register
_START: Any = np.intp(0)  # a plain 0 would have `_transform` compiled again
_HALF = np.float32(0.5)
_SIN_3 = np.float32(np.sin(2 * np.pi / 3))
_COS_5, _COS_25 = np.cos(2 * np.pi * np.array([0.2, 0.4]), dtype=np.float32)
_SIN_5, _SIN_25 = np.sin(2 * np.pi * np.array([0.2, 0.4]), dtype=np.float32)


class Plan(NamedTuple):
    """For lines of n values."""

    radices: np.ndarray  # whose product is n
    roots: np.ndarray  # (n, 2) the real and imaginary parts of exp(−2πi k / n)
    places: np.ndarray  # (n,) where `_transform` leaves frequency k
    opposites: np.ndarray  # (n,) and −k, which is sample k of the inverse transform


@compiled
def _turned(value: Any, cos: np.float32, sin: np.float32) -> Any:
    return value * cos + times_i(value) * sin


@compiled
def _transform(data: np.ndarray, start: int, plan: Plan) -> None:
    """Transform the line from element `start` in place, by decimation in frequency."""
    roots, length = plan.roots, len(plan.roots)
    span, repeats, end = length, 1, start + length * _STEP
    for index in range(len(plan.radices)):
        radix = plan.radices[index]
        span //= radix
        gap = span * _STEP
        for j in range(span):
            k, first = j * repeats, start + j * _STEP
            c1, s1 = roots[k, 0], roots[k, 1]
            if radix == 2:
                for at in range(first, end, 2 * gap):
                    a, b = load_complex(data, at), load_complex(data, at + gap)
                    store(data, at, a + b)
                    store(data, at + gap, _turned(a - b, c1, s1))
                continue
            c2, s2 = roots[2 * k, 0], roots[2 * k, 1]
            if radix == 3:
                for at in range(first, end, 3 * gap):
                    a, b = load_complex(data, at), load_complex(data, at + gap)
                    c = load_complex(data, at + 2 * gap)
                    even, odd = a - (b + c) * _HALF, times_i(c - b) * _SIN_3
                    store(data, at, a + (b + c))
                    store(data, at + gap, _turned(even + odd, c1, s1))
                    store(data, at + 2 * gap, _turned(even - odd, c2, s2))
                continue
            c3, s3 = roots[3 * k, 0], roots[3 * k, 1]
            if radix == 4:
                for at in range(first, end, 4 * gap):
                    a, b = load_complex(data, at), load_complex(data, at + gap)
                    c, d = load_complex(data, at + 2 * gap), load_complex(data, at + 3 * gap)
                    a, b, c, d = a + c, b + d, a - c, times_i(d - b)
                    store(data, at, a + b)
                    store(data, at + gap, _turned(c + d, c1, s1))
                    store(data, at + 2 * gap, _turned(a - b, c2, s2))
                    store(data, at + 3 * gap, _turned(c - d, c3, s3))
                continue
            c4, s4 = roots[4 * k, 0], roots[4 * k, 1]
            for at in range(first, end, 5 * gap):
                a, b = load_complex(data, at), load_complex(data, at + gap)
                c, d = load_complex(data, at + 2 * gap), load_complex(data, at + 3 * gap)
                e = load_complex(data, at + 4 * gap)
                b, c, d, e = b + e, c + d, times_i(d - c), times_i(e - b)
                store(data, at, a + b + c)
                even, odd = a + b * _COS_5 + c * _COS_25, e * _SIN_5 + d * _SIN_25
                store(data, at + gap, _turned(even + odd, c1, s1))
                store(data, at + 4 * gap, _turned(even - odd, c4, s4))
                even, odd = a + b * _COS_25 + c * _COS_5, e * _SIN_25 - d * _SIN_5
                store(data, at + 2 * gap, _turned(even + odd, c2, s2))
                store(data, at + 3 * gap, _turned(even - odd, c3, s3))
        repeats *= radix


@compiled
def forward_planes(
    volume: np.ndarray, along_y: Plan, along_x: Plan, rows: int, columns: np.ndarray,
    line: np.ndarray, plane: np.ndarray, squares: np.ndarray, spectrum: np.ndarray,
) -> None:  # fmt: skip
    """Fill `spectrum` with each z plane's first `rows` of ky and its `columns` of kx."""
    nz, ny, nx = volume.shape
    registers, padded = plane.shape[0], plane.shape[1]
    for z in range(nz):
        for x in range(0, nx, _STEP):
            for y in range(ny):
                at = (z * ny + y) * nx + x
                if at + _STEP <= volume.size:  # lanes past a row's end are never used
                    store(line, y * _STEP, load_complex(volume, at))
                else:
                    for lane in range(_STEP):
                        line[0, y, lane] = volume[z, y, min(x + lane, nx - 1)]
            _transform(line, _START, along_y)
            for register in range(registers):
                for lane in range(WIDTH):
                    k, at = register * WIDTH + lane, lane * 4 * WIDTH
                    half = _HALF if k < rows else np.float32(0)
                    own = along_y.places[min(k, rows - 1)] * _STEP
                    other = along_y.opposites[min(k, rows - 1)] * _STEP
                    a, b = load(line, own), load(line, own + WIDTH)
                    c, d = load(line, other), load(line, other + WIDTH)
                    store(squares, at, (a + c) * half)
                    store(squares, at + WIDTH, (b - d) * half)
                    store(squares, at + 2 * WIDTH, (b + d) * half)
                    store(squares, at + 3 * WIDTH, (c - a) * half)
                for part in range(4):
                    to = (register * padded + x + part // 2 * WIDTH) * _STEP + part % 2 * WIDTH
                    transpose(squares, part * WIDTH, 4 * WIDTH, plane, to, _STEP)
        for register in range(registers):
            first = register * padded * _STEP
            _transform(plane, first, along_x)
            for index in range(len(columns)):
                value = load_complex(plane, first + along_x.places[columns[index]] * _STEP)
                store(spectrum, ((index * registers + register) * nz + z) * _STEP, value)


@compiled
def forward_columns(spectrum: np.ndarray, along_z: Plan, line: np.ndarray) -> None:
    """Complete, in place, what `forward_planes` began."""
    nz = spectrum.shape[2]
    for first in range(0, spectrum.size, nz * _STEP):
        for z in range(nz):
            store(line, z * _STEP, load_complex(spectrum, first + z * _STEP))
        _transform(line, _START, along_z)
        for k in range(nz):
            store(spectrum, first + k * _STEP, load_complex(line, along_z.places[k] * _STEP))


@compiled
def inverse_columns(
    spectrum: np.ndarray, gain: np.ndarray, scale: np.float32, odd: bool, along_z: Plan,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Filter, and transform along z; plane z is left at `along_z.opposites[z]`."""
    length = spectrum.shape[2] * _STEP
    for first in range(0, spectrum.size, length):
        for at in range(first, first + length, _STEP):
            factor, value = load(gain, at // 2) * scale, load_complex(spectrum, at)
            store(out, at, times_i(value) if odd else value)
            store(out, at, load(out, at) * factor)
            store(out, at + WIDTH, load(out, at + WIDTH) * factor)
        _transform(out, first, along_z)


@compiled
def inverse_planes(
    spectrum: np.ndarray, along_z: Plan, along_y: Plan, along_x: Plan, rows: int,
    columns: np.ndarray, line: np.ndarray, plane: np.ndarray, squares: np.ndarray,
    volume: np.ndarray,
) -> None:  # fmt: skip
    """Fill `volume` from what `inverse_columns` made."""
    nz, ny, nx = volume.shape
    registers, padded = plane.shape[0], plane.shape[1]
    nothing = filled(0)
    for z in range(nz):
        for register in range(registers):
            first = register * padded * _STEP
            for at in range(first, first + padded * _STEP, WIDTH):
                store(plane, at, nothing)
            for index in range(len(columns)):
                at = ((index * registers + register) * nz + along_z.opposites[z]) * _STEP
                store(plane, first + columns[index] * _STEP, load_complex(spectrum, at))
            _transform(plane, first, along_x)
        # The last lanes of a row spill into the next, so the first are written after them.
        for x in range(padded - _STEP, -1, -_STEP):
            for at in range(rows * _STEP, (ny - rows + 1) * _STEP, WIDTH):
                store(line, at, nothing)
            for register in range(registers):
                for lane in range(_STEP):
                    at = register * padded + along_x.opposites[min(x + lane, nx - 1)]
                    to = (lane % WIDTH * 2 + lane // WIDTH) * _STEP
                    store(squares, to, load_complex(plane, at * _STEP))
                for part in range(4):
                    transpose(
                        squares, part * WIDTH, 4 * WIDTH, squares, part * WIDTH, 4 * WIDTH
                    )
                for k in range(register * WIDTH, min((register + 1) * WIDTH, rows)):
                    at, opposite = k % WIDTH * 4 * WIDTH, ny - k if k else 0
                    a, b = load(squares, at), load(squares, at + WIDTH)
                    c, d = load(squares, at + 2 * WIDTH), load(squares, at + 3 * WIDTH)
                    if opposite == k:
                        b = d = nothing
                    store(line, k * _STEP, a - d)
                    store(line, k * _STEP + WIDTH, c + b)
                    store(line, opposite * _STEP, a + d)
                    store(line, opposite * _STEP + WIDTH, c - b)
            _transform(line, _START, along_y)
            for y in range(ny):
                at, own = (z * ny + y) * nx + x, along_y.opposites[y] * _STEP
                if at + _STEP <= volume.size:
                    store(volume, at, load_complex(line, own))
                else:
                    for lane in range(min(_STEP, nx - x)):
                        volume[z, y, x + lane] = line[0, along_y.opposites[y], lane]
