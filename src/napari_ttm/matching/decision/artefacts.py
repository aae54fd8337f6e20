"""Tell particles from membranes, edges, gold and its streaks.

The LNCC ignores contrast, so a strong feature that only loosely resembles the template
outscores a particle in noise. Each such feature varies along one coordinate alone: the
depth through a curved sheet, the distance from a bead, or the angle around it. Where a
free profile along such a coordinate explains a patch better than the template does, the
pose must be judged by what the template finds in the rest.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.decision.sheets import fit_sheet, scan_planes, sheet_depths
from napari_ttm.matching.field.peaks import find_peaks
from napari_ttm.matching.pose.polish import Probe
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.numerics.splines import fetch_ball, sample
from napari_ttm.volume import Shape

REASONS = ("", "membrane or edge", "gold", "streak from gold")
_SHEET, _BEAD, _STREAK = 1, 2, 3
_BEAD_LEVEL = 12.0  # deviations of the conditioned tomogram
_BEAD_REACH = 7  # voxels
_STREAK_WIDTHS = (2.0, 3.5)
_LOBES = 0.5  # whitening gives a streak dark flanks
_NEAREST_BEADS = 3
_SAME_SHAPE = 0.85  # a template with this much in a profile is itself a sheet or bead
_MISLEADING = 0.15  # of a patch's variance, beyond what the particle's own shape adds
_SIGNIFICANT = 1.5  # times what a profile explains by chance
_SEARCH_FREEDOM = 10  # what choosing a sheet's normal and curvature adds to its free values
_FEW_POINTS = 1000
_BINS_PER_VOXEL = 1.5


def find_beads(window: np.ndarray) -> np.ndarray:
    """(N, 3) xyz centres of the spots in a zyx window that stand far above its noise."""
    if window.max() < _BEAD_LEVEL:
        return np.empty((0, 3))
    coarse = window[::2, ::2, ::2].copy()
    coarse[coarse < _BEAD_LEVEL] = 0
    shape: Shape = window.shape
    whole = (slice(0, shape[0]), slice(0, shape[1]), slice(0, shape[2]))
    spots = find_peaks(coarse, whole, 2)[0]
    spots = spots[exclude(spots, 1.5 * _BEAD_REACH)[: window.size // 20_000 + 1]]
    around = box_offsets(2 * _BEAD_REACH + 1).reshape(-1, 3)
    around = around[np.linalg.norm(around, axis=1) <= _BEAD_REACH]
    centres = spots.astype(float)
    for _ in range(2):  # a filtered bead is brightest on its rim
        voxels = centres.round().astype(np.intp)[:, None] + around
        weights = window[tuple((voxels[..., ::-1] % shape).T)].T ** 2
        centres = np.einsum("np,npi->ni", weights, voxels) / weights.sum(1)[:, None]
    return centres


class Explanation(NamedTuple):
    """What an artefact does to a pose.

    Attributes
    ----------
    reason : index into `REASONS`; 0 without an artefact that could have made the pose.
    left : the score without the artefact, over the score with it.
    misleading : whether a sheet is so strong that it may have led the search astray.
    """

    reason: int = 0
    left: float = 1.0
    misleading: bool = False


class ArtefactTest:
    """For one template, whose score in noise has this `deviation`."""

    def __init__(self, probe: Probe, deviation: float, tilts: Tilts | None) -> None:
        self._outermost = np.radians(tilts[:2]).tolist() if tilts else []
        self._axes = (
            [1, 0, 2] if tilts and tilts.axis == "x" else [0, 1, 2]
        )  # the tilt axis second
        self._points = probe.points
        self._mask = probe.rows[0]
        self._template = probe.rows[1] / probe.rows[0]
        self._few = np.random.default_rng(0).permutation(len(self._mask))[:_FEW_POINTS]
        self._few_points = np.ascontiguousarray(self._points[:, self._few])
        self._arm, self._radius = probe.arm, probe.radius
        # A profile has about this many free values, and each explains some noise.
        self._chance = (2.5 * probe.arm + _SEARCH_FREEDOM) * deviation**2 * probe.dilution
        scanned = min(len(self._mask), _FEW_POINTS // 2)
        self._scan_chance = 4 * probe.arm * (1 / scanned - 1 / len(self._mask))

    def explain(
        self, window: np.ndarray, matrix: np.ndarray, centre: np.ndarray, beads: np.ndarray
    ) -> Explanation:
        """`centre` and the (N, 3) `beads` are xyz voxels of the window."""
        values = np.empty_like(self._mask)
        fetch_ball(window, centre, self._radius)
        sample(window, self._points, matrix, centre, values)
        values -= values @ self._mask / self._mask.sum()
        values /= np.sqrt(max(float(values**2 @ self._mask), 1e-20))
        score = max(float(values * self._mask @ self._template), 1e-6)
        best, most = Explanation(), score**2 + _SIGNIFICANT * self._chance
        misleading = False
        for kind, depths, envelope in self._profiles(values, matrix, centre - beads):
            of_patch, of_template, of_both = _profile_shares(
                depths, envelope, self._mask, values, self._template
            )
            left = (score - of_both) / np.sqrt(max((1 - of_patch) * (1 - of_template), 1e-12))
            together = of_patch + (1 - of_patch) * left**2
            misleading |= kind == _SHEET and of_patch - score**2 * of_template > _MISLEADING
            if together > most and of_template < _SAME_SHAPE:
                # Particles lie on membranes, so a lesser sheet may only raise a score.
                wins = kind != _SHEET or of_patch > score**2 + self._chance
                ratio, most = left / score, together
                best = Explanation(kind * wins, ratio if wins else max(ratio, 1))
        return best._replace(misleading=misleading)

    def _profiles(
        self, values: np.ndarray, matrix: np.ndarray, away: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """The kind, coordinate (voxels) and envelope of each artefact worth trying."""
        flat = np.ones_like(values)
        few = self._few_points, self._mask[self._few], values[self._few]
        sheet = np.zeros(4, dtype=np.float32)
        points, mask, some = (part[..., : _FEW_POINTS // 2].copy() for part in few)
        if scan_planes(points, mask, some, sheet) - self._scan_chance > 1.5 * self._chance:
            fit_sheet(*few, sheet, self._arm)
            depths = np.empty_like(values)
            sheet_depths(self._points, sheet, depths)
            yield _SHEET, depths, flat

        reach = 2 * self._arm + _BEAD_REACH
        away, matrix = away[:, self._axes], matrix[self._axes]
        distances = np.linalg.norm(away, axis=1)
        near = np.flatnonzero(np.abs(away[:, 1]) < reach)
        for index in near[np.argsort(distances[near])[:_NEAREST_BEADS]]:
            x, y, z = (matrix @ self._points + away[index, :, None]).astype(np.float32)
            across = np.hypot(x, z)
            if distances[index] < reach:
                yield _BEAD, np.hypot(across, y), flat
            # Streaks fan out from a bead across the tilt axis; the outermost reach furthest.
            middle = complex(away[index, 0], away[index, 2])
            arcs = np.angle((x + 1j * z) * np.conj(middle)) * max(abs(middle), _BEAD_REACH)
            beams = [
                (x - middle.real) * np.cos(a) + (z - middle.imag) * np.sin(a)
                for a in self._outermost
            ]
            for width in _STREAK_WIDTHS:
                squared = (y / width) ** 2
                fading = (
                    (1 - _LOBES * squared)
                    * np.exp(-squared / 2)
                    / np.maximum(across, _BEAD_REACH)
                )
                for depths in (arcs, *beams):
                    yield _STREAK, depths.astype(np.float32), fading


@compiled
def _profile_shares(
    depths: np.ndarray,
    envelope: np.ndarray,
    mask: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> tuple[float, float, float]:
    """Project two images on envelope × any profile: both energies, and the product."""
    sums = np.zeros((1024, 3), dtype=np.float32)
    low, high = 1023, 0
    for i in range(len(depths)):
        at = min(max(int(depths[i] * np.float32(_BINS_PER_VOXEL) + np.float32(512)), 0), 1023)
        low, high = min(low, at), max(high, at)
        weight = mask[i] * envelope[i]
        sums[at, 0] += weight * envelope[i]
        sums[at, 1] += weight * first[i]
        sums[at, 2] += weight * second[i]
    of_first = of_second = of_both = 0.0
    for at in range(low, high + 1):
        if sums[at, 0] > 1e-20:
            of_first += sums[at, 1] * sums[at, 1] / sums[at, 0]
            of_second += sums[at, 2] * sums[at, 2] / sums[at, 0]
            of_both += sums[at, 1] * sums[at, 2] / sums[at, 0]
    return of_first, of_second, of_both
