"""What a search in membranes would cover, to show before it runs."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from napari_ttm.matching.membranes.band import search_band
from napari_ttm.matching.membranes.surface import SPACING
from napari_ttm.settings import Settings
from napari_ttm.volume import Volume


class MembraneBand(NamedTuple):
    """Where picks may lie, and how they stand.

    `labels` is zyx uint8, with `binning` of the tomogram's voxels a side of its own.
    `arrows` is (N, 2, 3), the zyx origins and directions of the template's z axis.
    """

    labels: np.ndarray
    binning: int
    arrows: np.ndarray


def membrane_band(membranes: Volume, radius: float, settings: Settings) -> MembraneBand:
    """From the matcher's own surface, with an arrow every `radius` voxels or so."""
    points, normals = (a[:, ::-1] for a in search_band(membranes, membranes, settings))
    voxel_size = membranes.voxel_size or 1.0
    spacing, reach = SPACING / voxel_size, settings.membrane_reach / voxel_size
    binning = max(round(spacing / 2), 1)
    shape = -(-np.array(membranes.shape) // binning)
    labels = np.zeros(shape, dtype=np.uint8)
    across = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    frames = np.stack([normals, across, np.cross(normals, across)], axis=1)
    heights = np.linspace(-reach, reach, int(2 * reach / binning) + 2)
    for step in product(heights, *[(-spacing / 2, 0, spacing / 2)] * 2):
        cells = ((points + np.array(step) @ frames + 0.5) // binning).astype(int)
        labels[tuple(cells[np.all((cells >= 0) & (cells < shape), axis=1)].T)] = 1
    # The two faces of a membrane share places, and each keeps its arrow.
    leading = np.take_along_axis(normals, np.abs(normals).argmax(axis=1)[:, None], axis=1)
    places = np.column_stack([points // radius, leading > 0])
    some = np.unique(places, axis=0, return_index=True)[1]
    arrows = np.stack([points[some], 0.8 * radius * normals[some]], axis=1)
    return MembraneBand(labels, binning, arrows)
