"""Patches of a tomogram turned into the template's frame, and their average."""

from __future__ import annotations

from collections.abc import Callable
from threading import Lock

import numpy as np
from scipy import ndimage

from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.numerics.splines import sample, spline_coefficients
from napari_ttm.picks import Picks
from napari_ttm.volume import Volume


def slab_points(frame: np.ndarray, size: int, half_thickness: int) -> np.ndarray:
    """(3, depth, size, size) zyx offsets of a slab's voxels from its middle.

    The columns of the 3×3 `frame` are the xyz directions right, down and through it.
    """
    half = size // 2
    through, down, right = np.mgrid[
        -half_thickness : half_thickness + 1, -half : half + 1, -half : half + 1
    ]
    return np.tensordot(frame[::-1], np.array([right, down, through]), axes=1)


class Patches:
    """Cubes of odd `size` about a pick's position, so that voxel n // 2 is c."""

    def __init__(self, tomogram: Volume, size: int) -> None:
        self.size = size
        self._reader = Reader(tomogram)
        points = box_offsets(size).reshape(-1, 3)
        self._points = np.ascontiguousarray(points.T, dtype=np.float32)
        self._lock = Lock()
        self._summed: set[bytes] = set()
        self._sum = np.zeros((size,) * 3)

    def aligned(self, position: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """The zyx patch at a pose: xyz voxels and a 3×3 matrix; standardised values."""
        half = (np.abs(matrix).sum(axis=1) * (self.size // 2)).astype(int) + 3
        corner = position.round().astype(int) - half
        window = self._reader.read(corner[::-1].tolist(), (2 * half[::-1] + 1).tolist())
        values = np.empty(self._points.shape[1], dtype=np.float32)
        sample(
            spline_coefficients(window),
            self._points,
            np.array(matrix, order="C"),
            position - corner,
            values,
        )
        return values.reshape((self.size,) * 3)

    def slab(
        self, position: np.ndarray, frame: np.ndarray, size: int, half_thickness: int
    ) -> np.ndarray:
        """The mean across a slab about an xyz position; see `slab_points`.

        It is interpolated linearly, which is quick and serves the eye.
        """
        points = slab_points(frame, size, half_thickness) + position[::-1, None, None, None]
        low = np.floor(points.min(axis=(1, 2, 3))).astype(int)
        high = np.ceil(points.max(axis=(1, 2, 3))).astype(int) + 1
        window = self._reader.read(low.tolist(), (high - low).tolist())
        values = ndimage.map_coordinates(window, points - low[:, None, None, None], order=1)
        return values.mean(axis=0)

    def average(self, picks: Picks, checkpoint: Callable[[], None]) -> np.ndarray:
        """The mean patch. Only the picks that differ from last time are read."""
        poses = np.hstack([picks.positions, picks.rotations.as_matrix().reshape(-1, 9)])
        wanted = {pose.tobytes() for pose in poses.round(6) + 0.0}
        with self._lock:
            if len(wanted ^ self._summed) >= len(wanted):
                self._summed, self._sum = set(), np.zeros_like(self._sum)
            for key in wanted ^ self._summed:
                checkpoint()
                pose = np.frombuffer(key)
                patch = self.aligned(pose[:3], pose[3:].reshape(3, 3))
                self._sum += patch if key in wanted else -patch
                self._summed ^= {key}
            return (self._sum / max(len(wanted), 1)).astype(np.float32)
