"""Tell particles from membranes, edges, gold and its streaks.

The LNCC ignores contrast, so a strong feature that only loosely resembles the template
outscores a particle in noise. Each such feature varies along one coordinate alone: the
depth through a curved sheet, the distance from a bead, or the angle around it. Where a
free profile along such a coordinate explains a patch better than the template does, the
pose must be judged by what the template finds in the rest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from napari_ttm.matching.decision.selection import exclude
from napari_ttm.matching.field.peaks import find_peaks
from napari_ttm.matching.pose.polish import Probe
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.numerics.so3.sampling import even_directions
from napari_ttm.numerics.splines import sample
from napari_ttm.volume import Shape

REASONS = ("", "membrane or edge", "gold", "streak from gold")
_SHEET, _BEAD, _STREAK = 1, 2, 3
_BEAD_LEVEL = 12.0  # deviations of the conditioned tomogram
_BEAD_REACH = 7  # voxels
_STREAK_REACH = 80.0
_STREAK_WIDTHS = (1.5, 3.0)
_NEAREST_BEADS = 3
_SAME_SHAPE = 0.85  # a template with this much in a profile is itself a sheet or bead
_SEARCH_FREEDOM = 10  # what choosing a sheet's normal and curvature adds to its free values
_NORMALS = even_directions(200)[:100].astype(np.float32)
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


class ArtefactTest:
    """For one template, whose score in noise has this `deviation`."""

    def __init__(self, probe: Probe, deviation: float) -> None:
        self._points = probe.points
        self._mask = probe.rows[0]
        self._template = probe.rows[1] / probe.rows[0]
        self._few = np.random.default_rng(0).permutation(len(self._mask))[:_FEW_POINTS]
        self._few_points = np.ascontiguousarray(self._points[:, self._few])
        self._arm = probe.arm
        # A profile has about this many free values, and each explains some noise.
        self._chance = (2.5 * probe.arm + _SEARCH_FREEDOM) * deviation**2
        scanned = min(len(self._mask), _FEW_POINTS // 2)
        self._scan_chance = 4 * probe.arm * (1 / scanned - 1 / len(self._mask))

    def explain(
        self, window: np.ndarray, matrix: np.ndarray, centre: np.ndarray, beads: np.ndarray
    ) -> tuple[int, float]:
        """The artefact at a pose, as an index into `REASONS`, and the share of the score
        that is left without it. `centre` and the (N, 3) `beads` are the window's xyz voxels.
        """
        values = np.empty_like(self._mask)
        sample(window, self._points, matrix, centre, values)
        values -= values @ self._mask / self._mask.sum()
        values /= np.sqrt(max(float(values**2 @ self._mask), 1e-20))
        score = max(float(values * self._mask @ self._template), 1e-6)
        least = score**2 + self._chance
        worst = 0, 1.0
        for kind, depths, envelope in self._profiles(values, least, matrix, centre - beads):
            of_patch, of_template, of_both = _profile_shares(
                depths, envelope, self._mask, values, self._template
            )
            if of_patch > least and of_template < _SAME_SHAPE:
                left = (score - of_both) / np.sqrt(
                    max((1 - of_patch) * (1 - of_template), 1e-12)
                )
                if left / score < worst[1]:
                    worst = kind, float(left / score)
        return worst

    def _profiles(
        self, values: np.ndarray, least: float, matrix: np.ndarray, away: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """The kind, coordinate (voxels) and envelope of each artefact worth trying."""
        flat = np.ones_like(values)
        few = self._few_points, self._mask[self._few], values[self._few]
        sheet = np.zeros(4, dtype=np.float32)
        points, mask, some = (part[..., : _FEW_POINTS // 2].copy() for part in few)
        if _scan_planes(points, mask, some, sheet) - self._scan_chance > least / 3:
            _fit_sheet(*few, sheet, self._arm)
            depths = np.empty_like(values)
            _sheet_depths(self._points, sheet, depths)
            yield _SHEET, depths, flat

        reach = 2 * self._arm + _BEAD_REACH
        distances = np.linalg.norm(away, axis=1)
        near = np.flatnonzero((np.abs(away[:, 1]) < reach) & (distances < _STREAK_REACH))
        for index in near[np.argsort(distances[near])[:_NEAREST_BEADS]]:
            x, y, z = (matrix @ self._points + away[index, :, None]).astype(np.float32)
            across = np.hypot(x, z)
            if distances[index] < reach:
                yield _BEAD, np.hypot(across, y), flat
            # Streaks fan out from a bead in the plane across the tilt axis.
            middle = complex(away[index, 0], away[index, 2])
            arcs = np.angle((x + 1j * z) * np.conj(middle)) * max(abs(middle), _BEAD_REACH)
            for width in _STREAK_WIDTHS:
                fading = np.exp(-0.5 * (y / width) ** 2) / np.maximum(across, _BEAD_REACH)
                yield _STREAK, arcs.astype(np.float32), fading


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


@compiled
def _sheet_depths(points: np.ndarray, sheet: np.ndarray, depths: np.ndarray) -> None:
    """How far each point lies through a sheet (normal xyz, curvature)."""
    scale = np.float32(1) / np.sqrt(sheet[0] ** 2 + sheet[1] ** 2 + sheet[2] ** 2)
    a, b, c, bend = sheet[0] * scale, sheet[1] * scale, sheet[2] * scale, sheet[3]
    for i in range(len(depths)):
        x, y, z = points[0, i], points[1, i], points[2, i]
        along = a * x + b * y + c * z
        depths[i] = along + np.float32(0.5) * bend * (x * x + y * y + z * z - along * along)


@compiled
def _sheet_share(
    points: np.ndarray,
    mask: np.ndarray,
    values: np.ndarray,
    sheet: np.ndarray,
    depths: np.ndarray,
) -> float:
    """The energy in a profile through a sheet; `depths` is scratch space."""
    _sheet_depths(points, sheet, depths)
    weights, sums = np.zeros(128, dtype=np.float32), np.zeros(128, dtype=np.float32)
    for i in range(len(depths)):
        at = np.int32(depths[i] + np.float32(1024)) & 127
        weights[at] += mask[i]
        sums[at] += mask[i] * values[i]
    share = np.float32(0)
    for i in range(128):
        share += sums[i] * sums[i] / (weights[i] + np.float32(1e-6))
    return float(share)


@compiled
def _scan_planes(
    points: np.ndarray, mask: np.ndarray, values: np.ndarray, best: np.ndarray
) -> float:
    """The share of energy in the best flat sheet, whose normal is left in `best`."""
    depths, trial = np.empty_like(values), np.zeros(4, dtype=np.float32)
    most, total = -1.0, 1e-20
    for normal in range(len(_NORMALS)):
        for axis in range(3):
            trial[axis] = _NORMALS[normal, axis]
        share = _sheet_share(points, mask, values, trial, depths)
        if share > most:
            most = share
            best[0], best[1], best[2] = trial[0], trial[1], trial[2]
    for i in range(len(values)):
        total += mask[i] * values[i] * values[i]
    return most / total


@compiled
def _fit_sheet(
    points: np.ndarray, mask: np.ndarray, values: np.ndarray, sheet: np.ndarray, arm: float
) -> None:
    """Turn and bend `sheet` to fit better, by pattern search."""
    depths = np.empty_like(values)
    most = _sheet_share(points, mask, values, sheet, depths)
    for size in (1.0, 1.0, 0.5, 0.25):
        for move in range(8):
            axis = move // 2
            before = sheet[axis]
            sheet[axis] += (1 - 2 * (move % 2)) * size / (arm * arm if axis == 3 else 1.5 * arm)
            share = _sheet_share(points, mask, values, sheet, depths)
            if share > most and abs(sheet[3]) * arm < 0.4:  # not round like a particle
                most = share
            else:
                sheet[axis] = before
