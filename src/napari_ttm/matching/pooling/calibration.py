"""One calibration for a data set, from the pilots of a sample of its tomograms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_ttm.matching.decision.contrast import SIGNS, Contrast
from napari_ttm.matching.full.pilot import Calibration
from napari_ttm.matching.full.trials import MOST_PARTICLES
from napari_ttm.matching.tomogram.conditioning import Conditioning
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES

_SAMPLE_LIMITS = (3, 16)  # tomograms; three can outvote an odd one
_TELLING_SKEW = 0.04  # a weaker one is as often the noise's as the sample's
_STRONG_SKEW = 0.15  # to overrule the data set without a clear trial; thick ice can give 0.06
_OPPOSITE: dict[Contrast, Contrast] = {"dark": "bright", "bright": "dark"}


class Trial(NamedTuple):
    """One tomogram's pilot, the Å of its working grid, and the skewness of its values."""

    calibration: Calibration
    voxel_size: float
    skewness: float


@dataclass(frozen=True, eq=False)
class SharedCalibration:
    """A `calibration` on a working grid of `voxel_size` Å, for every tomogram.

    `skew` is the sign of the tomograms' skewness, or 0 where it does not tell their contrast.
    """

    calibration: Calibration
    voxel_size: float
    skew: int

    @classmethod
    def of(cls, trials: Sequence[Trial]) -> SharedCalibration:
        """The contrast and hand of most trials, and the mean of their filters."""
        pilots = [trial.calibration for trial in trials]
        vote = sum(SIGNS[own.contrast] for own in pilots if own.clear_contrast)
        skews = np.array([trial.skewness for trial in trials])
        guess = vote or sum(SIGNS[own.contrast] for own in pilots)
        contrast: Contrast = "bright" if guess > 0 else "dark"
        skews *= [-1 if p.clear_contrast and p.contrast != contrast else 1 for p in pilots]
        low, high = np.percentile(skews, [25, 75])
        skew = int(low > _TELLING_SKEW) - int(high < -_TELLING_SKEW)

        size = float(np.median([trial.voxel_size for trial in trials]))
        weights = np.array([own.count for own in pilots])
        # The sample's mean is sure enough to follow, however small the gain.
        telling = np.minimum(weights, MOST_PARTICLES) + 1
        tried = float(np.average([own.tried_gain for own in pilots], weights=telling))
        rescaling = np.average([own.rescaling for own in pilots], weights=weights + 1e-9)
        how = "by trials in a sample of" if vote else "as far as can be told in"
        calibration = Calibration(
            contrast,
            _mean_envelope(trials, size),
            weakest=min(own.weakest for own in pilots),
            count=int(weights.sum()),
            notes=(f"Contrast: particles are {contrast}, {how} the data set.",),
            clear_contrast=bool(vote),
            mirrored=bool(weights @ [1 if own.mirrored else -1 for own in pilots] > 0),
            direction_gain=max(tried, 1.0),
            rescaling=float(rescaling),
            tried_gain=tried,
        )
        return cls(calibration, size, skew)

    def for_tomogram(
        self, conditioning: Conditioning, own_pilot: Callable[[], Calibration]
    ) -> Calibration:
        """On a tomogram's own grid. Unless its skew vouches for the contrast, that is tried."""
        shared, skewness = self.calibration, conditioning.spectrum.skewness
        if shared.envelope is not None:
            envelope = _regridded(shared.envelope, self.voxel_size, conditioning.voxel_size)
            shared = replace(shared, envelope=envelope)
        if conditioning.settings.contrast != "auto":
            return replace(shared, contrast=conditioning.settings.contrast, notes=())
        if (likeness := self.skew * skewness) > _TELLING_SKEW:
            return shared
        own, opposite = own_pilot(), _OPPOSITE[shared.contrast]
        if not (own.contrast == opposite if own.clear_contrast else likeness < -_STRONG_SKEW):
            return shared
        note = (
            f"Warning: particles are {opposite} in this tomogram and {shared.contrast} in the "
            f"data set, so it was matched as {opposite}."
        )
        return replace(shared, contrast=opposite, notes=(note,))


def sample_of(count: int) -> list[int]:
    """Indices of the tomograms in which to run a pilot, spread through `count` of them."""
    size = min(int(np.clip(np.sqrt(count), *_SAMPLE_LIMITS)), count)
    return [(2 * step + 1) * count // (2 * size) for step in range(size)]


def _mean_envelope(trials: Sequence[Trial], voxel_size: float) -> np.ndarray | None:
    """Weighted by their particles; None where most particles found the typical one good."""
    learnt = [
        (_regridded(own.envelope, size, voxel_size), own.count + 1e-9)
        for own, size, _ in trials
        if own.envelope is not None
    ]
    envelopes, weights = np.array([e for e, _ in learnt]), [w for _, w in learnt]
    if 2 * sum(weights) <= sum(trial.calibration.count for trial in trials):
        return None
    return np.average(envelopes, axis=0, weights=weights)


def _regridded(table: np.ndarray, old_size: float, new_size: float) -> np.ndarray:
    """A table at `FREQUENCIES`, in cycles a voxel, for voxels of another size."""
    return np.interp(FREQUENCIES * old_size / new_size, FREQUENCIES, table)
