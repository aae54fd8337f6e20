"""Decoys: templates that fit everything but the particle as well as the template does.

The mirror image is one, since noise and other objects have no reason to prefer a hand.
Where it would also fit the particle, it is shrunk until it no longer does.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from napari_ttm.matching.decision.noise import NoiseModel, noise_model
from napari_ttm.matching.pose.fitting import PoseFitter
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.search import Contestant, PoseSearch
from napari_ttm.matching.pose.wedge import make_wedge
from napari_ttm.matching.poses import MIRROR, Poses
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.numerics.splines import spline_coefficients

_DISTINCT = 0.84  # a decoy that scores less loses to a particle 7 deviations up, 49 times in 50
_SHRINKINGS = (1.08, 1.16, 1.25, 1.35, 1.5)
_LEAST_SCALE = 0.8  # on clutter, a smaller template gains less than it does in noise
_TRIED_STARTS = 12
_TYPICAL_SEARCH = 1e7  # voxels; the ratio of two ceilings hardly depends on it


def search_with_decoys(
    model: Model, tilts: Tilts | None, power: np.ndarray
) -> tuple[PoseSearch, NoiseModel]:
    """A search whose contestants have the roles of `poses`, and the template's noise.

    The last contestant is the decoy. `power` is the noise's, at `spectrum.FREQUENCIES`.
    """
    fitter = PoseFitter(model, tilts)
    noise = _noise(fitter, tilts, power)
    search = PoseSearch(
        [Contestant(fitter), Contestant(fitter, mirrored=True)], noise.deviation
    )
    particle = spline_coefficients(np.pad(model.density, (4, 5)))
    particle /= np.sqrt(np.average(model.density**2, weights=model.mask))
    middle = np.full((1, 3), (model.size // 2 + 4) // 2 * 2)
    starts = search.starts_near(particle, middle)
    starts = Poses.best_first([starts[starts.roles == MIRROR]])[:_TRIED_STARTS]
    if _resemblance(fitter, particle, starts) < _DISTINCT:
        return search, noise
    for factor in _SHRINKINGS:
        shrunk = PoseFitter(model.shrunk(factor), tilts)
        if _resemblance(shrunk, particle, starts) < _DISTINCT:
            break
    # A smaller template scores higher in noise.
    ceilings = [n.ceiling(_TYPICAL_SEARCH) for n in (noise, _noise(shrunk, tilts, power))]
    decoy = Contestant(
        shrunk, mirrored=True, scale=max(ceilings[0] / ceilings[1], _LEAST_SCALE)
    )
    return PoseSearch([*search.contestants, decoy], noise.deviation), noise


def _resemblance(fitter: PoseFitter, particle: np.ndarray, starts: Poses) -> float:
    """The best score on the noise-free particle, which has no wedge."""
    whole = copy(fitter)
    whole.wedge = make_wedge(fitter.model, None)
    whole.probe = fitter.probe._replace(dilution=1.0)
    return float(whole.polish(particle, starts).scores.max())


def _noise(fitter: PoseFitter, tilts: Tilts | None, power: np.ndarray) -> NoiseModel:
    measured = tilts and (tilts.high - tilts.low) / 180 * float(fitter.wedge.shares.sum() or 1)
    return noise_model(fitter.model, power, measured, fitter.probe)
