"""Continuous refinement of a pose on the LNCC.

The patch is interpolated at the template's own points. The mask thus turns with the
particle, and the Gauss–Newton matrix is the same for every pose; BFGS updates then
correct it for what the missing wedge hides.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.wedge import Wedge, measured_share
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.lanes import WIDTH, aligned, filled, load, total
from napari_ttm.numerics.splines import fetch_ball, sample_lanes
from napari_ttm.template.normalisation import standardise

ROUGH_STEPS = 5
"""Enough to tell which starts are worth finishing; they interpolate linearly."""
_MAX_STEP = 1.5  # voxels moved by a typical point
_TOLERANCE = 0.02  # likewise; the last step is this small
_NOISE_TOLERANCE = 0.03  # likewise, times noise over signal: a tenth of the pose's error
_OPTIMISM = 4.0  # a climb that needs more than so many times the gain foreseen is given up
_DAMPING = 1e-3  # holds still the turns that change nothing, as a cylinder's spin


class Probe(NamedTuple):
    """The template at N points, a multiple of `WIDTH`.

    A step is 3 shifts, then 3 turns times `arm`.
    """

    points: np.ndarray  # (3, N) xyz
    rows: np.ndarray  # (8, N) mask × (1, template, its 6 derivatives)
    curvature: np.ndarray  # (6, 6) of −log LNCC at a perfect match
    inverse: np.ndarray  # (6, 6) of the damped curvature
    arm: float  # voxels
    radius: float  # voxels, of the points
    weight: float  # Σ mask
    least_variance: float
    dilution: float  # see `Model`


def make_probe(model: Model, least_variance: float) -> Probe:
    """Patches are taken to have a variance of at least `least_variance`."""
    chosen, points = model.chosen, model.points
    mask = model.mask[chosen].astype(float)
    density = model.density[chosen].astype(float)
    values = standardise(density, mask)
    gradient = model.gradient()[chosen] / np.sum(mask * values * density)
    arm = np.sqrt(np.average(np.sum(points**2, axis=1), weights=mask) / 2)
    slopes = np.hstack([gradient, np.cross(points, gradient) / arm]).T
    # The LNCC ignores offset and gain, so the derivatives must ignore them too.
    slopes -= np.average(slopes, axis=1, weights=mask)[:, None]
    slopes -= np.outer(slopes @ (mask * values), values)
    curvature = (slopes * mask) @ slopes.T
    damping = _DAMPING * np.trace(curvature) / 6
    return Probe(
        points=aligned(points.T.shape, points.T),
        rows=aligned((8, len(mask)), mask * np.vstack([np.ones_like(mask), values, slopes])),
        curvature=curvature,
        inverse=np.linalg.inv(curvature + damping * np.eye(6)),
        arm=float(arm),
        radius=float(np.linalg.norm(points, axis=1).max()),
        weight=float(mask.sum()),
        least_variance=float(least_variance),
        dilution=float(model.dilution),
    )


@compiled
def _products(rows: np.ndarray, values: np.ndarray) -> tuple[float, ...]:
    """The products of eight rows with `values`, and the first's with their squares."""
    count = len(values)
    a = b = c = d = e = f = g = h = squares = filled(0)
    for i in range(0, count, WIDTH):
        value = load(values, i)
        weighted = value * load(rows, i)
        a, squares = a + weighted, squares + weighted * value
        b = b + value * load(rows, i + count)
        c = c + value * load(rows, i + 2 * count)
        d = d + value * load(rows, i + 3 * count)
        e = e + value * load(rows, i + 4 * count)
        f = f + value * load(rows, i + 5 * count)
        g = g + value * load(rows, i + 6 * count)
        h = h + value * load(rows, i + 7 * count)
    return (
        total(a), total(b), total(c), total(d), total(e), total(f), total(g), total(h),
        total(squares),
    )  # fmt: skip


@compiled
def score_pose(
    patch: np.ndarray,
    probe: Probe,
    wedge: Wedge,
    matrix: np.ndarray,
    centre: np.ndarray,
    values: np.ndarray,
    ascent: np.ndarray,
    rough: bool,
) -> float:
    """The LNCC of the template at `matrix` and xyz `centre` in a patch of coefficients.

    `values` (N,) receives the patch at the probe's points, and `ascent` (6,) the
    gradient of the LNCC's logarithm.
    """
    sample_lanes(patch, probe.points, matrix, centre, values, not rough)
    sums = _products(probe.rows, values)
    squares = sums[8]
    energy = max(squares - sums[0] ** 2 / probe.weight, probe.least_variance * probe.weight)
    share = measured_share(wedge, matrix, ascent[3:])
    amplitude = max(sums[1], 0.01 * np.sqrt(energy))
    for i in range(3):
        ascent[i] = -sums[2 + i] / amplitude
        ascent[3 + i] = -sums[5 + i] / amplitude - ascent[3 + i] / (2 * share * probe.arm)
    unexplained = max(energy * share - sums[1] ** 2, 0)
    return sums[1] / np.sqrt(energy * share + (probe.dilution - 1) * unexplained)


