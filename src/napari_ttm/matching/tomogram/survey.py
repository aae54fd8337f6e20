"""A first look at a tomogram, from a few small boxes spread through it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.volume import Shape, Volume

BOX = 32
_BOX_COUNT = 48


@dataclass(frozen=True, eq=False)
class Survey:
    """What the values of a tomogram are like.

    Attributes
    ----------
    offset, scale : (value − offset) / scale is of order 1.
    padding : the value that fills parts without data, if there is one.
    ramp : (3,) zyx slope of the plane that fits those scaled values best, per voxel.
    corners : (N, 3) zyx corners of boxes, `BOX` a side, that are not constant.
    """

    offset: float
    scale: float
    padding: float | None
    ramp: np.ndarray
    corners: np.ndarray


def survey(tomogram: Volume) -> Survey:
    """Sample a tomogram. The result does not depend on any region or setting."""
    found = list(_varied_boxes(tomogram, spread_corners(tomogram.shape, BOX, _BOX_COUNT)))
    if not found:
        everywhere = spread_corners(tomogram.shape, BOX, np.inf)
        found = list(islice(_varied_boxes(tomogram, everywhere), _BOX_COUNT))
    if not found:
        raise InputError(
            "The tomogram is constant; choose a file that holds a reconstruction.", "tomogram"
        )
    boxes = np.array([box for _, box in found])
    padding = _padding_value(tomogram, boxes)
    present = np.isfinite(boxes) & (boxes != (np.nan if padding is None else padding))
    values = boxes[present]
    offset = float(np.median(values[:: 1 + len(values) // 100_000]))
    deviations = np.abs(values[values != offset] - offset)
    deviations = deviations[:: 1 + len(deviations) // 100_000]
    scale = float(np.percentile(deviations, 99)) / 2.6 if len(deviations) else 1.0
    corners = np.array([corner for corner, _ in found])
    ramp = _ramp((boxes - offset) / scale, present, corners)
    return Survey(offset, scale, padding, ramp, corners)


def _ramp(boxes: np.ndarray, present: np.ndarray, corners: np.ndarray) -> np.ndarray:
    chosen = np.flatnonzero(present)
    chosen = chosen[:: 2 * (len(chosen) // 100_000) + 1]
    box, *within = np.unravel_index(chosen, boxes.shape)
    voxels = corners[box] + np.transpose(within)
    values = np.clip(boxes.ravel()[chosen], -4, 4)  # gold must not tip the plane
    return np.linalg.lstsq(voxels - voxels.mean(axis=0), values, rcond=None)[0]


def spread_corners(shape: Shape, edge: int, count: float) -> list[tuple[int, ...]]:
    """zyx corners of at most `count` boxes on an even grid that touches every face."""
    lengths = np.array(shape)
    along = np.ceil(lengths / edge).astype(int)
    while along.prod() > count:
        along[np.argmin(np.where(along > 1, lengths / along, np.inf))] -= 1
    spare = np.maximum(lengths - edge, 0)
    starts = [
        np.linspace(0, room, n).astype(int).tolist() if n > 1 else [int(room) // 2]
        for room, n in zip(spare, along, strict=True)
    ]
    return list(product(*starts))


def _read_box(tomogram: Volume, corner: tuple[int, ...]) -> np.ndarray:
    window = tuple(slice(start, start + BOX) for start in corner)
    return np.asarray(tomogram.data[window], dtype=np.float64)


def _varied_boxes(
    tomogram: Volume, corners: list[tuple[int, ...]]
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    for corner in corners:
        box = _read_box(tomogram, corner)
        finite = box[np.isfinite(box)]
        if finite.size and finite.min() < finite.max():
            yield corner, box


def _padding_value(tomogram: Volume, boxes: np.ndarray) -> float | None:
    """The constant that surrounds the data, unless it is a noise-free background."""
    corners = spread_corners(tomogram.shape, BOX, 18)
    probes = np.concatenate([boxes, [_read_box(tomogram, c) for c in corners]])
    middle = probes[:, :, 1:-1, 1:-1]
    flat = (middle == probes[:, :, :-2, 1:-1]) & (middle == probes[:, :, 2:, 1:-1])
    level = (middle == probes[:, :, 1:-1, :-2]) & (middle == probes[:, :, 1:-1, 2:])
    upright = np.zeros_like(flat)
    upright[:, 1:] = middle[:, 1:] == middle[:, :-1]
    constant = middle[(flat & level) | (upright & (flat | level))]
    constant = constant[np.isfinite(constant)]
    if len(constant) < 1e-3 * middle.size:
        return None
    values, counts = np.unique(constant[::7], return_counts=True)
    value = float(values[counts.argmax()])
    data = np.isfinite(boxes) & (boxes != value)
    rest = boxes[data]
    # Noise fills whole planes of a box, while noise-free particles fade into the rest.
    solid = data.mean(axis=(2, 3)).max() > 0.9 and rest.std() > 0
    fading = np.mean(np.abs(rest - value) < 0.05 * rest.std()) > 0.15
    return value if solid and not fading else None
