"""Where a mask file means "inside", whichever program wrote it."""

from __future__ import annotations

import numpy as np

from napari_ttm.errors import warn
from napari_ttm.volume import Volume

_SAMPLED_PLANES = 8
_RINGING = 0.15  # of the peak: how far below 0 resampling can take a probability
_MOST_LABELS = 64  # whole numbers that span more are probabilities in bytes, or instances


def mask_level(mask: Volume) -> float:
    """The value above which a mask's voxels are inside. Any but 0 draws a warning.

    It is 0 if the background is. A background of another value, as in IMOD's signed
    bytes, takes its place. In a probability map the background is merely small, and the
    level is halfway between the extremes.
    """
    depth = mask.shape[0]
    sample = np.array([_plane(mask, z) for z in range(0, depth, -(-depth // _SAMPLED_PLANES))])
    if np.mean(sample <= 0) >= 0.5 and sample.max() >= 0:
        return 0.0
    extremes = [(plane.min(), plane.max()) for plane in (_plane(mask, z) for z in range(depth))]
    low, high = float(np.min(extremes)), float(np.max(extremes))
    name = mask.path.name if mask.path else "The mask"
    if low == high:
        if low > 0:
            _warn(f"{name} is {low:g} everywhere, so it masks nothing.")
        return 0.0
    if high > 0 and low < -_RINGING * high:  # logits
        return 0.0
    floor = 0.0 if low <= 0 <= high else low
    middle = (floor + high) / 2
    faint = sample[(sample > floor) & (sample < middle)]
    is_labels = np.all(sample % 1 == 0) and (high - floor <= _MOST_LABELS or high > 255)
    level = middle if len(faint) > np.sum(sample <= floor) and not is_labels else floor
    if level:
        _warn(
            f"{name} runs from {low:g} to {high:g} and its background is not 0, so only "
            f"voxels above {level:g} count as inside."
        )
    return level


def _plane(mask: Volume, z: int) -> np.ndarray:
    return np.nan_to_num(
        np.array(mask.data[z : z + 1], dtype=np.float64)[0], posinf=1, neginf=0
    )


def _warn(message: str) -> None:
    warn(message)
