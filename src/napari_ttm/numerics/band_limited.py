"""Transforms that skip the frequencies above `highest`, in cycles a voxel."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft


def forward_transform(window: np.ndarray, highest: float) -> np.ndarray:
    """`rfftn` of a zyx array, which this destroys. Above `highest` it is of no use."""
    spectrum = fft.rfft(window, overwrite_x=True)
    for part, axis in _passes(spectrum, window.shape, highest):
        part[...] = fft.fft(part, axis=axis, overwrite_x=True)
    return spectrum


def inverse_transform(
    spectrum: np.ndarray, shape: Sequence[int], highest: float = 0.5
) -> np.ndarray:
    """`irfftn` of a spectrum that is zero above `highest`, and which this destroys."""
    for part, axis in _passes(spectrum, shape, highest)[::-1]:
        part[...] = fft.ifft(part, axis=axis, overwrite_x=True)
    return fft.irfft(spectrum, shape[2], overwrite_x=True)


def _passes(
    spectrum: np.ndarray, shape: Sequence[int], highest: float
) -> list[tuple[np.ndarray, int]]:
    """The views that need a transform, and its axis, in the forward order."""
    rows, columns = (int(highest * length) + 1 for length in shape[1:])
    low = spectrum[:, :, :columns]
    slabs = [low[:, :rows], low[:, -rows:]] if 2 * rows < shape[1] else [low]
    return [(low, 1), *((slab, 0) for slab in slabs)]
