"""Poses as the stages of a match pass them on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.picks import Picks
from napari_ttm.volume import Volume


@dataclass(frozen=True, eq=False)
class Pose:
    """The prepared template's middle voxel at xyz `centre`, turned by a 3×3 `matrix`."""

    score: float
    matrix: np.ndarray
    centre: np.ndarray


@dataclass(frozen=True, eq=False)
class Poses:
    """N poses, in voxels of the tomogram's file.

    `mirror_scores` are those of the mirrored template there; NaN where it was not tried.
    """

    scores: np.ndarray
    matrices: np.ndarray
    centres: np.ndarray
    mirror_scores: np.ndarray

    @classmethod
    def of(cls, poses: Sequence[Pose]) -> Poses:
        """Stack poses."""
        return cls(
            np.array([pose.score for pose in poses], dtype=float),
            np.reshape([pose.matrix for pose in poses], (-1, 3, 3)),
            np.reshape([pose.centre for pose in poses], (-1, 3)).astype(float),
            np.full(len(poses), np.nan),
        )

    @classmethod
    def best_first(cls, parts: Iterable[Poses]) -> Poses:
        """Join any number of findings, by falling score."""
        columns = zip(*(vars(part).values() for part in (cls.of([]), *parts)), strict=True)
        joined = cls(*map(np.concatenate, columns))
        return joined[np.argsort(-joined.scores, kind="stable")]

    def __getitem__(self, index: np.ndarray | slice) -> Poses:
        return Poses(*(column[index] for column in vars(self).values()))

    def to_picks(self, offset: np.ndarray, tomogram: Volume) -> Picks:
        """Poses of the user's template, whose centre is −`offset` from the middle."""
        return Picks(
            self.centres - self.matrices @ offset,
            Rotation.from_matrix(self.matrices),
            # The wedge's share is an estimate, so a perfect match can come out over 1.
            np.clip(self.scores, -1, 1),
            tomogram.voxel_size,
            tomogram.shape,
            tomogram.name,
        )
