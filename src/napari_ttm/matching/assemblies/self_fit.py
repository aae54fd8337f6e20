"""How well a template fits itself after a motion."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from napari_ttm.matching.assemblies.motions import apply
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.numerics.splines import interpolate, spline_coefficients
from napari_ttm.template.density import outline, resample
from napari_ttm.template.tensorial import TensorialTemplate

_LARGEST_RADIUS = 26  # voxels; a larger template is looked at on a coarser grid
_SMOOTHING = 0.7  # voxels; finer detail is mostly noise and interpolation error
_MOST_POINTS = 2500
_STEPS = 8
_NUDGE = 0.05  # voxels, for derivatives
_DAMPING = 1e-3  # holds still the parameters that change nothing


class Piece:
    """A template on a small grid. Points are xyz voxels from its middle.

    Attributes
    ----------
    voxel_size : Å.
    density : (n, n, n) zyx, slightly smoothed.
    body : (B, 3) the voxels inside its outline.
    is_cut : (B,) whether each lies at a face of the user's box.
    radius : voxels from the middle to the end of its body.
    """

    def __init__(self, template: TensorialTemplate) -> None:
        step = max(template.radius / _LARGEST_RADIUS, 1.0)
        self.voxel_size, self.radius = template.voxel_size * step, template.radius / step - 1
        size, middle = 2 * int(self.radius + 4) + 1, np.full(3, len(template.density) // 2)
        density = resample(template.density, middle, step, size)
        self.body = box_offsets(size)[outline(density)].astype(float)
        self.density = ndimage.gaussian_filter(density, _SMOOTHING, mode="constant")
        source = template.source
        edges = np.array(source.shape[::-1]) * (source.voxel_size or 1.0) / self.voxel_size
        self.is_cut = np.any(
            np.abs(self.body + template.offset / step) > edges / 2 - 1.5, axis=1
        )


class Sampler:
    """A zyx cube that can be read between its voxels, at xyz offsets from the middle."""

    def __init__(self, cube: np.ndarray) -> None:
        self._coefficients = spline_coefficients(cube)
        self._middle = np.full(3, len(cube) // 2)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """(...) values at (..., 3) points."""
        values = interpolate(self._coefficients, points.reshape(-1, 3), self._middle)
        return values.reshape(points.shape[:-1])


def some_of(points: np.ndarray) -> np.ndarray:
    """Enough of (N, 3) points to fit a motion by."""
    return np.random.default_rng(0).permutation(points)[:_MOST_POINTS]


def standardised(values: np.ndarray) -> np.ndarray:
    """With mean 0 and norm 1."""
    values = values - values.mean(dtype=float)
    return values / max(float(np.linalg.norm(values)), 1e-12)


def fit_motion(
    sampler: Sampler,
    points: np.ndarray,
    family: Callable[[np.ndarray], np.ndarray],
    arms: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The parameters near zero whose motion best maps (N, 3) points onto like density.

    `family` makes a motion from P parameters, and `arms` (P,) are the voxels by which a
    unit of each moves a typical point. The correlation is returned too.
    """
    own = standardised(sampler(points))

    def misfit(moves: np.ndarray) -> np.ndarray:
        return standardised(sampler(apply(family(moves / arms), points))) - own

    moves = np.zeros(len(arms))
    residual = misfit(moves)
    for _ in range(_STEPS):
        slopes = np.array([misfit(moves + d) - residual for d in _NUDGE * np.eye(len(arms))])
        normal = slopes @ slopes.T / _NUDGE**2
        normal += (_DAMPING * np.trace(normal) + 1e-12) * np.eye(len(arms))
        step = -np.linalg.solve(normal, slopes @ residual / _NUDGE)
        trial = misfit(moves + step)
        if trial @ trial >= residual @ residual:
            break
        moves, residual = moves + step, trial
        if np.linalg.norm(step) < _NUDGE / 5:
            break
    return moves / arms, float(1 - residual @ residual / 2)


def peaks(values: np.ndarray, modes: str | tuple[str, ...]) -> np.ndarray:
    """(K, ndim) indices of the positive local maxima, highest first."""
    highest = ndimage.maximum_filter(values, 3, mode=modes)
    found = np.argwhere((values == highest) & (values > 0))
    return found[np.argsort(-values[tuple(found.T)], kind="stable")]
