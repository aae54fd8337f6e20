"""Volumes whose files another program may write over while they are open.

A memory map shows whatever the file now holds, and reading it past a shortened file's end
kills the process. So each read first asks whether the file is still the same.
"""

from __future__ import annotations

import os
import threading
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import reading
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.volumes import on_grid_of, read_mask
from napari_ttm.io.volumes.raw import Sum
from napari_ttm.plugin.model.lazy_array import LazyArray
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume


class WatchedFile(LazyArray):
    """While its file holds other data, reading it raises InputError.

    The window's own thread cannot take an error in the middle of drawing. It gets zeros
    instead, and `found_overwritten` is emitted.
    """

    found_overwritten = Signal(InputError)

    def __init__(self, data: Any, path: Path) -> None:
        super().__init__(data.shape, data.dtype)
        self._data, self._name = data, path.name
        with reading(path):  # a descriptor follows the mapped file through a rename
            self._descriptor = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)
        status = os.fstat(self._descriptor)
        self._bytes, self._fingerprint = status.st_size, fingerprint(Volume(data))
        self._verdict = (status.st_size, status.st_mtime_ns), True

    def error(self) -> InputError | None:
        """Why it cannot be read, if the file has changed. A new date alone is no change."""
        try:
            status = os.fstat(self._descriptor)
        except OSError as error:
            return InputError(f"{self._name} cannot be read ({error.strerror}); open it again.")
        if (stamp := (status.st_size, status.st_mtime_ns)) != self._verdict[0]:
            is_whole = status.st_size == self._bytes
            is_same = is_whole and fingerprint(Volume(self._data)) == self._fingerprint
            self._verdict = stamp, is_same
        if self._verdict[1]:
            return None
        return InputError(
            f"{self._name} was written over while it was open, so it is not shown. Its picks "
            "are safe. Copy the old file back, or open the new one as another tomogram."
        )

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(self.borrow(key))

    def borrow(self, key: Any) -> np.ndarray:
        """A part that is still mapped."""
        if (error := self.error()) is None:
            return self._data[key]
        if threading.current_thread() is not threading.main_thread():
            raise error
        self.found_overwritten.emit(error)
        return self.blank(key)


class _WatchedHalves(Sum):
    def __init__(self, first: Any, second: Any) -> None:
        super().__init__(first, second)
        self.halves = first, second


def watched(volume: Volume, other_half: Path | None = None) -> Volume:
    """A volume that was just read, safe from changes to its file and to its other half's."""
    if volume.path is None or not volume.path.is_file() or type(volume.data) is np.ndarray:
        return volume
    if other_half is not None:
        first = watched(replace(volume, data=volume.data.first))
        second = watched(on_grid_of(volume.path, read_mask(other_half)))
        return replace(volume, data=_WatchedHalves(first.data, second.data))
    return replace(volume, data=WatchedFile(volume.data, volume.path))


def files_of(data: Any) -> list[WatchedFile]:
    """The watched files that an array reads."""
    parts = data.halves if isinstance(data, _WatchedHalves) else [data]
    return [part for part in parts if isinstance(part, WatchedFile)]


def overwritten(data: Any) -> InputError | None:
    """Why an array cannot be read, if one of its files has changed."""
    return next(filter(None, (file.error() for file in files_of(data))), None)


def in_memory(template: TensorialTemplate) -> TensorialTemplate:
    """A template that no longer reads its files; every save of a session writes it anew."""

    def loaded(volume: Volume) -> Volume:
        is_loaded = type(volume.data) is np.ndarray
        return volume if is_loaded else replace(volume, data=np.array(volume.data[:, :, :]))

    mask = template.source_mask and loaded(template.source_mask)
    return replace(template, source=loaded(template.source), source_mask=mask)
