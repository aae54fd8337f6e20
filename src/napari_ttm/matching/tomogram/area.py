"""Where in a tomogram to search."""

from __future__ import annotations

from itertools import product

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.masking import mask_level
from napari_ttm.volume import Region, Shape, Volume

_SLACK = 3  # voxels by which a candidate may miss its particle
_AROUND = np.array(list(product((0, -_SLACK, _SLACK), repeat=3)))
_SLAB_VOXELS = 2**24


class SearchArea:
    """The voxels of `region` that are inside `mask` (see `mask_level`); either may be None.

    `bounds` is the box, in zyx voxels, that holds them and their candidates, and `voxels`
    counts them.
    """

    def __init__(self, shape: Shape, mask: Volume | None, region: Region | None) -> None:
        self._mask, self.is_masked = mask, mask is not None
        self._low, self._high = _limits(shape, region)
        self.voxels = int(np.prod(self._high - self._low))
        if mask is not None:
            if mask.shape != shape:
                raise InputError(
                    f"The mask has shape {mask.shape} and the tomogram {shape}; give a "
                    "mask on the tomogram's grid.",
                    "mask",
                )
            self._level = mask_level(mask)
            self._shrink_to_mask(mask)
        self.bounds = _box(
            np.maximum(self._low - _SLACK, 0), np.minimum(self._high + _SLACK, shape)
        )

    def _shrink_to_mask(self, mask: Volume) -> None:
        low, high, self.voxels = self._low, self._high, 0
        used = [np.zeros(length, dtype=bool) for length in high - low]
        depth = max(1, _SLAB_VOXELS // int(np.prod((high - low)[1:])))
        for z in range(0, len(used[0]), depth):
            start = np.add(low, (z, 0, 0))
            stop = np.array([min(start[0] + depth, high[0]), high[1], high[2]])
            inside = np.asarray(mask.data[_box(start, stop)]) > self._level
            self.voxels += int(np.count_nonzero(inside))
            used[0][z : z + depth] = inside.any(axis=(1, 2))
            plane = np.asarray(inside.any(axis=0))
            used[1] |= plane.any(axis=1)
            used[2] |= plane.any(axis=0)
        if not used[0].any():
            raise InputError(
                "The mask is empty where the search would run; give one that is "
                "positive where particles may be.",
                "mask",
            )
        self._low = low + [np.flatnonzero(axis)[0] for axis in used]
        self._high = low + [np.flatnonzero(axis)[-1] + 1 for axis in used]

    def part(self, box: Region, margin: int) -> AreaPart:
        """The area within `margin` voxels of a box, read into memory."""
        low = np.maximum([part.start - margin for part in box], self._low)
        high = np.minimum([part.stop + margin for part in box], self._high)
        high = np.maximum(high, low)
        if self._mask is None or np.any(high == low):
            return AreaPart(low, np.broadcast_to(True, high - low))
        return AreaPart(low, np.asarray(self._mask.data[_box(low, high)]) > self._level)


class AreaPart:
    """A piece of a search area: boolean zyx `inside`, from the zyx voxel `low`."""

    def __init__(self, low: np.ndarray, inside: np.ndarray) -> None:
        self._low = low
        self._inside = inside
        self._full = inside.strides == (0, 0, 0)

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to search."""
        return not (self._inside.size and (self._full or self._inside.any()))

    def contains(self, points: np.ndarray) -> np.ndarray:
        """(N,) whether (N, 3) xyz points, in voxels, are inside."""
        voxels = np.round(points[:, ::-1]).astype(np.intp) - self._low
        found = np.all((voxels >= 0) & (voxels < self._inside.shape), axis=1)
        found[found] = self._inside[tuple(voxels[found].T)]
        return found

    def is_near(self, points: np.ndarray) -> np.ndarray:
        """(N,) whether a particle that peaks at each xyz point may be inside."""
        near = np.zeros(len(points), dtype=bool)
        for step in _AROUND:
            near[~near] = self.contains(points[~near] + step)
        return near

    def paste(self, values: np.ndarray, box: Region, target: np.ndarray) -> None:
        """Copy `values`, which fill `box`, into a whole zyx map, where inside."""
        start = np.array([part.start for part in box])
        low = np.maximum(start, self._low)
        high = np.minimum(start + values.shape, self._low + self._inside.shape)
        high = np.maximum(high, low)
        inside = self._full or self._inside[_box(low - self._low, high - self._low)]
        source = values[_box(low - start, high - start)]
        np.copyto(target[_box(low, high)], source, where=inside)


def _box(low: np.ndarray, high: np.ndarray) -> Region:
    z, y, x = map(slice, low.tolist(), high.tolist())
    return z, y, x


def _limits(shape: Shape, region: Region | None) -> tuple[np.ndarray, np.ndarray]:
    if region is None:
        return np.zeros(3, dtype=np.intp), np.array(shape)
    if len(region) != 3 or not all(
        isinstance(part, slice) and part.step in (None, 1) for part in region
    ):
        raise InputError("The region must be three slices, z, y and x.", "region")
    low, high = np.transpose(
        [part.indices(length)[:2] for part, length in zip(region, shape, strict=True)]
    )
    if np.any(high <= low):
        raise InputError(
            f"The region holds no voxel of the tomogram, whose zyx shape is {shape}; "
            "choose one inside it.",
            "region",
        )
    return low, high
