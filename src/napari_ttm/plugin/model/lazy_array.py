"""What napari needs of an array whose values are made when they are asked for."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


class LazyArray:
    """A zyx array; a subclass gives `__getitem__`."""

    ndim = 3

    def __init__(self, shape: tuple[int, ...], dtype: Any) -> None:
        self.shape, self.dtype, self.size = tuple(shape), np.dtype(dtype), math.prod(shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        raise NotImplementedError

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)

    def borrow(self, key: Any) -> np.ndarray:
        """`self[key]`, perhaps without a copy. Use it at once, and do not keep it."""
        return self[key]

    def blank(self, key: Any) -> np.ndarray:
        """Zeros in the shape of `self[key]`."""
        return np.array(np.broadcast_to(self.dtype.type(0), self.shape)[key])


def slab_of(data: Any, axis: int, index: int, half: int) -> np.ndarray:
    """The slices within `half` of one, to be used at once; `axis` counts zyx."""
    key = (*[slice(None)] * axis, slice(max(index - half, 0), index + half + 1))
    return np.asarray(data.borrow(key) if isinstance(data, LazyArray) else data[key])


def split_key(key: Any) -> tuple[int, int, tuple[Any, ...]] | None:
    """Of a key that picks one slice: its axis, its index, and the key within the slice."""
    parts = key if isinstance(key, tuple) else (key,)
    for axis, index in enumerate(parts):
        if isinstance(index, int | np.integer):
            return axis, int(index), parts[:axis] + parts[axis + 1 :]
    return None
