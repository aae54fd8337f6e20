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
_BEAMS = 4  # along each axis
LINE_LENGTH = 240
"""Voxels along which a stripe is measured, where the tomogram has so many."""
LEAST_SIDE = 24
"""Voxels of a tomogram, for its faults to be told from the specimen."""
_AGREEING = 0.75  # of the signs at a beam's two ends; chance gives half
_LEAST_SIGNS = 50  # so that chance lies over three deviations away
_LEAST_SHARE = 0.15  # of the variance; weaker stripes hide nothing
_UNTILTED_SHARE = 0.35  # the untilted image is lines along z: a fifth of it among 25 tilts


def find_stripes(tomogram: Volume) -> list[Axes]:
    """The kinds of stripe that a few beams through the tomogram show."""
    if min(tomogram.shape) < LEAST_SIDE:
        return []
    products: dict[Axes, list[np.ndarray]] = defaultdict(list)
    shares: dict[Axes, list[float]] = defaultdict(list)
    for axis in range(3):
        first, second = (other for other in range(3) if other != axis)
        for beam in beams(tomogram, axis, LINE_LENGTH):
            third = len(beam) // 3
            ends = np.stack([beam[:third].mean(axis=0), beam[-third:].mean(axis=0)])
            near, far = ends - ends.mean(axis=(1, 2), keepdims=True)
            shares[(axis,)].append(np.mean(near * far) / (beam.var() + 1e-300))
            products[(axis,)].append(np.diff(np.diff(ends, 2, axis=1), 2, axis=2).prod(axis=0))
            for across, axes in ((1, (axis, second)), (2, (axis, first))):
                products[axes].append(np.diff(ends.mean(axis=3 - across), 2).prod(axis=0))
                detail = np.diff(beam[::4], 2, axis=across).var()
                shares[axes].append(products[axes][-1].mean() / (detail + 1e-300))

    def persist(axes: Axes) -> bool:
        signs = np.concatenate([own.ravel() for own in products[axes]]) > 0
        strong = np.median(shares[axes]) > (_UNTILTED_SHARE if axes == (0,) else _LEAST_SHARE)
        return bool(strong and len(signs) >= _LEAST_SIGNS and signs.mean() > _AGREEING)

    lines: list[Axes] = [(axis,) for axis in range(3) if persist((axis,))]
    planes = [
        axes
        for axes in ((0, 1), (0, 2), (1, 2))
        if persist(axes) and persist(axes[::-1]) and not any((a,) in lines for a in axes)
    ]
    return lines + planes


def beams(tomogram: Volume, axis: int, length: int) -> Iterator[np.ndarray]:
    """Boxes of up to `length` along an axis, which comes first; missing voxels are 0."""
    length = min(tomogram.shape[axis], length)
    start, across = (tomogram.shape[axis] - length) // 2, list(tomogram.shape)
    across[axis] = 1
    for corner in spread_corners((across[0], across[1], across[2]), BOX, _BEAMS):
        box = [slice(first, first + BOX) for first in corner]
        box[axis] = slice(start, start + length)
        beam = np.moveaxis(np.asarray(tomogram.data[tuple(box)], dtype=float), axis, 0)
        yield np.nan_to_num(beam, posinf=0, neginf=0)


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
