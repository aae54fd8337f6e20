"""Where in a block to look: the sites at which the tensor field allows the best match."""

from __future__ import annotations

import numpy as np

from napari_ttm.matching.field.peaks import find_peaks
from napari_ttm.matching.field.tensor_field import Field
from napari_ttm.volume import Region

_NORM_WEIGHT = 0.8  # clutter of any shape adds to |M_1| and |M_2|
_FACES = np.vstack(
    [np.zeros(3, dtype=np.intp), np.eye(3, dtype=np.intp), -np.eye(3, dtype=np.intp)]
)
_SAMPLE = 50_000  # sites that stand for a block


class Evidence:
    """M_0 + |M_1| + |M_2|, the bound on what degrees up to 2 add to a score.

    Sites are the even xyz voxels of a block's `core`. `field` is on every `step`-th voxel.
    """

    def __init__(self, field: Field, core: Region, step: int) -> None:
        self._step, self._weight = step, field.weight
        self._first = np.array([part.start + part.start % 2 for part in core[::-1]])
        cells = tuple(
            slice(start // step, -(-part.stop // step), 2 // step)
            for start, part in zip(self._first[::-1], core, strict=True)
        )
        self._bound = field.norms[0][cells] + field.norms[1][cells]
        self._bound *= np.float32(_NORM_WEIGHT)
        self._bound += field.isotropic[cells]
        self.site_count = self._bound.size
        self._sample = np.sort(
            self._bound.ravel()[:: 2 * (self.site_count // _SAMPLE // 2) + 1]
        )

    def best_sites(self, share: float, peaks: int) -> np.ndarray:
        """(N, 3) the sites in the highest `share` of all, and about so many lower peaks.

        Without the peaks, a few strong objects could take up every site.
        """
        if self.site_count == 0:
            return np.empty((0, 3), dtype=np.intp)
        bound = self._bound
        floor, least = self._sample[
            (np.clip([1 - share, 0.6], 0, 1) * (len(self._sample) - 1)).astype(int)
        ]
        whole = (slice(0, bound.shape[0]), slice(0, bound.shape[1]), slice(0, bound.shape[2]))
        tops, heights = find_peaks(bound, whole, above=least)
        lower = (tops[heights < floor][:peaks, None] + _FACES).reshape(-1, 3)
        cells = np.unravel_index(np.flatnonzero(bound >= floor), bound.shape)
        return 2 * np.vstack([np.column_stack(cells[::-1]), lower]) + self._first

    def depths(self, points: np.ndarray) -> np.ndarray:
        """(N,) the share of the sites that takes in one beside each of (N, 3) points."""
        corners = np.indices((2, 2, 2)).reshape(3, -1).T
        cells = ((points - self._first) // 2).astype(np.intp)[:, None] + corners
        x, y, z = np.clip(cells, 0, np.array(self._bound.shape[::-1]) - 1).T
        best = self._bound[z, y, x].max(axis=0)
        return 1 - np.searchsorted(self._sample, best) / len(self._sample)

    def weights(self, sites: np.ndarray) -> np.ndarray:
        """(N,) the paper's w at any (N, 3) voxels of the block."""
        last = np.array(self._weight.shape[::-1]) - 1
        x, y, z = np.clip(sites // self._step, 0, last).T
        return self._weight[z, y, x]
