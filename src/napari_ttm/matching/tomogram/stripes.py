"""Stripes: offsets that run along whole lines or planes of a reconstruction.

They are told from the specimen by their finest detail, which stays the same from one end
of a line to the other. That of noise and of molecules does not.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from napari_ttm.matching.tomogram.survey import BOX, spread_corners
from napari_ttm.volume import Volume

Axes = tuple[int, ...]
"""The zyx axes along which a stripe is constant: one for lines, two for planes."""
_BEAMS = 6  # along each axis
_LENGTH = 240  # voxels of a beam, at most
_LEAST_SIDE = 24
_AGREEING = 0.75  # of the signs at a beam's two ends; chance gives half
_LEAST_SHARE = 0.15  # of the variance; the untilted image alone makes weaker lines along z
_LEAST_SIGNS = 50  # so that chance lies over three deviations away


def find_stripes(tomogram: Volume) -> list[Axes]:
    """The kinds of stripe that a few beams through the tomogram show."""
    if min(tomogram.shape) < _LEAST_SIDE:
        return []
    agreements: dict[Axes, list[np.ndarray]] = defaultdict(list)
    shares: list[list[float]] = [[], [], []]
    for axis in range(3):
        first, second = (other for other in range(3) if other != axis)
        for ends, share in _beams(tomogram, axis):
            shares[axis].append(share)
            details = {
                (axis,): np.diff(np.diff(ends, 2, axis=1), 2, axis=2),
                (axis, second): np.diff(ends.mean(axis=2), 2),
                (axis, first): np.diff(ends.mean(axis=1), 2),
            }
            for axes, (near, far) in details.items():
                agreements[axes].append((near * far)[np.isfinite(near * far)] > 0)

    def persist(axes: Axes) -> bool:
        signs = np.concatenate([np.empty(0), *agreements[axes]])
        return len(signs) >= _LEAST_SIGNS and bool(signs.mean() > _AGREEING)

    strong = [axis for axis in range(3) if np.median(shares[axis]) > _LEAST_SHARE]
    lines: list[Axes] = [(axis,) for axis in strong if persist((axis,))]
    planes = [
        axes
        for axes in ((0, 1), (0, 2), (1, 2))
        if persist(axes) and persist(axes[::-1]) and not any((a,) in lines for a in axes)
    ]
    return lines + planes


def _beams(tomogram: Volume, axis: int) -> Iterator[tuple[np.ndarray, float]]:
    """For beams along an axis: the (2, n, n) means over their first and their last third.

    With those comes the share of a beam's variance that both have in common.
    """
    length = min(tomogram.shape[axis], _LENGTH)
    start, across = (tomogram.shape[axis] - length) // 2, list(tomogram.shape)
    across[axis] = 1
    for corner in spread_corners((across[0], across[1], across[2]), BOX, _BEAMS):
        box = [slice(first, first + BOX) for first in corner]
        box[axis] = slice(start, start + length)
        beam = np.moveaxis(np.asarray(tomogram.data[tuple(box)], dtype=float), axis, 0)
        beam = np.where(np.isfinite(beam), beam, np.nan)
        ends = np.stack([beam[: length // 3].mean(0), beam[-(length // 3) :].mean(0)])
        near, far = ends - ends.mean(axis=(1, 2), keepdims=True)
        yield ends, float(np.nan_to_num(np.mean(near * far) / max(beam.var(), 1e-300)))


def remove_stripes(window: np.ndarray, stripes: list[Axes]) -> None:
    """Subtract, in place, the mean of each such line or plane; NaN marks missing voxels."""
    for axes in stripes:
        present = ~np.isnan(window)
        sums = np.sum(window, axis=axes, where=present, keepdims=True)
        window -= sums / np.maximum(present.sum(axis=axes, keepdims=True, dtype=np.float32), 1)


def stripe_notes(stripes: list[Axes]) -> list[str]:
    """A sentence for the user, if there are any."""
    names = " and along ".join("".join("zyx"[axis] for axis in axes[::-1]) for axes in stripes)
    return [f"The tomogram has stripes along {names}; they were removed."] * bool(stripes)
