"""How a tomogram's file is turned, and the view that shows it upright.

Upright, the beam runs along z and the tilt axis along y, as after IMOD's `clip rotx` or
with AreTomo3's `-FlipVol 1`.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_ttm.errors import InputError, warn
from napari_ttm.io.aretomo_session import SESSION, VOLUME, read_options
from napari_ttm.io.volumes.raw import Converted

Layout = Literal["xyz", "xzy", "reversed z"]
"""In "xzy" the file's sections run along y, and its rows against z."""

_THIN = 1.5  # a slab's other sides are at least this much longer than its thickness
_WIDE = 128  # voxels; a smaller volume may be a crop of any shape
_SAMPLE = 64  # voxels along the edge of the cube whose spectrum is looked at
_LEAST_SAMPLE = 24
_CONE = 20  # degrees about an axis; inside the missing wedge of tilts up to 70°
_EMPTY = 0.25  # of the power about the other axes


def find_layout(path: Path, data: Any) -> Layout:
    """From AreTomo3's session, or else from the shape and missing wedge of the stored array."""
    sections, rows, columns = data.shape
    flip = _flip_option(path)
    if flip == 0:
        # A volume that is thin along its sections has been rotated since.
        return "xyz" if min(rows, columns) >= max(_THIN * sections, _WIDE) else "xzy"
    if flip not in (None, 1):
        return "reversed z"
    if min(sections, columns) < _THIN * rows:
        return "xyz"
    if _wedge_is_along_rows(data):
        return "xzy"
    if min(sections, columns) >= _WIDE:
        warn(
            f"{path.name} is thinnest along y ({columns}×{rows}×{sections} in xyz), but no "
            "missing wedge lies that way, so it is taken as it is; if it is stored as xzy, "
            "rotate it about x first (clip rotx), or the wedge and the angles will be wrong."
        )
    return "xyz"


def _flip_option(path: Path) -> float | None:
    """AreTomo3's FlipVol for a volume that it wrote, or a link to one."""
    for place in (path, path.resolve()):
        if VOLUME.fullmatch(place.name) and (session := place.with_name(SESSION)).is_file():
            with suppress(InputError, KeyError):  # reading the metadata reports a bad session
                return read_options(session)["flipvol"][0]
    return None


def _wedge_is_along_rows(data: Any) -> bool:
    """Whether a cube in the middle lacks the frequencies about the array's second axis."""
    edge = min(*data.shape, _SAMPLE)
    if edge < _LEAST_SAMPLE:
        return False
    middle = tuple(slice((n - edge) // 2, (n + edge) // 2) for n in data.shape)
    cube = np.nan_to_num(np.asarray(data[middle], dtype=float), posinf=0, neginf=0)
    taper = np.einsum("i,j,k", *[np.hanning(edge)] * 3)
    power = np.abs(np.fft.fftn((cube - cube.mean()) * taper)) ** 2
    axes = np.abs(np.meshgrid(*[np.fft.fftfreq(edge)] * 3, indexing="ij"))
    radius = np.linalg.norm(axes, axis=0)
    band = (radius > 0.1) & (radius < 0.35)  # the wedge is too narrow to see nearer the origin
    first, second, third = (
        power[band & (along > radius * np.cos(np.radians(_CONE)))].mean() for along in axes
    )
    return bool(second < _EMPTY * min(first, third))


def upright(data: Any, layout: Layout) -> Any:
    """A zyx view of a stored array. Nothing is copied."""
    if layout == "xyz":
        return data
    if isinstance(data, np.ndarray):
        return (data.transpose(1, 0, 2) if layout == "xzy" else data)[::-1]
    return _Turned(data, layout)


class _Turned(Converted):
    """The upright view of a lazy array, which need not take negative steps."""

    def __init__(self, source: Any, layout: Layout) -> None:
        super().__init__(source, np.asarray)
        self._layout = layout
        self._order = (1, 0, 2) if layout == "xzy" else (0, 1, 2)
        self.shape = tuple(source.shape[axis] for axis in self._order)

    def __getitem__(self, index: Any) -> np.ndarray:
        parts = list(index) if isinstance(index, tuple) else [index]
        gap = parts.index(...) if ... in parts else len(parts)
        parts[gap : gap + 1] = [slice(None)] * (3 - sum(part is not ... for part in parts))
        boxes: list[slice] = []
        within: list[int | slice] = []
        for axis, (part, size) in enumerate(zip(parts, self.shape, strict=True)):
            stored = (range(size)[::-1] if axis == 0 else range(size))[part]
            if isinstance(stored, int):
                boxes.append(slice(stored, stored + 1))
                within.append(0)
            else:
                rising = stored if stored.step > 0 else stored[::-1]
                boxes.append(slice(rising[0], rising.stop, rising.step) if rising else slice(0))
                within.append(slice(None, None, 1 if stored.step > 0 else -1))
        block = np.asarray(self._source[tuple(boxes[axis] for axis in self._order)])
        return block.transpose(self._order)[tuple(within)]
