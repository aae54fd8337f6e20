"""A further round: the template, corrected by the average of its own confident picks.

The average is of the conditioned tomogram, in the first template's frame. At each
frequency it replaces the template only as far as its two halves agree on the difference.
No pick is scored against an average that holds it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree

from napari_ttm.matching.pose.fitting import PoseFitter
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES
from napari_ttm.numerics.grids import box_offsets, frequency_radii

LEAST_PICKS = 10
MOST_PICKS = 1000  # the best; more add little to an average at this resolution
_FOLDS = 10


class Averages:
    """Models from `picks`, which are best first and in the file's voxels.

    `patch` gives the conditioned tomogram at (P, 3) points of the template, in a pose.

    Attributes
    ----------
    whole : the model from all picks. It proposes poses, and scores those at other places.
    """

    def __init__(
        self,
        first: Model,
        tilts: Tilts | None,
        picks: Poses,
        exclusion: float,
        patch: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray],
    ) -> None:
        picks = picks[:MOST_PICKS]
        self._picks, self._exclusion = KDTree(picks.centres), exclusion
        folds = np.arange(len(picks)) % _FOLDS
        self._folds = np.append(folds, _FOLDS)  # the last is for places without a pick
        points = box_offsets(first.size).reshape(-1, 3)
        sums = np.zeros((_FOLDS, *first.density.shape), dtype=np.float32)
        for fold, matrix, centre in zip(folds, picks.matrices, picks.centres, strict=True):
            sums[fold] += patch(points, matrix, centre).reshape(first.density.shape)
        counts = np.bincount(folds, minlength=_FOLDS)
        halves = [sums[side::2].sum(axis=0) / counts[side::2].sum() for side in (0, 1)]
        average = sums.sum(axis=0) / len(picks)
        correction = Correction(first, halves, average)
        self.whole = correction.model(average)
        without = [
            correction.model((sums.sum(axis=0) - own) / (len(picks) - count))
            for own, count in zip(sums, counts, strict=True)
        ]
        self._fitters = [PoseFitter(model, tilts) for model in (*without, self.whole)]

    def polish(
        self,
        to_file: Callable[[np.ndarray], np.ndarray],
        window: np.ndarray,
        starts: Poses,
        steps: int,
        least: float,
    ) -> Poses:
        """As `PoseFitter.polish`; at a pick's place, with the average of the other folds."""
        nearest = self._picks.query(
            to_file(starts.centres), distance_upper_bound=self._exclusion
        )[1]
        return Poses.best_first(
            fitter.polish(window, starts[self._folds[nearest] == fold], steps, least)
            for fold, fitter in enumerate(self._fitters)
        )


class Correction:
    """How far an `average`, with its two `halves`, may change the `first` model.

    All are zyx cubes in the model's box.
    """

    def __init__(self, first: Model, halves: list[np.ndarray], average: np.ndarray) -> None:
        self._first = first
        self._amplitude = np.sum(average * first.normalised) / np.sum(
            first.density * first.normalised
        )
        self._trust = self._agreement(halves)

    def _agreement(self, halves: list[np.ndarray]) -> np.ndarray:
        """The Wiener weight of the difference from the template, on the grid of `rfftn`."""
        first = self._first
        one, other = (
            fft.rfftn((half - self._amplitude * first.density) * first.mask, first.grid)
            for half in halves
        )
        shells = (frequency_radii(first.grid) * first.grid[0]).round().astype(np.intp)
        shared, total = (
            ndimage.gaussian_filter1d(np.bincount(shells.ravel(), power.ravel()), 1.0)
            for power in ((one * other.conj()).real, np.abs((one + other) / 2) ** 2)
        )
        return np.clip(shared / np.maximum(total, 1e-30), 0, 1)[shells]

    def model(self, average: np.ndarray) -> Model:
        """The first model, corrected by this average of most or all of the picks."""
        first = self._first
        spectrum = (
            fft.rfftn(average / self._amplitude - first.density, first.grid) * self._trust
        )
        density = first.density + first.crop(fft.irfftn(spectrum, first.grid))
        template = replace(first.template, density=density.astype(np.float32))
        return Model(template, np.ones_like(FREQUENCIES), first.cutoff, first.dilution)
