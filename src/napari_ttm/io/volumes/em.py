"""EM volumes, as TOM and Dynamo write them. Their voxel size has no agreed unit."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.volumes import raw

_HEADER_BYTES = 512
_TYPES = {1: "i1", 2: "i2", 4: "i4", 5: "f4", 9: "f8"}
_BIG_ENDIAN_MACHINES = (0, 3, 5)
_PC = 6


def read(path: Path) -> raw.Contents:
    """Memory-map the file."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise raw.truncated(path, len(header), _HEADER_BYTES)
    order = ">" if header[0] in _BIG_ENDIAN_MACHINES else "<"
    nx, ny, nz = np.frombuffer(header, order + "i4", 3, 4).tolist()
    if header[0] > _PC or header[3] not in _TYPES or min(nx, nz) < 1 or ny < 0:
        raise InputError(f"{path.name} is not a real-valued EM file; check its format.")
    if ny == 0:  # a motive list without particles
        return np.empty((nz, 0, nx), dtype=np.float32), ()
    dtype = np.dtype(order + _TYPES[header[3]])
    return raw.native(raw.map_file(path, dtype, (nz, ny, nx), _HEADER_BYTES)), ()


def header(shape: tuple[int, ...]) -> bytes:
    """The header of little-endian float32 data of zyx `shape`."""
    sizes = np.array(shape[::-1], dtype="<i4").tobytes()
    return (bytes([_PC, 0, 0, 5]) + sizes).ljust(_HEADER_BYTES, b"\0")


def write(path: Path, data: np.ndarray, voxel_size: float | None) -> None:
    """Write zyx float32; the voxel size is not recorded."""
    with path.open("wb") as file:
        file.write(header(data.shape))
        for plane in data:
            file.write(plane.astype("<f4").tobytes())
