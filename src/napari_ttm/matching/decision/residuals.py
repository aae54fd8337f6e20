"""What a fitted template leaves of a patch, allowing for the missing wedge.

The particle leaves noise, and something that only resembles it leaves more. The size of
the residual tells the two apart, and its pattern sorts the candidates into groups.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.pose.fitting import LEAST_VARIANCE
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.poses import TEMPLATE, Poses
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.numerics.grids import frequency_axes
from napari_ttm.numerics.so3.sampling import even_directions
from napari_ttm.numerics.splines import interpolate, sample
from napari_ttm.template.density import outline

_CELLS = 8  # along each side of the template's mask
FEATURES = _CELLS**3
"""How many numbers describe the pattern of a residual."""
_CONES = 32  # of Fourier space, each about 25° wide
_RAYS_PER_CONE = 16
_NOISE_STRIDE = 3  # voxels, at which the noise of neighbours is independent
_NOISE_CELL = 4  # samples a side
_NOISE_REACH = 2  # cells to each side, so that most lie outside any one particle
_BATCH = 256  # poses


class Residuals:
    """For one model under one wedge. Windows are zyx spline coefficients."""

    def __init__(self, model: Model, tilts: Tilts | None) -> None:
        self._tilts = tilts
        self._points = np.ascontiguousarray(model.points.T, dtype=np.float32)
        mask = model.mask[model.chosen]
        self._weights = (mask / mask.sum()).astype(np.float32)
        body = mask * outline(model.template.density)[model.chosen]
        self._body = (body / body.sum()).astype(np.float32) if body.any() else self._weights
        self._pooling = _pooling(model.points)
        self._parts = model.density[model.chosen][None].astype(np.float32)
        if tilts is not None:
            # The template under any wedge is a weighted sum of its cones in Fourier space.
            axes = even_directions(2 * _CONES)[:_CONES].astype(np.float32)
            kz, ky, kx = np.broadcast_arrays(*frequency_axes(model.grid))
            cones = np.abs(np.stack([kx, ky, kz], axis=-1) @ axes.T).argmax(axis=-1)
            parts = [model.filtered(cones == cone)[model.chosen] for cone in range(_CONES)]
            self._parts = np.array(parts, dtype=np.float32)
            self._rays = even_directions(_CONES * _RAYS_PER_CONE)
            members = np.eye(_CONES)[np.abs(self._rays @ axes.T).argmax(axis=1)]
            self._members = (members / members.sum(axis=0)).astype(np.float32)
        self._parts -= (self._parts @ self._weights)[:, None]

    def fill_in(self, window: np.ndarray, poses: Poses, exclusion: float) -> Poses:
        """Poses that are best first, with the residual of the template's best at each place."""
        rows = np.flatnonzero(poses.roles == TEMPLATE)
        rows = rows[exclude(poses.centres[rows], exclusion)]
        residuals, features = poses.residuals.copy(), poses.features.copy()
        residuals[rows], patterns = self.measure(window, poses[rows])
        features[rows] = np.fromiter(patterns, dtype=object, count=len(rows))
        return replace(poses, residuals=residuals, features=features)

    def measure(self, window: np.ndarray, poses: Poses) -> tuple[np.ndarray, np.ndarray]:
        """The size and the pattern of the residual at N poses in the window's voxels.

        The (N,) size is its variance in the particle's body, over that of the local noise.
        The (N, `FEATURES`) pattern holds its sums over cells, in deviations of that noise.
        """
        sizes, patterns = np.empty(len(poses)), np.empty((len(poses), FEATURES), np.float16)
        noise = local_noise(window, poses.centres)
        for start in range(0, len(poses), _BATCH):
            rows = slice(start, start + _BATCH)
            left = self._subtract(window, poses[rows]) / np.sqrt(noise[rows, None])
            sizes[rows] = left**2 @ self._body
            patterns[rows] = np.clip(left @ self._pooling, -1e4, 1e4)
        return sizes, patterns

    def _subtract(self, window: np.ndarray, poses: Poses) -> np.ndarray:
        """(N, P) the patches, less the template with the best amplitude and offset."""
        patches = np.empty((len(poses), len(self._weights)), dtype=np.float32)
        for patch, matrix, centre in zip(patches, poses.matrices, poses.centres, strict=True):
            sample(window, self._points, np.array(matrix, order="C"), centre.copy(), patch)
        patches -= (patches @ self._weights)[:, None]
        seen = self._measured(poses.matrices) @ self._parts
        energies = np.maximum(seen**2 @ self._weights, 1e-30)
        return patches - ((patches * seen) @ self._weights / energies)[:, None] * seen

    def _measured(self, matrices: np.ndarray) -> np.ndarray:
        """(N, cones) the share of each cone that is measured at (N, 3, 3) rotations."""
        if self._tilts is None:
            return np.ones((len(matrices), 1), dtype=np.float32)
        x, y, z = (matrices @ self._rays.T).transpose(1, 0, 2)
        return self._tilts.measure(z, y, x).astype(np.float32) @ self._members


def local_noise(window: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(N,) the median variance of the cells around xyz centres, without empty padding."""
    side = _NOISE_STRIDE * _NOISE_CELL
    counts = np.maximum(np.array(window.shape) // side, 1)
    grid = np.indices(tuple(counts * _NOISE_CELL), dtype=np.float32).reshape(3, -1)
    values = interpolate(window, _NOISE_STRIDE * grid[::-1].T, np.ones(3))
    cells = values.reshape([n for count in counts for n in (count, _NOISE_CELL)])
    variances = cells.var(axis=(1, 3, 5))
    variances = np.pad(variances, _NOISE_REACH)
    own = np.clip(centres[:, ::-1] // side, 0, counts - 1).astype(np.intp)
    around = own[:, None] + np.indices((2 * _NOISE_REACH + 1,) * 3).reshape(3, -1).T
    falling = -np.sort(-variances[tuple(around.transpose(2, 0, 1))], axis=1)
    middle = np.sum(falling > LEAST_VARIANCE, axis=1) // 2
    return np.maximum(falling[np.arange(len(centres)), middle], LEAST_VARIANCE)


def _pooling(points: np.ndarray) -> sparse.csr_array:
    """(P, `FEATURES`) from values at (P, 3) points to sums over the cells of their box."""
    low, extent = points.min(axis=0) - 0.5, np.ptp(points, axis=0) + 1
    cells = np.ravel_multi_index(
        tuple(((points - low) / extent * _CELLS).astype(np.intp).T), (_CELLS,) * 3
    )
    weights = (np.bincount(cells)[cells] ** -0.5).astype(np.float32)
    return sparse.csr_array(
        (weights, (np.arange(len(points)), cells)), shape=(len(points), FEATURES)
    )
