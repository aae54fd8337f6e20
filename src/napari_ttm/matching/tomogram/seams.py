"""Seams: the planes between tiles that a denoiser gave back with their own offset and gain."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from functools import cache
from itertools import product

import numpy as np

from napari_ttm.matching.tomogram.stripes import LEAST_SIDE, beams
from napari_ttm.matching.tomogram.survey import BOX, Survey
from napari_ttm.volume import Region, Volume

_CELL = BOX // 2  # voxels a side, over which a step is averaged
_STEP = 3.0  # times the usual one, in half the cells; noise never reaches that in so many
_SHARP = 2.0  # times the change between the planes to either side
_LEAST_TILE = 12  # voxels; steps that lie closer are stripes, or the specimen
SEAM_NOTE = "The tomogram was processed in tiles, whose offsets and gains were evened out."


def find_seams(tomogram: Volume) -> list[list[int]]:
    """For each zyx axis, the planes that begin a new tile; none unless two axes have some."""
    seams: list[list[int]] = [[], [], []]
    for axis in range(3 * (min(tomogram.shape) >= LEAST_SIDE)):
        means = np.column_stack(
            [
                beam[:, y : y + _CELL, x : x + _CELL].mean(axis=(1, 2))
                for beam in beams(tomogram, axis, tomogram.shape[axis])
                for y, x in product((0, _CELL), repeat=2)
            ]
        )
        # The third difference answers to a sharp step, and hardly to the specimen's slopes.
        steps = np.abs(np.diff(means, 3, axis=0))
        usual = np.median(steps, axis=0)
        if np.mean(usual > 1e-3 * steps.max(axis=0)) < 0.5:  # there is no noise to go by
            continue
        strengths = np.median(steps[:, usual > 0] / usual[usual > 0], axis=1)
        # The specimen's own edges are spread over several planes, and a seam is not.
        slopes = np.abs(np.diff(means, axis=0))
        sharp = slopes[1:-1] > _SHARP * np.maximum(slopes[:-2], slopes[2:])
        strengths *= sharp.mean(axis=1) > 0.5
        for index in np.argsort(-strengths)[: np.sum(strengths > _STEP)].tolist():
            if all(abs(index + 2 - other) >= _LEAST_TILE for other in seams[axis]):
                seams[axis].append(index + 2)
    return [sorted(own) for own in seams] if sum(map(bool, seams)) >= 2 else []


class EvenTiles:
    """A lazy array: a tomogram with each tile brought to the survey's offset and scale."""

    def __init__(self, tomogram: Volume, seams: list[list[int]], survey: Survey) -> None:
        self._data, self._survey = tomogram.data, survey
        self.shape, self.dtype = tomogram.shape, np.dtype(np.float32)
        self._edges = [[0, *own, side] for own, side in zip(seams, tomogram.shape, strict=True)]
        self._level = cache(self._measure)

    def __getitem__(self, box: Region) -> np.ndarray:
        values = np.array(self._data[box], dtype=np.float32)
        spans = [
            range(bisect_right(edges, part.start) - 1, bisect_left(edges[:-1], part.stop))
            for edges, part in zip(self._edges, box, strict=True)
        ]
        for tile in product(*spans):
            offset, gain = self._level(tile)
            part = values[
                tuple(
                    slice(max(own.start - whole.start, 0), own.stop - whole.start)
                    for own, whole in zip(self._box(tile), box, strict=True)
                )
            ]
            even = (part - offset) * gain + self._survey.offset
            np.copyto(part, even, where=part != self._survey.padding)
        return values

    def _box(self, tile: tuple[int, ...]) -> tuple[slice, ...]:
        return tuple(slice(e[i], e[i + 1]) for e, i in zip(self._edges, tile, strict=True))

    def _measure(self, tile: tuple[int, ...]) -> tuple[float, float]:
        """A tile's median and the gain that it needs; gold and padding do not count."""
        values = np.asarray(self._data[self._box(tile)], dtype=np.float32).ravel()[::3]
        values = values[np.isfinite(values) & (values != self._survey.padding)]
        if len(values) == 0:
            return self._survey.offset, 1.0
        low, middle, high = np.percentile(values, [16, 50, 84]).tolist()
        return middle, 2 * self._survey.scale / (high - low) if high > low else 1.0
