"""Poses as the stages of a match pass them on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.picks import Picks
from napari_ttm.volume import Volume

TEMPLATE, MIRROR, SHRUNK_MIRROR = range(3)
"""Roles: what a pose is a pose of."""
SAME_PARTICLE = 2.0
"""Working voxels within which two poses are one candidate."""
_LEFT_OUT: Any = None


@dataclass(frozen=True, eq=False)
class Pose:
    """The prepared template's middle voxel at xyz `centre`, turned by a 3×3 `matrix`."""

    score: float
    matrix: np.ndarray
    centre: np.ndarray


@dataclass(frozen=True, eq=False)
class Poses:
    """N poses. Those of a mirror image have improper matrices.

    Attributes
    ----------
    roles : (N,) by default `TEMPLATE`.
    artefacts : (N,) index into `artefacts.REASONS` of what explains a patch better than
        the pose does; 0 where nothing does.
    clean_scores : (N,) what is left of each score without that artefact.
    residuals : (N,) the variance that the fitted template leaves, over the local noise's;
        NaN where it was not measured.
    features : (N,) objects; the pattern of that residual as an array, or None.
    """

    scores: np.ndarray
    matrices: np.ndarray
    centres: np.ndarray
    roles: np.ndarray = _LEFT_OUT
    artefacts: np.ndarray = _LEFT_OUT
    clean_scores: np.ndarray = _LEFT_OUT
    residuals: np.ndarray = _LEFT_OUT
    features: np.ndarray = _LEFT_OUT

    def __post_init__(self) -> None:
        zeros = np.zeros(len(self.scores), dtype=np.int8)
        for name, blank in (
            ("roles", zeros),
            ("artefacts", zeros),
            ("clean_scores", self.scores),
            ("residuals", np.full(len(zeros), np.nan)),
            ("features", np.empty(len(zeros), dtype=object)),
        ):
            if getattr(self, name) is None:
                object.__setattr__(self, name, blank)

    @classmethod
    def of(cls, poses: Sequence[Pose]) -> Poses:
        """Stack poses."""
        return cls(
            np.array([pose.score for pose in poses], dtype=float),
            np.reshape([pose.matrix for pose in poses], (-1, 3, 3)),
            np.reshape([pose.centre for pose in poses], (-1, 3)).astype(float),
        )

    @classmethod
    def best_first(cls, parts: Iterable[Poses]) -> Poses:
        """Join any number of stacks, by falling score."""
        columns = zip(*(vars(part).values() for part in (cls.of([]), *parts)), strict=True)
        joined = cls(*map(np.concatenate, columns))
        return joined[np.argsort(-joined.scores, kind="stable")]

    @classmethod
    def in_order(cls, parts: Mapping[int, Poses | None]) -> Poses:
        """Join numbered stacks, in a way that does not depend on which was ready first."""
        return cls.best_first(part for index in sorted(parts) if (part := parts[index]))

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, index: np.ndarray | slice) -> Poses:
        return Poses(*(column[index] for column in vars(self).values()))

    def to_picks(self, offset: np.ndarray, tomogram: Volume) -> Picks:
        """Poses of the user's template, whose centre is −`offset` from the middle."""
        return Picks(
            self.centres - self.matrices @ offset,
            Rotation.from_matrix(self.matrices),
            np.clip(self.scores, -1, 1),
            tomogram.voxel_size,
            tomogram.shape,
            tomogram.name,
        )
