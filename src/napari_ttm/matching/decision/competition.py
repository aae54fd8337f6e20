"""Several templates: each piece of density belongs to the one that explains it best.

Scores do not compare across sizes, but likelihoods do. A pose is set aside where a
confident pick of another kind takes up the same space and is the likelier. Decoys lose
their places in the same way, so that the error rate stays honest.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_ttm.matching.decision.error_rate import likelihood_ratio
from napari_ttm.matching.decision.places import Rules
from napari_ttm.matching.decision.verdict import Verdict, judge
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.poses import Poses
from napari_ttm.numerics.grids import box_offsets
from napari_ttm.template.density import outline

_SHARED = 0.3  # of the smaller body; particles that merely touch share far less
_BODY_POINTS = 64


class SearchedKind(NamedTuple):
    """A template's poses, best first and in the file's voxels, `binning` to one of its own."""

    poses: Poses
    rules: Rules
    model: Model
    binning: float


class _Body:
    """The space that one kind of particle takes up."""

    def __init__(self, own: SearchedKind) -> None:
        inside = outline(own.model.template.density)
        self.points = (
            own.binning
            * np.random.default_rng(0).permutation(box_offsets(len(inside))[inside])[
                :_BODY_POINTS
            ]
        )
        # Another particle cannot lie in its clefts either.
        self._filled = ndimage.binary_closing(np.pad(inside, 2), iterations=2)
        self._binning, self._deviation = own.binning, own.rules.deviation
        self.volume = int(inside.sum()) * own.binning**3
        self.reach = own.model.template.radius * own.binning

    def likelihoods(self, poses: Poses) -> np.ndarray:
        """(N,) twice the log-likelihood ratios: each sample's, times the samples."""
        return likelihood_ratio(poses.scores) / self._deviation**2

    def holds(self, own: Poses, other: _Body, theirs: Poses) -> np.ndarray:
        """(N,) the share of the other body that lies in this one, for N pairs of poses."""
        points = (
            other.points @ theirs.matrices.transpose(0, 2, 1)
            + (theirs.centres - own.centres)[:, None]
        )
        voxels = (points @ own.matrices / self._binning).round().astype(np.intp) + len(
            self._filled
        ) // 2
        x, y, z = np.clip(voxels, 0, len(self._filled) - 1).T
        return self._filled[z, y, x].mean(axis=0)


def compete(searched: Mapping[str, SearchedKind]) -> dict[str, tuple[Verdict, np.ndarray]]:
    """Each kind's verdict, and the (N,) runner-up at each of the verdict's poses."""
    verdicts = {kind: judge(own.poses, own.rules) for kind, own in searched.items()}
    if len(searched) == 1:
        return {kind: (v, np.full(len(v.poses), "")) for kind, v in verdicts.items()}
    bodies = {kind: _Body(own) for kind, own in searched.items()}
    alone = {
        kind: verdicts[kind].particles(searched[kind].rules.exclusion) for kind in searched
    }
    runners_up = {}
    # In the second pass, a pick that has lost its place no longer takes another's.
    for _ in range(2):
        picks = {
            kind: verdicts[kind].particles(searched[kind].rules.exclusion) for kind in searched
        }
        for kind, own in searched.items():
            poses, body = own.poses, bodies[kind]
            rivals, theirs = _best_rivals(kind, poses, picks, bodies)
            taken = np.where(
                theirs > body.likelihoods(poses), np.char.add(rivals, " fits better"), ""
            )
            verdicts[kind] = judge(poses, own.rules, taken)
            contested, _ = _best_rivals(kind, poses, alone, bodies)
            runners_up[kind] = np.where(rivals == "", contested, rivals)[verdicts[kind].rows]
    return {kind: (verdicts[kind], runners_up[kind]) for kind in searched}


def _best_rivals(
    kind: str, poses: Poses, picks: Mapping[str, Poses], bodies: Mapping[str, _Body]
) -> tuple[np.ndarray, np.ndarray]:
    """(N,) the kind, or "", and the likelihood of the likeliest pick in each pose's space."""
    body, tree = bodies[kind], KDTree(poses.centres)
    names = [other for other in picks if other != kind]
    likelihoods = np.zeros((len(names) + 1, len(poses)))
    for row, name in zip(likelihoods[1:], names, strict=True):
        other, reach = bodies[name], max(body.reach, bodies[name].reach)
        pairs = tree.sparse_distance_matrix(
            KDTree(picks[name].centres), 1.2 * reach, output_type="ndarray"
        )
        own, theirs = poses[pairs["i"]], picks[name][pairs["j"]]
        larger = body.volume > other.volume
        shared = body.holds(own, other, theirs) if larger else other.holds(theirs, body, own)
        np.maximum.at(row, pairs["i"], other.likelihoods(theirs) * (shared > _SHARED))
    return np.array(["", *names])[likelihoods.argmax(axis=0)], likelihoods.max(axis=0)
