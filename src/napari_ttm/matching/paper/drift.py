"""Allow for the Frobenius peak lying beside the point that the template turns about.

The peak marks the point about which a particle is most nearly spherical. That is close to
the centre of mass, on which the paper centres its templates; but users' templates are
centred on a voxel, and a tensor that is taken one voxel off can give any rotation.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from napari_ttm.matching.paper.power_method import dominant_quaternions
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.numerics.so3.tensors import MULTIPLICITIES, TENSOR_DEGREE
from napari_ttm.template.density import resample
from napari_ttm.template.expansion import expand, tensor_kernels
from napari_ttm.template.normalisation import normalise, smooth, standardise
from napari_ttm.template.tensorial import TensorialTemplate

_PRECISION = 0.01  # voxels


class PeakDrift:
    """`offset` is the peak's (3,) xyz voxels from the centre, in the template's frame."""

    def __init__(self, template: TensorialTemplate, reach: int) -> None:
        self._mask = template.spherical_mask
        self._inside = self._mask > 0
        particle = smooth(np.pad(template.density, reach))
        about_centre = self._kernels_about(particle, np.zeros(3))

        def depth(offset: np.ndarray) -> float:
            return -float(self._tensor(about_centre, particle, offset) ** 2 @ MULTIPLICITIES)

        simplex = np.vstack([np.zeros(3), np.eye(3) / 2])
        self.offset = minimize(
            depth,
            simplex[0],
            method="Nelder-Mead",
            bounds=[(-reach, reach)] * 3,
            options={"initial_simplex": simplex, "xatol": _PRECISION, "fatol": np.inf},
        ).x
        self._kernels = self._kernels_about(particle, self.offset)

    def centre(self, window: np.ndarray, peak: np.ndarray) -> np.ndarray:
        """Where the centre is, given the peak; both xyz from an odd zyx cube's middle.

        A tensor that turns about the peak has the right rotation at the peak.
        """
        tensor = self._tensor(self._kernels, window, peak)
        return peak - Rotation.from_quat(dominant_quaternions(tensor[None])[0]).apply(
            self.offset
        )

    def _cube(self, window: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return resample(window, len(window) // 2 + offset, 1, len(self._mask))

    def _kernels_about(self, particle: np.ndarray, offset: np.ndarray) -> np.ndarray:
        modes = expand(normalise(self._cube(particle, offset), self._mask), TENSOR_DEGREE)
        return tensor_kernels(modes, box_offsets(len(self._mask))[self._inside])

    def _tensor(
        self, kernels: np.ndarray, window: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        """(35,) C at an xyz offset from a window's middle; zero where that is flat."""
        patch = self._cube(window, offset)[self._inside]
        if np.ptp(patch) == 0:
            return np.zeros(len(kernels))
        return (kernels @ standardise(patch, self._mask[self._inside])).astype(float)


def between_voxels(values: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """(N, 3) xyz tops of the paraboloids at a zyx map's (N, 3) xyz maxima."""

    def at(step: np.ndarray) -> np.ndarray:
        return values[tuple((voxels + step)[:, ::-1].T)].astype(float)

    units = np.eye(3, dtype=int)
    slopes = np.stack([at(u) - at(-u) for u in units], axis=1) / 2
    bends = np.empty((len(voxels), 3, 3))
    for i, u in enumerate(units):
        bends[:, i, i] = 2 * at(0 * u) - at(u) - at(-u)
        for j, v in enumerate(units[:i]):
            bends[:, i, j] = bends[:, j, i] = (
                at(u - v) + at(v - u) - at(u + v) - at(-u - v)
            ) / 4
    steps = np.zeros((len(voxels), 3))
    domed = np.linalg.eigvalsh(bends)[:, 0] > 1e-9
    steps[domed] = np.linalg.solve(bends[domed], slopes[domed, :, None])[..., 0]
    return voxels + np.clip(steps, -1, 1)
