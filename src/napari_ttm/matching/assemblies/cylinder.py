"""Density about an axis, as rings. A screw motion only shifts its array."""

from __future__ import annotations

import numpy as np
from scipy import fft


class Rings:
    """Circles one voxel apart, from radius `inner` to `outer`, sampled alike.

    Attributes
    ----------
    radii : (R,) voxels.
    turns : (A,) radians.
    points : (R, A, 3) xyz, in the plane z = 0.
    """

    def __init__(self, inner: float, outer: float, spacing: float = 1.0) -> None:
        self.radii = np.arange(max(inner, 0) + 0.5, max(outer, inner + 1))
        count = 2 * fft.next_fast_len(int(np.pi * self.radii[-1] / spacing) + 4, real=True)
        self.turns = np.arange(count) * (2 * np.pi / count)
        circle = np.column_stack([np.cos(self.turns), np.sin(self.turns), np.zeros(count)])
        self.points = self.radii[:, None, None] * circle

    def at(self, frames: np.ndarray) -> np.ndarray:
        """(S, R, A, 3) the points in each of (S, 4, 4) frames."""
        flat = self.points.reshape(-1, 3) @ frames[:, :3, :3].transpose(0, 2, 1)
        return (flat + frames[:, None, :3, 3]).reshape(len(frames), *self.points.shape)


def correlate(values: np.ndarray, kernel: np.ndarray, finer: int = 1) -> np.ndarray:
    """Σ kernel[k, r, a] · values[k + s, r, a + t] for (S, R, A) values and (K, R, A) kernel.

    The result's rows are s from 1 − K to S − 1, and its columns t from 0 to A, both in
    steps of 1 / `finer`.
    """
    count, turns = len(values) + len(kernel) - 1, values.shape[2]
    size = (fft.next_fast_len(count + 1), turns)
    own, theirs = (fft.rfftn(a.astype(np.float32), size, axes=(0, 2)) for a in (values, kernel))
    product = np.einsum("srt,srt->st", own, theirs.conj())
    padded = np.zeros((finer * size[0], product.shape[1]), product.dtype)
    padded[np.fft.fftfreq(size[0], 1 / size[0]).round().astype(int)] = product
    sums = fft.irfft2(padded, (finer * size[0], finer * turns)) * finer**2
    return np.roll(sums, finer * (len(kernel) - 1), axis=0)[: finer * (count - 1) + 1]
