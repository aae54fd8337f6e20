"""The paper's filter h, and normalisation under a mask."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

_H = 1 / 5  # the paper's a, for which h is nearly isotropic


def smooth(volume: np.ndarray) -> np.ndarray:
    """Apply h, whose z-transform on each axis is 1 + a (z + 1/z − 2)."""
    for axis in range(3):
        volume = ndimage.correlate1d(volume, [_H, 1 - 2 * _H, _H], axis, mode="nearest")
    return volume


def smoothing_response(frequencies: np.ndarray) -> np.ndarray:
    """Gain of h along one axis, at cycles a voxel."""
    return 1 + 2 * _H * (np.cos(2 * np.pi * frequencies) - 1)


def standardise(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Shift and scale so that Σ mask · v = 0 and Σ mask · v² = 1."""
    centred = values - np.average(values, weights=mask)
    return centred / np.sqrt(np.sum(mask * centred**2))


def normalise(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The paper's t': its product with a patch, over the patch's norm, is the LNCC.

    The mask is a weight, applied once, so that a perfect match scores exactly 1.
    """
    return (mask * standardise(values, mask)).astype(np.float32)
