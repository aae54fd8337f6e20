"""The container of our own files: a zip of JSON and NumPy arrays, never pickles."""

from __future__ import annotations

import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm import __version__
from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike, atomic_write, reading

Record = tuple[dict[str, Any], dict[str, np.ndarray]]
"""Plain values, and arrays, by name."""
_MANIFEST = "manifest.json"
_SMALL = 2**24  # bytes, of an array that may be held twice for a moment
_PLAIN_TYPES: dict[str, Any] = {"float": (int, float), "int": int, "bool": bool, "str": str}


def write_archive(path: PathLike, kind: str, version: int, record: Record) -> None:
    """Write version `version` of the format `kind`."""
    values, arrays = record
    header = {"kind": kind, "version": version, "written_by": __version__}
    with atomic_write(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(header | {"values": values}, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


@contextmanager
def open_archive(path: PathLike, kind: str, newest: int) -> Iterator[Record]:
    """Yield a file's record. Whatever the block then finds amiss counts as damage."""
    path = Path(path)
    with reading(path), path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                # Members are stored uncompressed, so they cannot outgrow the file.
                if sum(m.file_size for m in archive.infolist()) > 100 * path.stat().st_size:
                    raise ValueError("it claims more data than it holds")
                manifest = json.loads(archive.read(_MANIFEST))
                if manifest["kind"] != kind:
                    raise InputError(f"{path.name} is not a {kind} file; choose one that is.")
                check_version(path, manifest["version"], newest)
                arrays = {
                    member.filename.removesuffix(".npy"): _read_array(archive, member)
                    for member in archive.infolist()
                    if member.filename.endswith(".npy")
                }
            yield manifest["values"], arrays
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(
                f"{path.name} is damaged or is not a {kind} file ({error}); copy it "
                "again or make it anew."
            ) from error


DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError,
    RuntimeError, AttributeError, SyntaxError, ArithmeticError, tokenize.TokenError,
)  # fmt: skip


def check_plain_fields(*records: Any) -> None:
    """Raise ValueError if a number, flag or text of dataclasses from a file is none."""
    for record in filter(None, records):
        for field in fields(record):
            value, kinds = (
                getattr(record, field.name),
                _PLAIN_TYPES.get(str(field.type), object),
            )
            if not isinstance(value, kinds) or (isinstance(value, int) and abs(value) > 2**63):
                raise ValueError(f"its {field.name} is not usable")


def check_version(path: Path, version: object, newest: int) -> None:
    """Refuse a format version that this release does not know."""
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path.name} has format version {version}, and this napari-ttm reads up to "
            f"{newest}; upgrade napari-ttm."
        )


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    if member.file_size < _SMALL:  # parsing their headers takes longer than reading them
        content = archive.read(member)
        start = 10 + int.from_bytes(content[8:10], "little")
        shape, is_fortran, dtype = _header(content[:start])
        values = np.frombuffer(content, dtype, math.prod(shape), start)
        return values.reshape(shape, order="F" if is_fortran else "C").copy(order="K")
    with archive.open(member) as stream:
        np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ValueError(f"{member.filename} claims more data than it holds")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


@lru_cache(256)
def _header(content: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    np.lib.format.read_magic(stream := io.BytesIO(content))
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if min(shape, default=0) < 0 or dtype.hasobject or not dtype.itemsize:
        raise ValueError("it holds an unusable array")
    return shape, is_fortran, dtype
