"""Compare picks with a reference list."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_ttm.errors import InputError
from napari_ttm.picks import Picks


@dataclass(frozen=True, eq=False)
class Evaluation:
    """N picks, best first, against a reference. Entry k of a curve keeps k + 1 picks.

    Attributes
    ----------
    scores : (N,).
    matches : (N,) index of the reference particle that each pick hit, or −1.
    precision, recall, f1 : (N,) curves.
    position_errors : of the hits, voxels.
    rotation_errors : of the hits, degrees modulo symmetry; empty without orientations.
    """

    scores: np.ndarray
    matches: np.ndarray
    precision: np.ndarray
    recall: np.ndarray
    f1: np.ndarray
    position_errors: np.ndarray
    rotation_errors: np.ndarray

    @property
    def best_f1(self) -> float:
        """The highest F1 over all cut-offs."""
        return float(self.f1.max(initial=0))


def evaluate(
    picks: Picks, reference: Picks, *, radius: float = 5.0, symmetry: Rotation | None = None
) -> Evaluation:
    """Walk the picks from best to worst; each hits the nearest free reference particle.

    `radius` is in the picks' voxels. `symmetry` holds the template's own rotations, as
    `TensorialTemplate.symmetry_rotations` does.
    """
    if not 0 < radius < np.inf:
        raise InputError(f"The radius is {radius}; give a positive number of voxels.", "radius")
    picks, targets = picks.best_first(), reference.positions
    if picks.voxel_size and reference.voxel_size:
        targets = targets * reference.voxel_size / picks.voxel_size
    matches = np.full(len(picks), -1)
    taken: set[int] = set()
    for index, near in enumerate(KDTree(targets).query_ball_point(picks.positions, radius)):
        if free := [other for other in near if other not in taken]:
            distances = np.linalg.norm(targets[free] - picks.positions[index], axis=1)
            matches[index] = free[distances.argmin()]
            taken.add(int(matches[index]))
    hit = matches >= 0
    hits, kept = np.cumsum(hit), np.arange(1, len(picks) + 1)
    angles = np.empty(0)
    if picks.oriented and reference.oriented and hit.any():
        differences = reference.rotations[matches[hit]].inv() * picks.rotations[hit]
        twins = Rotation.identity(1) if symmetry is None else symmetry
        cosines = np.abs(differences.as_quat() @ twins.as_quat().reshape(-1, 4).T)
        angles = np.degrees(2 * np.arccos(np.minimum(cosines.max(axis=1), 1)))
    return Evaluation(
        picks.scores,
        matches,
        hits / kept,
        hits / max(len(reference), 1),
        2 * hits / (kept + len(reference)),
        np.linalg.norm(picks.positions[hit] - targets[matches[hit]], axis=1),
        angles,
    )
