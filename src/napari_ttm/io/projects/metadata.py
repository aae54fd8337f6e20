"""What a project's files say of a tomogram, and which file says it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_ttm.errors import InputError, warn
from napari_ttm.io.copick_objects import CopickObject
from napari_ttm.io.geometry import SAME_SIZE, Geometry
from napari_ttm.io.names import ExportName
from napari_ttm.io.volumes.layout import Layout
from napari_ttm.settings import Settings
from napari_ttm.volume import Shape

_USUAL_VOXEL_SIZE = 10  # Å
_LEVEL = 3  # degrees; the usual step between tilts, which is how well a wedge is known


class Placement(Protocol):
    """A program's rule for where a reconstruction lies in its own coordinates."""

    def place(self, known: Geometry, voxel_size: float, shape: Shape) -> Geometry:
        """`known`, with what follows from a tomogram's Å a voxel and zyx shape."""


@dataclass
class Metadata:
    """The facts about one tomogram.

    Attributes
    ----------
    name : what exports call it.
    values : by the name of a `Settings` field. Each is valid as a setting.
    sources : the name of the file that each of `values` came from.
    tilt_pixel_size : Å, of the unbinned tilt series.
    placement : where its voxels lie in its project, if that says.
    other_half : a second file, to be added to the tomogram's.
    overrides_header : whether the voxel size in `values` counts even if the file has one.
    chosen : whether it was chosen from a project, so that a given voxel size only chose it.
    """

    tomogram: Path
    name: ExportName
    values: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    tilt_pixel_size: float | None = None
    placement: Placement | None = None
    other_half: Path | None = None
    overrides_header: bool = False
    chosen: bool = False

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

    def geometry(self, voxel_size: float | None, shape: Shape, layout: Layout) -> Geometry:
        """Of the tomogram, given its voxel size in Å and its upright zyx shape."""
        known = Geometry(voxel_size, shape, layout, tilt_pixel_size=self.tilt_pixel_size)
        if self.placement is None or voxel_size is None:
            return known
        return self.placement.place(known, voxel_size, shape)

    def warn_if_sloped(self, degrees: np.ndarray, source: str) -> None:
        """Of a reconstruction that was turned about x, which turns its missing wedge."""
        if degrees.size and abs(slope := float(np.median(degrees))) > _LEVEL:
            warn(
                f"{self.name} was turned by {slope:.1f}° about x ({source}), and so was its "
                "missing wedge, which is taken to be level; scores may be a little lower."
            )


@dataclass(frozen=True)
class Project:
    """The tomograms of a project, and the pick format that its next step takes.

    `objects` are what a copick project lets be picked.
    """

    title: str
    format: str
    tomograms: list[Metadata]
    notes: tuple[str, ...] = ()
    objects: tuple[CopickObject, ...] = ()


@contextmanager
def lenient(source: str) -> Iterator[None]:
    """Unusable metadata draws a warning; the tomogram can be matched without it."""
    try:
        yield
    except InputError as error:
        warn(f"Not using {source}: {error}")


def at_one_voxel_size(
    files: Mapping[Path, float], wanted: float | None
) -> tuple[list[Path], tuple[str, ...]]:
    """Of reconstructions at several voxel sizes, those at one, and a note on the choice."""
    sizes = sorted(set(files.values()))
    if len(sizes) < 2:
        return list(files), ()
    best = min(sizes, key=lambda size: abs(np.log(size / (wanted or _USUAL_VOXEL_SIZE))))
    listed = ", ".join(f"{size:g}" for size in sizes)
    if wanted and abs(best / wanted - 1) > SAME_SIZE:
        raise InputError(f"The tomograms are at {listed} Å; choose one of those.", "voxel_size")
    note = f"Of the tomograms at {listed} Å, those at {best:g} are used (--voxel-size)."
    return [path for path, size in files.items() if size == best], (note,)


def warn_if_cropped(name: str, program: str, size: np.ndarray, shape: Shape) -> None:
    """`size` is the (3,) xyz voxels that the program's volume would have."""
    if np.abs(size - shape[::-1]).max() > 2:  # more than binning rounds off
        warn(
            f"{name} has {'×'.join(map(str, shape[::-1]))} voxels, but {program}'s volume has "
            f"{'×'.join(f'{n:.0f}' for n in size)}; if it was cropped or turned, {program} "
            "will look for its picks in the wrong place."
        )
