"""The tensorial template: a prepared density and its degree-4 tensor field."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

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
