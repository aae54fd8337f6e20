"""Recognise a tomogram by its content, whatever its name, place or file format."""

from __future__ import annotations

import hashlib
from pathlib import Path

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.volumes import read_mask, read_outline
from napari_ttm.io.volumes.raw import Sum
from napari_ttm.volume import Volume

_BOXES = 8
_BOX_EDGE = 16  # voxels


def fingerprint(tomogram: Volume) -> str:
    """A digest of the shape, the middle slice and small boxes along the diagonal.

    Sessions store it, so what goes into it must never change. The sum of two half
    tomograms has that of the first, which is the file that a session names.
    """
    if isinstance(tomogram.data, Sum):
        tomogram = Volume(tomogram.data.first)
    shape = np.array(tomogram.shape)
    regions = [(slice(shape[0] // 2, shape[0] // 2 + 1), slice(None), slice(None))]
    for step in range(_BOXES):
        z, y, x = (slice(at, at + _BOX_EDGE) for at in (shape * step // _BOXES).tolist())
        regions.append((z, y, x))
    digest = hashlib.sha256(shape.astype("<i8").tobytes())
    for region in regions:
        with np.errstate(over="ignore"):
            values = np.nan_to_num(np.asarray(tomogram.data[region], dtype="<f4"))
        digest.update(values.tobytes())
    return digest.hexdigest()


def was_matched_as_stored(tomogram: Path | None, mark: str) -> bool:
    """Whether a session with the fingerprint `mark` counts the voxels of a turned file.

    Releases before 0.3.0 did not turn tomograms upright, and 0.1.0 kept no fingerprint.
    """
    try:
        if tomogram is None or read_outline(tomogram).layout == "xyz":
            return False
        return mark in ("", fingerprint(read_mask(tomogram)))
    except InputError:
        return False
