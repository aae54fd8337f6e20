"""The tensorial template: a prepared density and its degree-4 tensor field."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.template.density import resample, semi_axes
from napari_ttm.template.expansion import tensor_components
from napari_ttm.template.masks import spherical_mask
from napari_ttm.template.normalisation import normalise, smooth
from napari_ttm.volume import Volume


@dataclass(frozen=True, eq=False)
class TensorialTemplate:
    """All that a match needs of a template. Made by `build_template`.

    The prepared box is cubic and odd, and its middle voxel is the particle's centre.
    A pick (p, R) puts that voxel at p + R @ offset.

    Attributes
    ----------
    density : (n, n, n) zyx float32; bright on a zero background, at `voxel_size`.
    envelope : (n, n, n) zyx float32 in [0, 1]; the mask that is shaped like the
        particle and turned with it.
    voxel_size : Å.
    radius : of the spherical mask, voxels.
    offset : (3,) xyz voxels, from voxel n // 2 of the user's file to the middle voxel.
    symmetry : name of the point group.
    symmetry_rotations : its rotations, about the middle voxel.
    mirrored : whether `source` was flipped in z.
    source : the user's template as it came, to build again at another voxel size.
    source_mask : the user's mask on the grid of `source`, if any.
    requested_radius : the mask radius that the user gave, Å, if any.
    """

    density: np.ndarray
    envelope: np.ndarray
    voxel_size: float
    radius: float
    offset: np.ndarray
    symmetry: str
    symmetry_rotations: Rotation
    mirrored: bool
    source: Volume
    source_mask: Volume | None
    requested_radius: float | None

    @property
    def spherical_mask(self) -> np.ndarray:
        """(n, n, n) zyx float32; the paper's soft mask m."""
        return spherical_mask(len(self.density), self.radius)

    @cached_property
    def exclusion_radius(self) -> float:
        """Voxels; a little less than the closest that two centres can come."""
        return float(np.clip(1.5 * semi_axes(self.density)[0], 2, 1.2 * self.radius))

    def about_origin(self) -> np.ndarray:
        """The density in an odd zyx cube whose middle is c, the point that picks place."""
        size = len(self.density) + 2 * int(np.ceil(np.abs(self.offset).max()))
        return resample(self.density, len(self.density) // 2 - self.offset, 1, size)

    def normalised(self) -> np.ndarray:
        """(n, n, n) zyx float32; the paper's t': filtered by h, masked, normalised."""
        return normalise(smooth(self.density), self.spherical_mask)

    def cartesian_components(self) -> np.ndarray:
        """(35, n, n, n) float32; the paper's T, the mean over rotations of q⁴ t'_q.

        Quaternions are (x, y, z, w), and the components are the tensor's entries at
        `itertools.combinations_with_replacement(range(4), 4)`.
        """
        return tensor_components(self.normalised())
