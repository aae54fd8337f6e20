"""What a project's files say of a tomogram, and which file says it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_ttm.errors import InputError, InputWarning
from napari_ttm.io.names import ExportName
from napari_ttm.settings import Settings
from napari_ttm.volume import Shape

_Content = TypeVar("_Content")
_USUAL_VOXEL_SIZE = 10  # Å


@dataclass
class Metadata:
    """The facts about one tomogram.

    Attributes
    ----------
    name : what exports call it.
    values : by the name of a `Settings` field. Each is valid as a setting.
    sources : the name of the file that each of `values` came from.
    tilt_pixel_size : Å, of the unbinned tilt series.
    extent : xyz Å of the volume whose centre RELION counts from.
    other_half : a second file, to be added to the tomogram's.
    overrides_header : whether the voxel size in `values` counts even if the file has one.
    """

    tomogram: Path
    name: ExportName
    values: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    tilt_pixel_size: float | None = None
    extent: tuple[float, ...] | None = None
    other_half: Path | None = None
    overrides_header: bool = False

    def add(self, source: str, **values: Any) -> None:
        """Take values that are not known yet. An array stands for its median."""
        for key, value in values.items():
            if isinstance(value, np.ndarray):
                value = float(f"{np.median(value):.6g}") if value.size else None
            if value is None or key in self.values or (key == "defocus" and value == 0):
                continue
            with lenient(source):
                Settings(**{key: value})
                self.values[key], self.sources[key] = value, source

    def centre(self, voxel_size: float, shape: Shape) -> tuple[float, ...] | None:
        """The xyz voxel that RELION 5 counts from, if its project says."""
        if self.extent is None:
            return None
        size = np.divide(self.extent, voxel_size)
        if np.abs(size - shape[::-1]).max() > 2:  # more than binning rounds off
            warnings.warn(
                f"{self.tomogram.name} has {'×'.join(map(str, shape[::-1]))} voxels, but "
                f"RELION's volume has {'×'.join(f'{n:.0f}' for n in size)}; if it was cropped "
                "or turned, RELION will look for its picks in the wrong place.",
                InputWarning,
                stacklevel=2,
            )
        return tuple((size / 2).tolist())


@dataclass(frozen=True)
class Project:
    """The tomograms of a project, and the pick format that its next step takes."""

    title: str
    format: str
    tomograms: list[Metadata]
    notes: tuple[str, ...] = ()


@contextmanager
def lenient(source: str) -> Iterator[None]:
    """Unusable metadata draws a warning; the tomogram can be matched without it."""
    try:
        yield
    except InputError as error:
        warnings.warn(f"Not using {source}: {error}", InputWarning, stacklevel=3)


def remembered(read: Callable[[Path], _Content]) -> Callable[[Path], _Content]:
    """Read a file that many tomograms share only once, unless it changes."""
    cached = lru_cache(maxsize=8)(lambda path, *_: read(path))
    return lambda path: cached(path.absolute(), path.stat().st_mtime_ns, path.stat().st_size)


def at_one_voxel_size(
    files: Mapping[Path, float], wanted: float | None
) -> tuple[list[Path], tuple[str, ...]]:
    """Of reconstructions at several voxel sizes, those at one, and a note on the choice."""
    sizes = sorted(set(files.values()))
    if len(sizes) < 2:
        return list(files), ()
    best = min(sizes, key=lambda size: abs(np.log(size / (wanted or _USUAL_VOXEL_SIZE))))
    listed = ", ".join(f"{size:g}" for size in sizes)
    if wanted and abs(best / wanted - 1) > 0.01:
        raise InputError(f"The tomograms are at {listed} Å; choose one of those.", "voxel_size")
    note = f"Of the tomograms at {listed} Å, those at {best:g} are used (--voxel-size)."
    return [path for path, size in files.items() if size == best], (note,)
