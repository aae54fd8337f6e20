"""A second opinion on a pose: its LNCC once tomogram and template are whitened.

The paper's score is ruled by the coarsest detail, which any blob of the right size has.
Whitening weighs each frequency by how rare it is in this tomogram.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from napari_ttm.matching.paper.background import gaussian_background
from napari_ttm.matching.poses import Pose
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, variance
from napari_ttm.numerics.grids import box_offsets, frequency_radii, soft_step
from napari_ttm.numerics.splines import interpolate, spline_coefficients
from napari_ttm.template.normalisation import normalise
from napari_ttm.template.tensorial import TensorialTemplate

_FIRST_ZERO = 30.0  # Å; beyond about here an unknown CTF has an unknown sign
_HIGHEST = 0.35  # cycles a voxel; finer detail needs poses between voxels
_POWER_FLOOR = 0.01  # of the peak, so that whitening does not raise an empty band
_MARGIN = 3  # voxels around the mask, for the filter's reach


class MatchedFilter:
    """Scores poses at whole voxels. `power` is the tomogram's, at `FREQUENCIES`.

    Attributes
    ----------
    background : of these scores.
    """

    def __init__(
        self, reader: Reader, template: TensorialTemplate, power: np.ndarray, least_share: float
    ) -> None:
        self._reader = reader
        mask = template.spherical_mask
        # A small template keeps the detail that it has.
        highest = min(max(template.voxel_size / _FIRST_ZERO, 3 / template.radius), _HIGHEST)
        gain = soft_step(FREQUENCIES, 0.85 * highest, 1.15 * highest)
        gain /= np.sqrt(np.maximum(power, _POWER_FLOOR * power.max()))
        self._grid = (fft.next_fast_len(len(mask) + 2 * _MARGIN, real=True),) * 3
        self._gain = np.interp(frequency_radii(self._grid), FREQUENCIES, gain).astype(
            np.float32
        )
        self._inside = mask > 0
        self._mask, self._points = mask[self._inside], box_offsets(len(mask))[self._inside]
        self._least_variance = least_share * variance(power * gain**2)
        whitened = normalise(self._whiten(np.pad(template.density, (_MARGIN, 0))), mask)
        self._spline = spline_coefficients(np.pad(whitened, 2))
        self._scores: dict[tuple[float, ...], float] = {}
        self.background = gaussian_background(whitened, mask, power * gain**2)

    def scores_at(self, centres: np.ndarray) -> np.ndarray:
        """(N,) scores of the poses that were tried at (N, 3) xyz voxels; else 0."""
        return np.array([self._scores.get(tuple(centre), 0.0) for centre in centres.tolist()])

    def try_pose(self, pose: Pose, sign: int) -> None:
        """Score a pose, of which a voxel has only one; `sign` is −1 for dark."""
        corner = pose.centre[::-1].astype(int) - len(self._inside) // 2 - _MARGIN
        patch = self._whiten(self._reader.read(corner.tolist(), self._grid))[self._inside]
        patch -= np.average(patch, weights=self._mask)
        spread = max(np.average(patch**2, weights=self._mask), self._least_variance)
        middle = np.full(3, len(self._spline) // 2)
        turned = interpolate(self._spline, self._points, middle, pose.matrix.T)
        score = sign * (patch @ turned) / np.sqrt(spread * self._mask.sum())
        self._scores[tuple(pose.centre.tolist())] = float(score)

    def _whiten(self, window: np.ndarray) -> np.ndarray:
        """The cube of the mask's size that starts `_MARGIN` voxels into a zyx window."""
        whitened = fft.irfftn(fft.rfftn(window, self._grid) * self._gain, self._grid)
        return whitened[(slice(_MARGIN, _MARGIN + len(self._inside)),) * 3]
