"""From a patch of the conditioned tomogram to its best pose."""

from __future__ import annotations

import numpy as np

from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.polish import make_probe, polish
from napari_ttm.matching.pose.search import MAX_SHIFT, PoseSearch
from napari_ttm.matching.pose.wedge import make_wedge
from napari_ttm.matching.poses import Pose
from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.splines import spline_coefficients

LEAST_VARIANCE = 0.1
"""Of a patch, over the typical one, so that padding and rounding errors score low."""
_STEPS = 20
_RIVAL_IN_SEARCH = 0.7  # of the template's own value in the search
_RIVAL_TRIALS = 24
_MAX_RIVALS = 6
_SAME = 0.995  # a score from which two poses cannot be told apart
_WORTH_POLISHING = 0.97


class PoseFitter:
    """Search, then polish. Patches are cubes of spline coefficients, `size` a side.

    Centres are xyz voxels from the patch's middle.
    """

    def __init__(self, model: Model, tilt_range: tuple[float, float] | None) -> None:
        self.reach = int(np.ceil(model.template.radius)) + 2 + MAX_SHIFT
        self.size = 2 * self.reach + 1
        self.search = PoseSearch(model, self.size)
        self.probe = make_probe(model, LEAST_VARIANCE)
        # The template meets itself without a wedge.
        self.wedge = make_wedge(model, None)
        own = spline_coefficients(np.pad(model.density, (self.size - model.size) // 2))
        own /= np.sqrt(np.average(model.density**2, weights=model.mask))
        self.chirality = 1 - self.fit(own, hand=-1).score
        """The share of a perfect score that the mirrored template misses."""
        self._rivals = self._find_rivals(own, model)
        self.wedge = make_wedge(model, tilt_range)

    def _find_rivals(self, own: np.ndarray, model: Model) -> list[Pose]:
        """Poses at which the template resembles itself, without being the same.

        The search is too coarse to tell these from the true one: a particle that is
        almost two-fold, say, or a polar filament.
        """
        values, matrices = self.search.all_rotations(own)
        order = np.argsort(-values)
        starts = matrices[order[values[order] > _RIVAL_IN_SEARCH * values.max()]]
        group = model.template.symmetry_rotations.as_matrix()
        last = np.eye(3)
        rivals: list[Pose] = []
        for _ in range(_RIVAL_TRIALS):
            starts = starts[~_is_near(starts, last @ group, 30)]
            if len(starts) == 0:
                break
            pose = self.polish(own, Pose(0, starts[0], np.zeros(3)))
            twins = np.concatenate(
                [np.eye(3)[None] @ group, *(r.matrix @ group for r in rivals)]
            )
            if pose.score < _SAME and not _is_near(pose.matrix[None], twins, 10)[0]:
                rivals.append(pose)
            last = starts[0]
        return sorted(rivals, key=lambda pose: -pose.score)[:_MAX_RIVALS]

    def cut_patch(self, window: np.ndarray, voxel: np.ndarray, sign: int) -> np.ndarray:
        """The patch about an xyz voxel of a periodic zyx window, times `sign`."""
        return _cut(window, voxel - self.reach, self.size, sign)

    def fit(self, patch: np.ndarray, hand: int = 1, aim: float = -1.0) -> Pose:
        """The best pose near the middle, of the template or (`hand` −1) its inverse.

        A pose that shows no sign of reaching the score `aim` is left unfinished.
        """
        _, matrix, shift = self.search.best_pose(patch, hand)
        return self.polish(patch, Pose(0, matrix, shift), aim=aim)

    def best_rival(self, patch: np.ndarray, pose: Pose) -> Pose:
        """The best of a polished pose and those that the search mistakes it for."""
        best = pose
        for rival in self._rivals:
            # If `pose` is the rival of the truth, this undoes it.
            matrix = pose.matrix @ rival.matrix.T
            start = Pose(0, matrix, pose.centre - matrix @ rival.centre)
            trial = self.polish(patch, start, 1)
            if trial.score > _WORTH_POLISHING * best.score:
                trial = self.polish(patch, trial)
                best = trial if trial.score > best.score else best
        return best

    def polish(
        self, patch: np.ndarray, start: Pose, steps: int = _STEPS, aim: float = -1.0
    ) -> Pose:
        """The maximum of the LNCC that is nearest to `start`."""
        matrix, centre = np.array(start.matrix, order="C"), start.centre + self.reach
        score = polish(patch, self.probe, self.wedge, matrix, centre, steps, aim)
        return Pose(score, matrix, centre - self.reach)


def _is_near(matrices: np.ndarray, others: np.ndarray, degrees: float) -> np.ndarray:
    """(N,) whether each of (N, 3, 3) rotations is within an angle of any of `others`."""
    traces = matrices.reshape(-1, 9) @ others.reshape(-1, 9).T
    return np.any(traces > 1 + 2 * np.cos(np.radians(degrees)), axis=1)


@compiled
def _cut(window: np.ndarray, corner: np.ndarray, size: int, sign: int) -> np.ndarray:
    nz, ny, nx = window.shape
    patch = np.empty((size, size, size), dtype=np.float32)
    factor = np.float32(sign)
    for z in range(size):
        for y in range(size):
            row, out = window[(corner[2] + z) % nz, (corner[1] + y) % ny], patch[z, y]
            if 0 <= corner[0] <= nx - size:
                part = row[corner[0] :]
                for x in range(size):
                    out[x] = factor * part[x]
            else:
                for x in range(size):
                    out[x] = factor * row[(corner[0] + x) % nx]
    return patch
