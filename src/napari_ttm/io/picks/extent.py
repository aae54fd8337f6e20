"""Whether picks fit the tomogram that they are said to be in."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from napari_ttm.errors import warn
from napari_ttm.picks import Picks

_CORNER = 0.51  # of each edge: where coordinates that are binned by 2 or more end up
_CHANCE = 1e-3  # below this, evenly spread picks would not have gathered there


def warn_if_misplaced(lists: Sequence[Picks], source: str, corners: bool = True) -> None:
    """Warn of picks outside their tomogram, or only in its first corner.

    Both are what wrong units look like. `source` names where the picks came from.
    """
    sized = [picks for picks in lists if picks.tomogram_shape and len(picks)]
    if not sized:
        return
    sizes = np.array([picks.tomogram_shape for picks in sized])[:, ::-1]
    counts = np.array([len(picks) for picks in sized])
    outside = np.array(
        [
            np.any((picks.positions < -1) | (picks.positions > size), axis=1).sum()
            for picks, size in zip(sized, sizes, strict=True)
        ]
    )
    reaches = np.array([picks.positions.max(axis=0) + 1 for picks in sized]) / sizes
    if outside.any():
        index = int(outside.argmax())
        fault = f"{outside.sum()} of the {counts.sum()} picks of {source} lie outside"
    elif corners and counts.sum() > 1 and (cornered := _cornered(reaches, counts)).any():
        index = int(cornered.argmax())
        fault = f"The picks of {source} fill only a corner of"
    else:
        return
    picks = sized[index]
    spans = ", ".join(
        f"{low:.0f} to {high:.0f}"
        for low, high in zip(picks.positions.min(0), picks.positions.max(0), strict=True)
    )
    warn(
        f"{fault} the tomogram: {picks.tomogram_name or 'it'} has "
        f"{'×'.join(map(str, sizes[index]))} voxels in xyz, and they span {spans}; check "
        "their units and the voxel size."
    )


def _cornered(reaches: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(T,) from the (T, 3) shares of each edge that picks reach, and their (T,) counts."""
    inside = np.all(reaches <= _CORNER, axis=1)
    chances = np.clip(reaches, 0, 1).prod(axis=1) ** counts
    return inside & ((chances.prod() if inside.all() else chances * len(counts)) < _CHANCE)
