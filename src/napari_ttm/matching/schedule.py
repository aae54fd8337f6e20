"""The blocks of a search, and the threads that scan them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from napari_ttm.matching.resources import usable_cores, usable_memory
from napari_ttm.matching.tomogram.area import AreaPart, SearchArea
from napari_ttm.matching.tomogram.blocks import Block, plan_blocks, to_binned, to_file
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.workers import Workers
from napari_ttm.settings import Settings
from napari_ttm.template.expansion import Modes
from napari_ttm.volume import Region

_Found = TypeVar("_Found")
_BLOCK_BYTES = 400 * 2**20  # for each thread, where there is room; more gains little


def bytes_per_voxel(modes: list[Modes], step: int) -> float:
    """What a thread holds while it computes the field of these modes on a block."""
    kernel_count = sum((2 * own.degree + 1) * len(own.energies) for own in modes)
    return 14 + (36 + kernel_count) / step**3


class Schedule:
    """Blocks do not depend on `Settings.threads`, so neither do the results."""

    def __init__(
        self,
        reader: Reader,
        area: SearchArea,
        halo: int,
        voxel_bytes: float,
        settings: Settings,
    ) -> None:
        self._reader, self._area = reader, area
        cores, memory = usable_cores(), 0.6 * usable_memory()
        self.blocks = plan_blocks(
            to_binned(area.bounds, reader.binning),
            reader.shape,
            halo,
            min(_BLOCK_BYTES, memory / cores) / voxel_bytes,
            settings.block_size and max(int(settings.block_size / reader.binning), 8),
        )
        threads = settings.threads or cores
        fitting = int(memory / (voxel_bytes * np.prod(self.blocks[0].shape)))
        self._block_threads = max(min(threads, len(self.blocks), fitting), 1)

    def box(self, block: Block) -> Region:
        """The voxels of the file that a block answers for."""
        box = to_file(block.core, self._reader.binning)
        z, y, x = (
            slice(part.start, min(part.stop, length))
            for part, length in zip(box, self._reader.tomogram.shape, strict=True)
        )
        return z, y, x

    def scan(
        self, task: Callable[[Block, AreaPart, Callable[[], None]], _Found]
    ) -> Iterator[dict[int, _Found | None]]:
        """Yield, several times a second, the newly finished blocks' values by index.

        `task` takes a block, its part of the area and a checkpoint. A block in which
        there is nothing to search has the value None.
        """
        with Workers(self._block_threads) as workers:

            def scan_one(block: Block) -> _Found | None:
                part = self._area.part(self.box(block), round(8 * self._reader.binning))
                return None if part.is_empty else task(block, part, workers.checkpoint)

            yield from workers.each(scan_one, self.blocks)
