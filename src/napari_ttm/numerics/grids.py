"""Coordinates and frequencies of voxel grids."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

LANCZOS_LOBES = 6
_BAND_ROWS = 24


def box_offsets(size: int) -> np.ndarray:
    """(n, n, n, 3) xyz offsets from voxel n // 2 of a zyx cube."""
    return np.moveaxis(np.indices((size,) * 3)[::-1] - size // 2, 0, -1)


def box_distances(size: int) -> np.ndarray:
    """(n, n, n) distances from voxel n // 2."""
    squares = (np.arange(size) - size // 2) ** 2
    return np.sqrt(squares[:, None, None] + squares[:, None] + squares)


def frequency_axes(shape: Sequence[int]) -> list[np.ndarray]:
    """kz, ky, kx of `rfftn`, in cycles a voxel, as float32 arrays that broadcast."""
    nz, ny, nx = shape
    return [
        np.fft.fftfreq(nz).astype(np.float32)[:, None, None],
        np.fft.fftfreq(ny).astype(np.float32)[None, :, None],
        np.fft.rfftfreq(nx).astype(np.float32)[None, None, :],
    ]


def frequency_radii(shape: Sequence[int]) -> np.ndarray:
    """|k| on the grid of `rfftn`, in cycles a voxel."""
    kz, ky, kx = frequency_axes(shape)
    return np.sqrt(kz**2 + ky**2 + kx**2)


def soft_step(values: np.ndarray, start: float, stop: float) -> np.ndarray:
    """1 up to `start`, 0 from `stop`, and half a cosine between."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((values - start) / (stop - start), 0, 1))


def lanczos_weights(wanted: np.ndarray, known: np.ndarray, width: float = 1) -> np.ndarray:
    """(W, K) float32 windowed sinc that interpolates, and blurs to `width` samples."""
    lag = (wanted[:, None] - known) / width
    weights = np.sinc(lag) * np.sinc(lag / LANCZOS_LOBES) * (np.abs(lag) < LANCZOS_LOBES)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def apply_along_axes(volume: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Multiply axis i of a 3D float32 array by the banded (new, old size) matrix i."""
    for axis in (2, 1, 0):
        volume = apply_along(volume, matrices[axis], axis)
    return volume


def apply_along(volume: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    """As `apply_along_axes`, for one axis; the zeros beside the band take no work."""
    before, after = volume.shape[:axis], volume.shape[axis + 1 :]
    stack = volume.reshape(math.prod(before), volume.shape[axis], math.prod(after))
    product = np.empty((len(stack), len(matrix), stack.shape[2]), dtype=np.float32)
    for start in range(0, len(matrix), _BAND_ROWS):
        rows = slice(start, start + _BAND_ROWS)
        used = np.flatnonzero(matrix[rows].any(axis=0))
        band = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        if after:
            np.matmul(matrix[rows, band], stack[:, band], out=product[:, rows])
        else:
            np.matmul(stack[:, band, 0], matrix[rows, band].T, out=product[:, rows, 0])
    return product.reshape(*before, len(matrix), *after)
