"""How RELION 5 reconstructed a tomogram, and where that puts its voxels.

The rules are those of RELION's reconstruct_tomogram.cpp.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_ttm.errors import warn
from napari_ttm.io.geometry import SAME_SIZE, Geometry
from napari_ttm.io.projects.metadata import lenient, warn_if_cropped
from napari_ttm.io.text import read_text
from napari_ttm.volume import Shape

_COMMAND = re.compile(r"relion_tomo_reconstruct_tomogram(.*)")
_STORED_DIGITS = 2e-3  # voxels by which half the size may be off, from six-digit numbers
_EXACT = 0.5  # Å


@dataclass(frozen=True)
class Job:
    """A Reconstruct tomograms job. `origin` is the xyz unbinned pixel of its first voxel."""

    source: str
    fourier: bool
    corrects_ctf: bool
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)


def read_job(folders: Iterable[Path]) -> Job | None:
    """From the first of the folders that has a job's last command line, or its options."""
    for folder in folders:
        for name in ("note.txt", "job.star"):
            if (folder / name).is_file():
                with lenient(name):
                    if (flags := _flags(read_text(folder / name))) is not None:
                        return _job(name, flags)
    return None


def _flags(text: str) -> str | None:
    if commands := _COMMAND.findall(text):
        return commands[-1]
    if "relion.reconstructtomograms" not in text:
        return None
    fourier = re.search(r"\bdo_fourier\s+[\"']?Yes", text)
    others = re.search(r"\bother_args(.*)", text)
    return "--fourier " * bool(fourier) + (others[1] if others else "")


def _job(source: str, flags: str) -> Job:
    words = re.sub("[\"'`]", " ", flags).split()
    if "--fourier" in words:
        return Job(source, True, True)
    starts = (re.search(rf"--{axis}0\s+(-?\d{{1,9}}\.?\d*)", flags) for axis in "xyz")
    origin = tuple(float(start[1]) if start else 0.0 for start in starts)
    return Job(source, False, "--ctf" in words or "--skip_wiener" in words, origin)


@dataclass(frozen=True)
class RelionPlacement:
    """A tomogram in a volume of `size` xyz pixels of `pixel` Å.

    `binning` is that of RELION's own reconstruction. `unsure` says that nothing tells how
    it was made.
    """

    name: str
    size: tuple[float, ...]
    pixel: float
    binning: float | None
    job: Job | None
    unsure: bool

    def place(self, known: Geometry, voxel_size: float, shape: Shape) -> Geometry:
        """RELION's centred coordinates count from pixel `size` / 2."""
        extent = np.array(self.size) * self.pixel
        warn_if_cropped(self.name, "RELION", extent / voxel_size, shape)
        to_centre = extent / 2 - np.multiply(self.job.origin if self.job else 0, self.pixel)
        by_fourier = self._fourier_centre(voxel_size)
        if self.job and self.job.fourier:
            to_centre = by_fourier
        elif self.unsure and (gap := np.abs(by_fourier - to_centre).max()) > _EXACT:
            warn(
                f"The job that made {self.name} has no note.txt, so it is taken to have "
                f"reconstructed in real space; if it used Fourier inversion, picks will be up "
                f"to {gap:.0f} Å off in RELION, so copy that file beside tomograms.star."
            )
        centre = to_centre / voxel_size
        return replace(known, extent=tuple(extent.tolist()), centre=tuple(centre.tolist()))

    def _fourier_centre(self, voxel_size: float) -> np.ndarray:
        """(3,) Å from the first voxel. Pixel `size` // 2 lands on a whole voxel."""
        step = self.pixel * self.binning if self.binning else voxel_size
        if abs(step / voxel_size - 1) <= SAME_SIZE:  # else the file was binned again
            step = voxel_size
        size = np.array(self.size)
        whole = np.floor(size * self.pixel / step / 2 + _STORED_DIGITS)
        return whole * step + size % 2 / 2 * self.pixel
