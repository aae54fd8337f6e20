"""The envelope: how much of a template's amplitude a tomogram shows, by frequency.

Damage, misalignment, filters, the sharpening of a map and the differences of a homologue
all act on it. The matched filter is the template times its envelope. Envelopes are
tabulated at `spectrum.FREQUENCIES`, and their scale means nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.imaging import contrast_transfer
from napari_ttm.matching.decision.error_rate import likelihood_ratio
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.tomogram.conditioning import Conditioning
from napari_ttm.matching.tomogram.spectrum import DEFAULT_CUTOFF, FREQUENCIES, on_grid
from napari_ttm.numerics.grids import frequency_radii, soft_step

_BLUR_VOXELS = 0.5  # σ of the interpolation in a reconstruction
_BLUR_ANGSTROMS = 6.0  # σ of damage, flexing and misalignment
_TYPICAL_DEFOCUS = 3.5  # µm; any CTF weakens coarse detail, unless a phase plate was used
_FIRST_ZERO = 30.0  # Å; beyond about here an unknown CTF has an unknown sign
_STRUCTURE_ENDS = 0.12  # cycles a voxel; a later fall in power is taken to be a filter's
_KNOTS = np.array([0, 0.03, 0.06, 0.09, 0.125, 0.165, 0.21, 0.26, 0.32, 0.4])
_PRIOR_SPREAD = 0.5  # how far an envelope may be expected to lie from the prior, over it
_POINTS_PER_SAMPLE = 2.5  # neighbouring points of a conditioned tomogram share their noise
_BEYOND_CHANCE = 10.0  # of χ² for each particle; clutter among the picks gains less
_WORTH_LEARNING = 0.12  # of the log-likelihood; fitting the picks' noise gains up to 0.1
_KEPT_SIGNAL = 0.98
_LEAST_CUTOFF = 0.25  # a narrower band leaves too few samples for the local variance


def prior_envelope(conditioning: Conditioning, radius: float) -> np.ndarray:
    """What to expect before any particle is seen; `radius` is the template's, in voxels."""
    envelope = _blur(conditioning.voxel_size)
    power = conditioning.spectrum.power
    envelope *= np.sqrt(
        np.minimum(power / np.interp(_STRUCTURE_ENDS, FREQUENCIES, power), 1)
    ) ** (FREQUENCIES > _STRUCTURE_ENDS)
    settings = conditioning.settings
    if settings.defocus is None and settings.low_pass is None:
        frequencies = FREQUENCIES / conditioning.voxel_size
        typical = replace(settings, defocus=_TYPICAL_DEFOCUS, amplitude_contrast=0.2)
        transfer = contrast_transfer(frequencies, typical)
        envelope *= np.maximum.accumulate(transfer) / transfer.max()
        zero = max(conditioning.voxel_size / _FIRST_ZERO, 3 / radius)  # small ones need detail
        envelope *= soft_step(FREQUENCIES, 0.8 * zero, 1.4 * zero)
    return envelope


def learn_envelope(
    sharp: Model, patches: np.ndarray, prior: np.ndarray, voxel_size: float, deviation: float
) -> np.ndarray:
    """The envelope under which the template `sharp` best explains the particles.

    `patches` (N, P) holds their values at `sharp.points`. The fit is by least squares, linear
    between knots, and is drawn towards `prior` as far as their average is noisy. A
    small gain is not taken, since what sets particles apart from noise also favours clutter.
    """
    hats = np.array([np.interp(FREQUENCIES, _KNOTS, row) for row in np.eye(len(_KNOTS))])
    weights, average = sharp.mask[sharp.chosen], patches.mean(axis=0)
    energy = (
        np.mean(patches**2 @ weights - (patches @ weights) ** 2 / weights.sum()) / weights.sum()
    )
    rows = np.array(
        [*(sharp.filtered(on_grid(h, sharp.grid))[sharp.chosen] for h in hats), average]
    )
    rows = (rows - np.average(rows, axis=1, weights=weights)[:, None]) * np.sqrt(weights)
    basis, observed = rows[:-1].astype(float), rows[-1].astype(float)
    expected = np.interp(_KNOTS, FREQUENCIES, prior)
    plain = expected @ basis
    amplitude = plain @ observed / (plain @ plain)
    residual = observed - np.linalg.lstsq(basis.T, observed, rcond=1e-6)[0] @ basis
    noise = _POINTS_PER_SAMPLE * (residual @ residual) / weights.sum() + 1e-12
    spread = _PRIOR_SPREAD * amplitude * np.interp(_KNOTS, FREQUENCIES, _blur(voxel_size))
    pull = noise / spread**2
    levels = np.linalg.solve(
        basis @ basis.T + np.diag(pull), basis @ observed + pull * amplitude * expected
    )
    scores = np.array([fit @ observed / np.linalg.norm(fit) for fit in (plain, levels @ basis)])
    before, after = likelihood_ratio(scores / np.sqrt(energy * weights.sum()))
    enough = min(_WORTH_LEARNING * before, _BEYOND_CHANCE * deviation**2)
    return levels @ hats / amplitude if after - before > enough else prior


def useful_cutoff(model: Model) -> float:
    """The low pass, in cycles a voxel, beyond which a model adds almost nothing to a score.

    Noise from beyond it would only hide how much else lies in a patch.
    """
    return float(np.clip(frequency_holding(model, _KEPT_SIGNAL), _LEAST_CUTOFF, DEFAULT_CUTOFF))


def frequency_holding(model: Model, share: float) -> float:
    """Cycles a voxel, up to which a model has this share of its energy."""
    rows = (frequency_radii(model.grid) / FREQUENCIES[1] + 0.5).astype(np.intp)
    signal = np.bincount(rows.ravel(), model.energy.ravel()).cumsum()
    return float(FREQUENCIES[max(int(np.argmax(signal >= share)), 1)])


def _blur(voxel_size: float) -> np.ndarray:
    variance = _BLUR_VOXELS**2 + min(_BLUR_ANGSTROMS / voxel_size, 1.0) ** 2
    return np.exp(-2 * np.pi**2 * variance * FREQUENCIES**2)
