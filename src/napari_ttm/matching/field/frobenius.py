"""Bring a block's Frobenius map back to the tomogram's own grid."""

from __future__ import annotations

import numpy as np

from napari_ttm.matching.field.tensor_field import MapParts, frobenius_norm
from napari_ttm.matching.tomogram.blocks import Block, to_file
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.numerics.grids import apply_along_axes, lanczos_weights


def full_size_map(field: MapParts, block: Block, reader: Reader, step: int) -> np.ndarray:
    """|C|_F at every voxel of the file in a block's core, as zyx float32.

    M_0 is interpolated with its sign, as the norm has a crease wherever M_0 is zero.
    """
    parts = (field.isotropic, field.anisotropic)
    if step == reader.binning == 1:
        return frobenius_norm(*(part[block.local_core].copy() for part in parts))
    matrices = []
    box = to_file(block.core, reader.binning)
    for part, start, length in zip(box, block.corner, parts[0].shape, strict=True):
        voxels = np.arange(part.start, part.stop)
        wanted = (reader.from_file(voxels) - start) / step
        matrices.append(lanczos_weights(wanted, np.arange(length)))
    return frobenius_norm(*(apply_along_axes(part, matrices) for part in parts))