@compiled
def polish(
    window: np.ndarray,
    probe: Probe,
    wedge: Wedge,
    matrices: np.ndarray,
    centres: np.ndarray,
    max_steps: int,
    scores: np.ndarray,
) -> None:
    """Move N `matrices` and `centres`, in place, to the nearest maxima.

    `scores` (N,) holds the score below which each is of no use, and receives what it reached.
    """
    values = np.empty(probe.points.shape[1], dtype=np.float32)
    for index in range(len(scores)):
        # The value is used, so that the compiler keeps the reads.
        unused = 0 * fetch_ball(window, centres[index], probe.radius)
        scores[index] = unused + _climb(
            window, probe, wedge, matrices[index], centres[index], max_steps, scores[index],
            values,
        )  # fmt: skip


@compiled
def _climb(
    patch: np.ndarray,
    probe: Probe,
    wedge: Wedge,
    matrix: np.ndarray,
    centre: np.ndarray,
    max_steps: int,
    least: float,
    values: np.ndarray,
) -> float:
    ascent, trial_ascent, step = np.empty(6), np.empty(6), np.empty(6)
    trial_matrix, trial_centre = matrix.copy(), centre.copy()
    inverse, rough = probe.inverse.copy(), 0 < max_steps <= ROUGH_STEPS
    score = score_pose(patch, probe, wedge, matrix, centre, values, ascent, rough)
    limit = _MAX_STEP
    for _ in range(max_steps):
        _product(inverse, ascent, step)
        if score * np.exp(min(_OPTIMISM * _dot(ascent, step) / 2, 1)) < least:
            break
        length = np.sqrt(_dot(step, step))
        for i in range(6):
            step[i] *= min(1.0, limit / max(length, 1e-12))
        length = min(length, limit)
        _move(matrix, centre, step, probe.arm, trial_matrix, trial_centre)
        uncertainty = np.sqrt(max(1 - score * score, 0)) / max(score, 0.1)
        settled = length < max(_TOLERANCE, _NOISE_TOLERANCE * uncertainty)
        if not settled:
            trial = score_pose(
                patch, probe, wedge, trial_matrix, trial_centre, values, trial_ascent, rough
            )
            # The mask's own motion is not in the gradient, hence the allowance.
            if trial < score - 0.01 * abs(score):
                limit = length / 3
                continue
            if trial < score:  # or it could bounce across a flat maximum for ever
                limit = length / 2
            for i in range(6):
                ascent[i] -= trial_ascent[i]
            _update_bfgs(inverse, step, ascent)
            score = trial
            ascent, trial_ascent = trial_ascent, ascent
        for i in range(3):
            centre[i] = trial_centre[i]
            for j in range(3):
                matrix[i, j] = trial_matrix[i, j]
        if settled:
            break
    return score


@compiled
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def _product(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = _dot(matrix[i], vector)


@compiled
def _update_bfgs(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> None:
    bent = np.empty(6)
    _product(inverse, change, bent)
    along, across = _dot(step, change), _dot(change, bent)
    if along > 0.2 * across > 0:
        for i in range(6):
            for j in range(6):
                inverse[i, j] += (
                    (1 + across / along) * step[i] * step[j]
                    - bent[i] * step[j]
                    - step[i] * bent[j]
                ) / along


@compiled
def _move(
    matrix: np.ndarray,
    centre: np.ndarray,
    step: np.ndarray,
    arm: float,
    new_matrix: np.ndarray,
    new_centre: np.ndarray,
) -> None:
    """Shift and turn in the template's frame; the turn is by Cayley's formula."""
    x, y, z = step[3] / (2 * arm), step[4] / (2 * arm), step[5] / (2 * arm)
    scale = 2 / (1 + x * x + y * y + z * z)
    for i in range(3):
        a, b, c = matrix[i, 0], matrix[i, 1], matrix[i, 2]
        new_centre[i] = centre[i] + a * step[0] + b * step[1] + c * step[2]
        u, v, w = b * z - c * y, c * x - a * z, a * y - b * x
        new_matrix[i, 0] = a + scale * (u + v * z - w * y)
        new_matrix[i, 1] = b + scale * (v + w * x - u * z)
        new_matrix[i, 2] = c + scale * (w + u * y - v * x)
