"""Filaments as lines with arrowheads, and lattices as nets, in zyx voxels."""

from __future__ import annotations

import numpy as np

from napari_ttm.matching.assemblies.lattices import adjacent_pairs, reach
from napari_ttm.matching.assemblies.motions import unit
from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.picks import UNSURE_POLARITY, Picks

_HEAD_SPACING, _HEAD_LENGTH = 320.0, 50.0  # Å


def assembly_lines(picks: Picks, repeat: Repeat) -> tuple[np.ndarray, np.ndarray]:
    """(L, 2, 3) origins and directions, and (L,) the assembly of each line."""
    picks = picks[picks.assembly > 0]
    picks = picks[np.lexsort((picks.track, picks.assembly))]
    voxel_size, points, axes = picks.voxel_size or 1.0, *repeat.axes(picks)
    if repeat.kind == "lattice":
        pairs = adjacent_pairs(points, axes, reach(repeat.steps) / voxel_size)
    else:
        pairs = np.arange(len(picks) - 1)[:, None] + [0, 1]
    first, second = pairs[picks.assembly[pairs[:, 0]] == picks.assembly[pairs[:, 1]]].T
    rows, lines = first, points[second] - points[first]
    if repeat.kind == "filament":
        # A filament whose polarity is not certain gets no arrowheads.
        laps = np.nan_to_num(picks.track) // _HEAD_SPACING
        is_last = ~np.isin(second, first)
        heads = second[(laps[first] != laps[second]) | is_last]
        heads = heads[picks.flip_chance[heads] <= UNSURE_POLARITY]
        across = 0.6 * unit(np.cross(axes[heads], [0, 0, 1]))
        barbs = np.concatenate([across - axes[heads], -across - axes[heads]])
        rows, lines = np.r_[rows, heads, heads], np.r_[lines, barbs * _HEAD_LENGTH / voxel_size]
    return np.stack([points[rows], lines], axis=1)[..., ::-1], picks.assembly[rows]
