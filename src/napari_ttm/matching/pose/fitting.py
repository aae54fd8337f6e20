"""From rough poses to the nearest maxima of the score."""

from __future__ import annotations

import numpy as np

from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.polish import make_probe, polish
from napari_ttm.matching.pose.wedge import make_wedge
from napari_ttm.matching.poses import Poses
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.numerics.splines import interpolate

LEAST_VARIANCE = 0.1
"""Of a patch, over the typical one, so that padding and rounding errors score low."""
ALL_STEPS = 20
_KNEE = 0.9


class PoseFitter:
    """One model under one wedge. Windows are zyx spline coefficients, with particles bright."""

    def __init__(self, model: Model, tilts: Tilts | None) -> None:
        self.model = model
        self.probe = make_probe(model, LEAST_VARIANCE)
        self.wedge = make_wedge(model, tilts)

    def polish(
        self, window: np.ndarray, starts: Poses, steps: int = ALL_STEPS, least: float = -np.inf
    ) -> Poses:
        """The poses, in order, after at most `steps` steps; centres are the window's voxels.

        One that cannot reach the score `least` is left where that became plain.
        """
        x, y, z = (starts.centres // 16).T
        order = np.lexsort((x, y, z))  # neighbours share the cache
        matrices, centres = (
            np.array(a[order], float, order="C") for a in (starts.matrices, starts.centres)
        )
        scores = np.full(len(starts), float(least))
        polish(window, self.probe, self.wedge, matrices, centres, steps, scores)
        if len(self.wedge.shares):
            # The wedge's share is an estimate, and could lift a good match over 1.
            excess = np.maximum(scores - _KNEE, 0)
            scores += excess / np.hypot(1, excess / (1 - _KNEE)) - excess
        polished = Poses(scores, matrices, centres, starts.roles[order])
        return polished[np.argsort(order)]

    def patches(self, window: np.ndarray, poses: Poses) -> np.ndarray:
        """(N, P) values of the window at the model's points, in each pose."""
        points = self.model.points
        rows = [
            interpolate(window, points, c, m)
            for c, m in zip(poses.centres, poses.matrices, strict=True)
        ]
        return np.reshape(rows, (len(poses), len(points)))
