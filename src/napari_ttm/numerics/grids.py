"""Coordinates and frequencies of voxel grids."""

from __future__ import annotations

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
    along_z, along_y, along_x = matrices
    planes = _banded_product(along_y, volume @ along_x.T)
    flat = _banded_product(along_z, planes.reshape(len(planes), -1))
    return flat.reshape(len(along_z), *planes.shape[1:])


def _banded_product(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """`matrix @ stack`, without the work on the zeros beside the band."""
    product = np.empty((*stack.shape[:-2], len(matrix), stack.shape[-1]), dtype=np.float32)
    for start in range(0, len(matrix), _BAND_ROWS):
        rows = slice(start, start + _BAND_ROWS)
        used = np.flatnonzero(matrix[rows].any(axis=0))
        band = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        np.matmul(matrix[rows, band], stack[..., band, :], out=product[..., rows, :])
    return product
