"""Bring a block's Frobenius map back to the tomogram's own grid."""

from __future__ import annotations

import numpy as np

from napari_ttm.grids import apply_along_axes, lanczos_weights
from napari_ttm.matching.blocks import Block
from napari_ttm.matching.reader import Reader


def full_size_map(
    norm: np.ndarray, block: Block, reader: Reader, step: int
) -> np.ndarray:
    """A map on every `step`-th voxel of a block, at every file voxel of its core."""
    if step == reader.binning == 1:
        return norm[block.local_core]
    matrices = []
    for part, start, length in zip(block.core, block.corner, norm.shape, strict=True):
        voxels = np.arange(part.start * reader.binning, part.stop * reader.binning)
        wanted = (reader.from_file(voxels) - start) / step
        matrices.append(lanczos_weights(wanted, np.arange(length)))
    values = apply_along_axes(norm, matrices)
    return np.maximum(values, 0, out=values)
