"""The paper's rotation at a peak, and its position refinement (Algorithm 3)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.paper.drift import PeakDrift
from napari_ttm.matching.paper.power_method import dominant_quaternions
from napari_ttm.matching.poses import Pose
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import box_distances, box_offsets
from napari_ttm.numerics.so3.tensors import TENSOR_DEGREE
from napari_ttm.numerics.splines import sample, spline_coefficients
from napari_ttm.template.expansion import expand, tensor_kernels
from napari_ttm.template.normalisation import smooth
from napari_ttm.template.tensorial import TensorialTemplate

REFINEMENT_RADIUS = 3
"""The paper's r_s, voxels."""
_GATHERED = 2**21  # patch values held at a time
_FINALISTS = 8


class TensorOrienter:
    """Finds the pose at the best of the voxels that a peak may stand for.

    With `refine` those are all within `REFINEMENT_RADIUS`. Without, they are the peak's
    own and the one to which the template's `PeakDrift` leads. `on_pose` is given
    each pose that has the right contrast, and the sign.
    """

    def __init__(
        self,
        reader: Reader,
        template: TensorialTemplate,
        refine: bool,
        least_variance: float,
        on_pose: Callable[[Pose, int], None],
    ) -> None:
        self._reader, shift = reader, REFINEMENT_RADIUS
        self._on_pose = on_pose
        self._drift = None if refine else PeakDrift(template, shift)
        mask, normalised = template.spherical_mask, template.normalised()
        inside = mask > 0
        points = box_offsets(len(mask))[inside]
        self._mask = mask[inside]
        self._least_energy = least_variance * float(mask.sum())
        self._kernels = tensor_kernels(expand(normalised, TENSOR_DEGREE), points)
        self._points = np.ascontiguousarray(points.T, dtype=np.float32)
        self._spline = spline_coefficients(np.pad(normalised, 2))
        self._shifts = box_offsets(2 * shift + 1)[box_distances(2 * shift + 1) <= shift]
        self._size = len(mask) + 2 * shift + 2  # h needs one more voxel around
        self._strides = self._size ** np.arange(3)
        self._offsets = (points @ self._strides).astype(np.int32)
        # Ranking needs less precision than scoring: a quarter of the points will do.
        sparse = np.flatnonzero((points % 2).min(axis=1) == (points % 2).max(axis=1))
        self._sparse = np.ascontiguousarray(self._points[:, sparse]), self._offsets[sparse]

    def orient(self, peak: np.ndarray, sign: int) -> Pose:
        """The pose near an xyz peak, scored by its LNCC; `sign` is −1 for dark."""
        voxel = peak.round()
        corner = (voxel[::-1].astype(int) - self._size // 2).tolist()
        cube = sign * smooth(self._reader.read(corner, (self._size,) * 3))
        pose = self._best(cube, voxel, np.zeros((1, 3), dtype=int))
        # The Frobenius norm is blind to sign, so half of its peaks have the wrong one.
        if pose.score <= 0:
            return pose
        if self._drift is None:
            pose = self._best(cube, voxel, self._shifts)
        elif (shift := self._drift.centre(cube, peak - voxel).round().astype(int)).any():
            shift = np.clip(shift, -REFINEMENT_RADIUS, REFINEMENT_RADIUS)
            pose = max(pose, self._best(cube, voxel, shift[None]), key=lambda each: each.score)
        self._on_pose(pose, sign)
        return pose

    def _best(self, cube: np.ndarray, voxel: np.ndarray, shifts: np.ndarray) -> Pose:
        """The best pose at (N, 3) xyz `shifts` from a zyx cube's middle, which is `voxel`."""
        window, middles = cube.ravel(), cube.size // 2 + shifts @ self._strides
        tensors, means, norms = self._tensors(window, middles)
        inverses = Rotation.from_quat(dominant_quaternions(tensors)).inv().as_matrix()

        def scores(rows: np.ndarray, points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
            patches = window, middles[rows], offsets, means[rows]
            return _products(*patches, self._spline, points, inverses[rows]) / norms[rows]

        finalists = np.arange(len(tensors))
        if len(finalists) > _FINALISTS:
            rough = scores(finalists, *self._sparse)
            finalists = np.argsort(-rough, kind="stable")[:_FINALISTS]
        exact = scores(finalists, self._points, self._offsets)
        best = finalists[np.argmax(exact)]
        return Pose(float(exact.max()), inverses[best].T, voxel + shifts[best])

    def _tensors(
        self, window: np.ndarray, middles: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At flat indices: the (N, 35) tensor, and the patch's (N,) mean and (N,) norm."""
        batch = max(_GATHERED // len(self._offsets), 1)
        parts = []
        for start in range(0, len(middles), batch):
            some = middles[start : start + batch]
            patches, means, energies = _gather(window, some, self._offsets, self._mask)
            parts.append((patches @ self._kernels.T, means, energies))
        tensors, means, energies = map(np.concatenate, zip(*parts, strict=True))
        return tensors.astype(float), means, np.sqrt(np.maximum(energies, self._least_energy))


@compiled
def _products(
    window: np.ndarray,
    middles: np.ndarray,
    offsets: np.ndarray,
    means: np.ndarray,
    spline: np.ndarray,
    points: np.ndarray,
    inverses: np.ndarray,
) -> np.ndarray:
    """(N,) products of patches, less their means, with t' turned for each at (3, P) points."""
    products = np.empty(len(middles))
    turned = np.empty(len(offsets), dtype=np.float32)
    centre = np.full(3, float(len(spline) // 2))
    for index in range(len(middles)):
        sample(spline, points, inverses[index], centre, turned)
        total = np.float32(0)
        for i in range(len(offsets)):
            total += turned[i] * (window[np.uint64(middles[index] + offsets[i])] - means[index])
        products[index] = total
    return products


@compiled
def _gather(
    window: np.ndarray, middles: np.ndarray, offsets: np.ndarray, mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(N, P) patches less their (N,) means under the mask, those means, and (N,) energies."""
    patches = np.empty((len(middles), len(offsets)), dtype=np.float32)
    means, energies = np.empty(len(middles), dtype=np.float32), np.empty(len(middles))
    for index in range(len(middles)):
        patch = patches[index]
        for i in range(len(offsets)):
            patch[i] = window[np.uint64(middles[index] + offsets[i])]
        total = weight = energy = np.float32(0)
        for i in range(len(offsets)):
            total += mask[i] * patch[i]
            weight += mask[i]
        for i in range(len(offsets)):
            patch[i] -= total / weight
            energy += mask[i] * patch[i] * patch[i]
        means[index], energies[index] = total / weight, energy
    return patches, means, energies
