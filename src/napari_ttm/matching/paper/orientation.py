"""The paper's rotation at a peak, and its position refinement (Algorithm 3)."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.poses import Pose
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import box_distances, box_offsets
from napari_ttm.numerics.so3.power_method import dominant_quaternions
from napari_ttm.numerics.so3.tensors import TENSOR_DEGREE
from napari_ttm.numerics.splines import sample, spline_coefficients
from napari_ttm.template.expansion import expand, tensor_kernels
from napari_ttm.template.normalisation import smooth
from napari_ttm.template.tensorial import TensorialTemplate

_ROUGH_STEPS = 300  # of the power method, at voxels that may not win
_GATHERED = 2**21  # patch values held at a time
_FINALISTS = 8


class TensorOrienter:
    """Finds the pose at the best voxel within `shift` voxels of a peak."""

    def __init__(
        self, reader: Reader, template: TensorialTemplate, shift: int, least_variance: float
    ) -> None:
        self._reader = reader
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
        strides = self._size ** np.arange(3)
        self._offsets = (points @ strides).astype(np.int32)
        self._middles = self._size**3 // 2 + self._shifts @ strides
        # Ranking needs less precision than scoring: a quarter of the points will do.
        self._sparse = np.flatnonzero((points % 2).min(axis=1) == (points % 2).max(axis=1))
        self._sparse_points = np.ascontiguousarray(self._points[:, self._sparse])

    def orient(self, peak: np.ndarray, sign: int) -> Pose:
        """The pose at an xyz voxel, scored by its LNCC; `sign` is −1 for dark."""
        corner = (peak[::-1].astype(int) - self._size // 2).tolist()
        window = sign * smooth(self._reader.read(corner, (self._size,) * 3)).ravel()
        tensors, sparse, norms = [], [], []
        batch = max(_GATHERED // len(self._offsets), 1)
        for start in range(0, len(self._middles), batch):
            middles = self._middles[start : start + batch]
            patches, energies = _gather(window, middles, self._offsets, self._mask)
            tensors.append(patches @ self._kernels.T)
            sparse.append(patches[:, self._sparse])
            norms.append(np.sqrt(np.maximum(energies, self._least_energy)))
        tensor, norm = np.vstack(tensors).astype(float), np.concatenate(norms)

        finalists = np.arange(len(tensor))
        if len(finalists) > _FINALISTS:
            rough = dominant_quaternions(tensor, _ROUGH_STEPS, 1e-4)
            products = self._products(np.vstack(sparse), self._sparse_points, rough)
            finalists = np.argsort(-products / norm, kind="stable")[:_FINALISTS]
        quaternions = dominant_quaternions(tensor[finalists])
        patches, _ = _gather(window, self._middles[finalists], self._offsets, self._mask)
        scores = self._products(patches, self._points, quaternions) / norm[finalists]
        best = int(np.argmax(scores))
        return Pose(
            float(scores[best]),
            Rotation.from_quat(quaternions[best]).as_matrix(),
            peak + self._shifts[finalists[best]],
        )

    def _products(
        self, patches: np.ndarray, points: np.ndarray, quaternions: np.ndarray
    ) -> np.ndarray:
        """(N,) products of (N, P) patches at (3, P) points with t' turned for each."""
        turned = np.empty(patches.shape, dtype=np.float32)
        middle = np.full(3, float(len(self._spline) // 2))
        inverses = np.ascontiguousarray(Rotation.from_quat(quaternions).inv().as_matrix())
        for inverse, row in zip(inverses, turned, strict=True):
            sample(self._spline, points, inverse, middle, row)
        return np.einsum("np,np->n", patches, turned)


@compiled
def _gather(
    window: np.ndarray, middles: np.ndarray, offsets: np.ndarray, mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(N, P) patches less their means under the mask, and their (N,) energies."""
    patches = np.empty((len(middles), len(offsets)), dtype=np.float32)
    energies = np.empty(len(middles))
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
        energies[index] = energy
    return patches, energies
