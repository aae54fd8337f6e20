"""Dynamo tables. The centre of the first voxel is at 0.5, as Dynamo's manual has it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_ttm.io.picks import assemblies, listing
from napari_ttm.io.picks.listing import Extras, Listing
from napari_ttm.io.text import read_table
from napari_ttm.picks import Picks, concatenate

_PIXEL_SIZE = 35  # columns count from 0 here, and from 1 in Dynamo


def read(path: Path) -> Listing:
    """Positions include the shifts."""
    table = read_table(path, width=9)
    sizes = None
    if table.rows and len(table.rows[0]) > _PIXEL_SIZE:
        sizes = table.numbers(_PIXEL_SIZE, optional=True)[:, 0]
        sizes = sizes if np.all(sizes > 0) else None
    return Listing(
        table.numbers(23, 24, 25) + table.numbers(3, 4, 5) - 0.5,
        sizes,
        listing.from_euler(path, "zxz", table.numbers(6, 7, 8)).inv(),
        table.numbers(9, optional=True)[:, 0],
        listing.numbered_names(table.numbers(19)[:, 0]),
        voxel_sizes=sizes,
        assembly=assemblies.whole(table.numbers(20, optional=True)[:, 0]),
        kinds=listing.numbered_names(np.nan_to_num(table.numbers(21, optional=True)[:, 0])),
    )


def write(lists: Sequence[Picks], extras: Extras) -> str:
    """36 columns; the wedge is recorded when the tilt range is known."""
    picks = concatenate(lists)
    rows = np.zeros((len(picks), _PIXEL_SIZE + 1))
    rows[:, 0] = np.arange(1, len(picks) + 1)
    rows[:, [1, 2]] = 1  # aligned, averaged
    rows[:, 6:9] = listing.euler_angles(picks.rotations.inv(), "zxz")
    rows[:, 9] = np.nan_to_num(picks.scores)
    if extras.tilt_range:
        rows[:, 12:15] = (1, *extras.tilt_range)
    rows[:, 19] = listing.tomogram_numbers(lists)
    rows[:, 20] = assemblies.numbers(lists)  # the region
    rows[:, 21] = listing.class_numbers(lists, extras)
    rows[:, 23:26] = picks.positions + 0.5
    rows[:, _PIXEL_SIZE] = [p.voxel_size or 0 for p in lists for _ in range(len(p))]
    line = " ".join(["%.9g"] * rows.shape[1]) + "\n"
    return "".join(line % tuple(row) for row in map(np.ndarray.tolist, rows))
