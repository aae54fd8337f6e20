"""Cut a search into overlapping blocks of one FFT-friendly shape."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.fft import next_fast_len

from napari_ttm.volume import Region, Shape

GRAIN = 2
"""Corners and shapes are multiples of this, so half-resolution grids line up."""
_SHARED_FROM = 2**22  # voxels; a search this large is split, so that threads share it


@dataclass(frozen=True)
class Block:
    """A window of zyx `shape` at `corner`, whose results count within `core`."""

    corner: Shape
    shape: Shape
    core: Region

    @property
    def voxels(self) -> int:
        """How many the core has."""
        return math.prod(part.stop - part.start for part in self.core)

    @property
    def local_core(self) -> Region:
        """The core, counted from the corner."""
        z, y, x = (
            slice(part.start - start, part.stop - start)
            for part, start in zip(self.core, self.corner, strict=True)
        )
        return z, y, x


def plan_blocks(
    region: Region, shape: Shape, halo: int, max_voxels: float, max_core: int | None = None
) -> list[Block]:
    """Blocks whose cores tile `region` of a volume of zyx `shape`, at least cost.

    A block has at most `max_voxels` voxels where its halo allows that, and its core
    at most `max_core` a side.
    """
    options = [
        _splits(part, length, halo, max_core)
        for part, length in zip(region, shape, strict=True)
    ]

    def cost(choice: tuple[_Split, ...]) -> tuple[float, float]:
        voxels = float(math.prod(split.length for split in choice))
        count = math.prod(len(split.cores) for split in choice)
        if voxels * count >= _SHARED_FROM:
            count += count % 2  # an odd block out leaves a core idle
            voxels *= 1.5 if count == 2 and all(len(s.cores) == 1 for s in choice) else 1
        return max(voxels, max_voxels), voxels * count

    z, y, x = min(product(*options), key=cost)
    return [
        Block(
            (core_z.start - z.lead, core_y.start - y.lead, core_x.start - x.lead),
            (z.length, y.length, x.length),
            (_clip(core_z, region[0]), _clip(core_y, region[1]), _clip(core_x, region[2])),
        )
        for core_z, core_y, core_x in product(z.cores, y.cores, x.cores)
    ]


def fast_length(length: int) -> int:
    """The least side, from `length` up, that a window may have."""
    return GRAIN * next_fast_len(-(-length // GRAIN), real=True)


def to_binned(region: Region, binning: float) -> Region:
    """The voxels of a binned grid that touch a region of the file."""
    z, y, x = (slice(int(p.start / binning), math.ceil(p.stop / binning)) for p in region)
    return z, y, x


def to_file(region: Region, binning: float) -> Region:
    """The voxels of the file in a region of a binned grid; they may pass its end."""
    z, y, x = (slice(round(p.start * binning), round(p.stop * binning)) for p in region)
    return z, y, x


@dataclass(frozen=True)
class _Split:
    """One way to cut an axis: the cores, the halo before each, the block length."""

    cores: list[slice]
    lead: int
    length: int


def _splits(part: slice, length: int, halo: int, max_core: int | None) -> list[_Split]:
    start = part.start - part.start % GRAIN
    span = part.stop - start
    halo = _round_up(halo)
    fewest = -(-span // max_core) if max_core else 1
    most = max(fewest, span // max(halo, 16))
    splits: dict[int, _Split] = {}
    for count in range(fewest, most + 1):
        core = _round_up(span / count)
        cores = [slice(at, at + core) for at in range(start, part.stop, core)]
        # A transform wraps around, so the two faces of a whole axis share one halo.
        lead = _round_up(halo / 2) if len(cores) == 1 and span == length else halo
        size = fast_length(core + 2 * lead)
        splits.setdefault(size, _Split(cores, lead, size))
    return list(splits.values())


def _round_up(length: float) -> int:
    return int(np.ceil(length / GRAIN)) * GRAIN


def _clip(core: slice, part: slice) -> slice:
    return slice(max(core.start, part.start), min(core.stop, part.stop))
