"""From the picks of one or more tomograms to their average, half maps and FSC."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from napari_ttm.averaging.fsc import crossing, shell_correlation, signal_radius
from napari_ttm.averaging.sums import Sums, sum_particles
from napari_ttm.errors import InputError
from napari_ttm.imaging import contrast_transfer
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.numerics.grids import frequency_radii
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.volume import Volume

BOX_LIMITS = (16, 320)
"""Voxels."""
OPTIMISM = (
    "The picks were aligned to one template, so the halves are not independent, and the "
    "FSC is optimistic within the band that was matched: even noise correlates there."
)
_DEFAULT_WIDTH = 480.0  # Å; a ribosome with solvent around it
_SAME_SCALE = 0.01
_STRAYS = 0.1  # of the picks; more outside the tomogram than this belong to another
_BATCH = 32  # particles between reports


@dataclass(frozen=True, eq=False)
class Average:
    """An average, bright on a zero background, in the frame of the picks' template.

    Attributes
    ----------
    volume : a cube whose voxel n // 2 is the point that the picks place.
    halves : the same of every other pick.
    frequencies, fsc : (n // 2 + 1,) 1/Å, and the halves' Fourier shell correlation.
    mask_radius : Å, of the soft sphere in which the FSC was measured.
    count : of the particles that went in.
    notes : sentences for the user.
    """

    volume: Volume
    halves: tuple[Volume, Volume]
    frequencies: np.ndarray
    fsc: np.ndarray
    mask_radius: float
    count: int
    notes: tuple[str, ...]

    def resolution(self, level: float = 0.5) -> float | None:
        """Å at which the FSC falls below `level`; None if it starts below."""
        return crossing(self.frequencies, self.fsc, level)


def average(
    tomogram: Volume | Sequence[Volume],
    picks: Picks | Sequence[Picks],
    settings: Settings | Sequence[Settings] | None = None,
    *,
    box: int | None = None,
) -> Average:
    """The wedge-weighted average of picks, with half maps and their FSC.

    It can serve as a template in the frame of the one that gave the picks. Picks that
    were aligned to one template make the FSC optimistic within the band that was matched.

    Parameters
    ----------
    tomogram, picks : one of each, or lists of one length.
    settings : for all tomograms or for each. The voxel size, contrast, tilt range and
        tilt axis apply, and the CTF's sign if the tomogram is not phase-flipped.
    box : edge of the cube, voxels; by default about 480 Å.
    """
    tomograms = [tomogram] if isinstance(tomogram, Volume) else list(tomogram)
    lists = [picks] if isinstance(picks, Picks) else list(picks)
    if settings is None or isinstance(settings, Settings):
        settings = [settings or Settings()] * len(tomograms)
    if not len(tomograms) == len(lists) == len(settings):
        raise InputError("Give as many lists of picks, and of settings, as tomograms.")
    averager = Averager(box)
    for each in zip(tomograms, lists, settings, strict=True):
        averager.add(*each)
    return averager.result()


class Averager:
    """Takes one tomogram at a time, and keeps only the sums."""

    def __init__(self, box: int | None = None) -> None:
        low, high = BOX_LIMITS
        if box is not None and not (low <= box <= high and box == int(box)):
            raise InputError(f"The box is {box}; give {low} to {high} whole voxels.", "box")
        self._box = int(box or 0)
        self._voxel_size = 0.0
        self._halves: list[Sums] = []
        self._kinds: set[str] = set()
        self._notes: list[str] = []
        self._offered = 0

    def add(
        self,
        tomogram: Volume,
        picks: Picks,
        settings: Settings,
        report: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        """Add a tomogram's picks, but for those that are set aside."""
        picks = picks[picks.set_aside == ""]
        if len(picks) == 0:
            return
        tomogram = replace(tomogram, voxel_size=settings.voxel_size or tomogram.voxel_size)
        self._settle_scale(tomogram)
        self._kinds |= set(picks.kinds.tolist()) - {""}
        if len(self._kinds) > 1:
            kinds = ", ".join(sorted(self._kinds))
            raise InputError(f"The picks are of several kinds; choose one of {kinds}.", "kind")
        self._offered += len(picks)
        picks = _within(tomogram, picks).best_first()
        if settings.tilt_range is None:
            self._notes.append(
                "Without a tilt range the missing wedge is not weighted, which smears the "
                "average if the particles prefer an orientation."
            )
        reader = Reader(tomogram)
        halves = []
        for half in (0, 1):
            own = picks[half::2]
            sums = sum_particles(reader, own[:_BATCH], settings, self._box)
            for start in range(_BATCH, len(own), _BATCH):
                report((half + start / len(own)) / 2)
                sums += sum_particles(reader, own[start : start + _BATCH], settings, self._box)
            halves.append(sums)
        signs = self._signs(halves[0] + halves[1], settings)
        halves = [replace(each, density=_filtered(each.density, signs)) for each in halves]
        if self._halves:  # the larger half joins the smaller, so that they stay level
            earlier = sorted(self._halves, key=lambda each: each.count)
            halves = [new + old for new, old in zip(halves, earlier, strict=True)]
        self._halves = halves

    def result(self) -> Average:
        """The average of all that was added."""
        if not self._halves or min(half.count for half in self._halves) == 0:
            count = sum(half.count for half in self._halves)
            raise InputError(
                f"There {'is only one pick' if count == 1 else 'are too few picks'} to "
                "average; give two or more, for instance by a lower threshold.",
                "picks",
            )
        whole = self._halves[0] + self._halves[1]
        first, second = (half.average() for half in self._halves)
        radius, size = signal_radius(first, second), self._voxel_size
        notes = list(dict.fromkeys(self._notes))
        if lost := self._offered - whole.count:
            notes.append(f"Left out {lost} of the picks, which lie outside the data.")
        return Average(
            Volume(whole.average(), size),
            (Volume(first, size), Volume(second, size)),
            np.fft.rfftfreq(self._box, size),
            shell_correlation(first, second, radius),
            radius * size,
            whole.count,
            (*notes, OPTIMISM),
        )

    def _settle_scale(self, tomogram: Volume) -> None:
        size = tomogram.voxel_size
        if size is None:
            raise InputError(
                "The tomogram's voxel size is unknown; give it in Å.", "voxel_size"
            )
        self._voxel_size = self._voxel_size or size
        if abs(size / self._voxel_size - 1) > _SAME_SCALE:
            raise InputError(
                f"{tomogram.name or 'A tomogram'} has voxels of {size:g} Å and the others "
                f"of {self._voxel_size:g} Å; average tomograms of one voxel size.",
                "tomogram",
            )
        self._box = self._box or box_for(_DEFAULT_WIDTH / size)

    def _signs(self, sums: Sums, settings: Settings) -> np.ndarray:
        """±1 at each frequency of `rfftn`, which makes the particle bright at all."""
        radii = frequency_radii(sums.density.shape) / self._voxel_size
        signs = np.where(contrast_transfer(radii, settings) < 0, -1, 1)
        contrast = settings.contrast
        if contrast == "auto":
            # Cubes let the particle outweigh the wide, shallow halo that a CTF leaves.
            skew = np.sum(ndimage.gaussian_filter(sums.average(), 1.5) ** 3)
            contrast = "dark" if skew < 0 else "bright"
            self._notes.append(f"Contrast: particles were found to be {contrast}.")
        return -signs if contrast == "dark" else signs


def box_for(width: float) -> int:
    """The even box that holds `width` voxels, within `BOX_LIMITS`."""
    return int(np.clip(2 * np.ceil(width / 2), *BOX_LIMITS))


def _filtered(density: np.ndarray, gain: np.ndarray) -> np.ndarray:
    return fft.irfftn(fft.rfftn(density) * gain, density.shape)


def _within(tomogram: Volume, picks: Picks) -> Picks:
    """The picks whose centre is in the tomogram, in its voxels, if they belong to it."""
    name = tomogram.name or "the tomogram"
    if not picks.oriented:
        raise InputError(
            "The picks have no angles; fit them to a template with refine first.", "picks"
        )
    assert tomogram.voxel_size is not None
    scale = (picks.voxel_size or tomogram.voxel_size) / tomogram.voxel_size
    picks = replace(picks, positions=picks.positions * scale)
    shape = np.multiply(picks.tomogram_shape, scale) if picks.tomogram_shape else tomogram.shape
    if not np.allclose(shape, tomogram.shape, rtol=_SAME_SCALE, atol=max(scale, 1)):
        raise InputError(
            f"The picks are from a tomogram of shape {picks.tomogram_shape}, and {name} has "
            f"{tomogram.shape}; give the tomogram that they were picked in.",
            "picks",
        )
    extent = np.array(tomogram.shape[::-1])
    inside = np.all((picks.positions >= -0.5) & (picks.positions <= extent - 0.5), axis=1)
    if np.sum(~inside) > max(_STRAYS * len(picks), 1):
        raise InputError(
            f"{np.sum(~inside)} of {len(picks)} picks lie outside {name}; check that they "
            "were picked in it, and their units.",
            "picks",
        )
    return picks[inside]
