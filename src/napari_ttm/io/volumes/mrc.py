"""MRC volumes.

mrcfile supplies the header's layout and writes. Reading is done here, because mrcfile
ignores IMOD's byte flag and the axis order, and allocates what a packed header claims.
"""

from __future__ import annotations

import bz2
import gzip
import math
import zlib
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from napari_ttm.errors import InputError
from napari_ttm.io.volumes import raw

_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_IMOD_STAMP = 1146047817
_CHUNK = 2**24


def read(path: Path, check: raw.ShapeCheck) -> raw.Contents:
    """Memory-map a plain file, or unpack a compressed one."""
    with path.open("rb") as file:
        magic = file.read(3)
    packed = magic in (b"\x1f\x8b\x08", b"BZh")
    opener: Any = (bz2.open if magic == b"BZh" else gzip.open) if packed else open
    try:
        with opener(path, "rb") as file:
            block = file.read(HEADER_DTYPE.itemsize)
            header, order = _header(path, block)
            dtype = np.dtype(order + _MODES[int(header["mode"])])
            shape = tuple(int(header[name]) for name in ("nz", "ny", "nx"))
            check(shape)
            offset = len(block) + int(header["nsymbt"])
            if packed:
                data = _unpack(path, file, offset, math.prod(shape) * dtype.itemsize)
                data = data.view(dtype).reshape(shape)
            else:
                data = raw.map_file(path, dtype, shape, offset)
    except (EOFError, zlib.error) as error:
        raise InputError(f"{path.name} is truncated or damaged; copy it again.") from error

    axes = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    if sorted(axes) == [1, 2, 3]:
        data = data.transpose([axes.index(axis) for axis in (3, 2, 1)])
    counts = [int(header["m" + axis]) for axis in "xyz"]
    sizes = [float(header["cella"][a]) / n for a, n in zip("xyz", counts, strict=True) if n > 0]
    stamp, flags = np.frombuffer(block, order + "i4", 2, 152)
    if dtype.itemsize == 1 and stamp == _IMOD_STAMP:
        # IMOD shows signed bytes from 0 to 255 too, and its masks rely on that.
        data = data.view(np.uint8)
        if flags & 1:
            return raw.Converted(data, lambda part: part ^ np.uint8(128)), sizes
    return raw.native(data), sizes


def _header(path: Path, block: bytes) -> tuple[Any, str]:
    """The header, in the byte order that makes sense of it; stamps are often missing."""
    if len(block) < HEADER_DTYPE.itemsize:
        raise raw.truncated(path, len(block), HEADER_DTYPE.itemsize)
    readings = []
    for order in "<>":
        header = np.frombuffer(block, HEADER_DTYPE.newbyteorder(order))[0]
        sizes = [int(header[name]) for name in ("nx", "ny", "nz")]
        if min(sizes) > 0 and 0 <= header["mode"] <= 101 and header["nsymbt"] >= 0:
            readings.append((math.prod(sizes), order, header))
    if not readings:
        raise InputError(f"{path.name} is not an MRC file; check its format and extension.")
    _, order, header = min(readings, key=lambda reading: reading[0])
    if int(header["mode"]) not in _MODES:
        raise InputError(
            f"{path.name} has MRC mode {header['mode']}; convert it to mode 0, 1, 2, 6 or 12."
        )
    return header, order


def _unpack(path: Path, file: Any, offset: int, size: int) -> np.ndarray:
    raw.check_loadable(path, size)
    file.seek(offset)
    data = bytearray()  # grows with what is there, whatever the header claims
    while len(data) < size:
        chunk = file.read(min(_CHUNK, size - len(data)))
        if not chunk:
            raise raw.truncated(path, offset + len(data), offset + size)
        data += chunk
    file.read(1)  # reaching the end checks the checksum
    return np.frombuffer(data, np.uint8)


def write(path: Path, data: np.ndarray, voxel_size: float | None) -> None:
    """Write zyx float32."""
    # Given the whole volume, mrcfile would copy it to take its deviation.
    planes = np.array([(p.min(), p.max(), p.mean(), p.var()) for p in data], dtype=float)
    lows, highs, means, variances = planes.T
    with mrcfile.new(path, data[:1], overwrite=True) as file:
        header = file.header
        header.nz = header.mz = len(data)
        header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), means.mean()
        header.rms = np.sqrt(variances.mean() + means.var())
        file.voxel_size = voxel_size or 0
    with path.open("ab") as rest:
        data[1:].tofile(rest)
