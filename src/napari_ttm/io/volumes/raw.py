"""What the binary volume formats share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError

MAX_LOADED_BYTES = 32 * 2**30
"""Of a volume that cannot be read lazily."""
Contents = tuple[Any, Sequence[float]]
"""A zyx array, and its voxel size in Å on each axis (none when the file has none)."""
ShapeCheck = Callable[[tuple[int, ...]], None]
"""May refuse a volume by the shape in its header, before it is unpacked."""


class Converted:
    """A lazy array whose slices pass through `convert`."""

    def __init__(self, source: Any, convert: Callable[[np.ndarray], np.ndarray]) -> None:
        self._source, self._convert = source, convert
        self.shape = tuple(source.shape)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.dtype = convert(np.zeros(1, source.dtype)).dtype

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._convert(np.asarray(self._source[index]))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype=dtype)


class Sum(Converted):
    """The lazy float32 sum of two arrays of one shape."""

    def __init__(self, first: Any, second: Any) -> None:
        super().__init__(first, lambda part: part.astype(np.float32))
        self.first, self._second = first, second

    def __getitem__(self, index: Any) -> np.ndarray:
        return super().__getitem__(index) + np.asarray(self._second[index], dtype=np.float32)


def native(data: Any) -> Any:
    """The array, in this machine's byte order."""
    wanted = data.dtype.newbyteorder("=")
    return data if data.dtype.isnative else Converted(data, lambda part: part.astype(wanted))


def map_file(path: Path, dtype: np.dtype, shape: tuple[int, ...], offset: int) -> np.ndarray:
    """A read-only memory map, if the file is as long as its header claims."""
    needed = offset + math.prod(shape) * dtype.itemsize
    if path.stat().st_size < needed:
        raise truncated(path, path.stat().st_size, needed)
    return np.memmap(path, dtype, "r", offset, shape)


def truncated(path: Path, held: int, needed: int) -> InputError:
    """The error for a file that is too short."""
    return InputError(
        f"{path.name} is truncated: it holds {held:,} bytes and its header needs "
        f"{needed:,}; copy it again."
    )


def check_loadable(path: Path, size: int) -> None:
    """Refuse to unpack `size` bytes into memory if that is past the limit."""
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"{path.name} would unpack to {size / 2**30:.0f} GiB, and the limit is "
            f"{MAX_LOADED_BYTES // 2**30}; save it uncompressed, which has no limit."
        )
