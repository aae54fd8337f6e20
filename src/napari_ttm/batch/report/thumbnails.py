"""Small pictures of tomograms, with their picks. A batch keeps the bare ones in .done."""

from __future__ import annotations

import io
from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from napari_ttm.batch import records
from napari_ttm.errors import InputError, held_warnings
from napari_ttm.io.atomic import atomic_write
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import Session
from napari_ttm.io.volumes import read_volume
from napari_ttm.picks import Picks
from napari_ttm.volume import Volume

EDGE = 160
"""Pixels along a thumbnail's longer side."""
_SLICES = 10
_MOST_RINGS = 1000  # more would hide the picture


def keep_thumbnail(folder: Path, mark: str, tomogram: Volume) -> Image.Image:
    """The mean of the middle slices, kept under the fingerprint `mark` if that is possible."""
    depth, height, width = tomogram.shape
    step, first = max(max(height, width) // (3 * EDGE), 1), max((depth - _SLICES) // 2, 0)
    slab = np.asarray(tomogram.data[first : first + _SLICES, :, :])[:, ::step, ::step]
    plane = np.nan_to_num(slab.astype(np.float32), posinf=0, neginf=0).mean(axis=0)
    small = Image.fromarray(plane).resize(_size(tomogram.shape), Image.Resampling.BILINEAR)
    picture = grey(np.asarray(small))
    if mark and (folder / records.FOLDER).is_dir():
        with suppress(InputError), atomic_write(_path(folder, mark)) as temporary:
            picture.save(temporary, "PNG")
    return picture


def thumbnail(folder: Path, session: Session, picks: Picks) -> bytes:
    """A JPEG with rings about the picks of all depths; on grey if the tomogram is gone."""
    shape = picks.tomogram_shape or (1, 1, 1)
    try:
        with Image.open(_path(folder, session.tomogram_fingerprint), formats=["PNG"]) as kept:
            picture = kept.convert("RGB")
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        picture = Image.new("RGB", _size(shape), "grey")
        if (tomogram := tomogram_of(session)) is not None:
            picture = keep_thumbnail(folder, session.tomogram_fingerprint, tomogram).convert(
                "RGB"
            )
    scale, draw = picture.width / shape[2], ImageDraw.Draw(picture)
    radius = float(np.clip(0.7 * session.template.radius * scale, 1.5, 12))
    for x, y in ((picks.positions[:_MOST_RINGS, :2] + 0.5) * scale).tolist():
        draw.ellipse((x - radius, y - radius, x + radius, y + radius), outline="#00e5ff")
    return encoded(picture, "JPEG")


def tomogram_of(session: Session) -> Volume | None:
    """None unless its file still holds what was matched."""
    if session.tomogram_path is None:
        return None
    with suppress(InputError), held_warnings():
        tomogram = read_volume(session.tomogram_path, session.result.candidates.voxel_size)
        same = tomogram.shape == session.result.candidates.tomogram_shape
        if same and session.tomogram_fingerprint in ("", fingerprint(tomogram)):
            return tomogram
    return None


def grey(values: np.ndarray) -> Image.Image:
    """A yx array, with all but its extremes between black and white."""
    levels = np.interp(values, np.percentile(values, [0.5, 99.5]), [0, 255])
    return Image.fromarray(levels.astype(np.uint8))


def encoded(picture: Image.Image, format: str) -> bytes:
    """The bytes of a JPEG or PNG file."""
    picture.save(stream := io.BytesIO(), format, quality=70, subsampling=0)
    return stream.getvalue()


def _size(shape: tuple[int, ...]) -> tuple[int, int]:
    _, height, width = (max(round(n * EDGE / max(shape[1:])), 1) for n in shape)
    return width, height


def _path(folder: Path, mark: str) -> Path:
    return folder / records.FOLDER / f"{''.join(filter(str.isalnum, mark))[:24]}.png"
