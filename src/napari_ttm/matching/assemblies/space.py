"""The room that assemblies take up, so that no density is picked twice."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.assemblies.assembly import Assembly
from napari_ttm.matching.assemblies.matcher import Matcher

_MASK_MARGIN = 2.5  # voxels by which a mask is wider than its density
_OWN_SHARE = 0.75  # of a stride; a repeat's room reaches so far along its assembly
_OVERLAP = 1.5  # half thicknesses; two lattices that lie nearer share a layer
_PARALLEL = np.cos(np.radians(20))  # filaments at a greater angle cross
_GHOST = 0.75  # of an assembly's evidence; what has less all along its side is its ghost
_BETTER = 1.15  # times an assembly's fit; such a seed within it may have a better pose


class Space:
    """Assemblies of one template or its decoy. A ghost is a part of one, fitted again."""

    def __init__(self, matcher: Matcher) -> None:
        self._is_filament = matcher.repeat.kind == "filament"
        across = self._across_and_along(matcher.body)[0]
        half = max(float(np.percentile(across, 95)) - _MASK_MARGIN, 1.5)
        self._within = half if self._is_filament else _OVERLAP * half
        self._beside, self._along = 2 * half + _MASK_MARGIN, _OWN_SHARE * matcher.stride
        self._assemblies: list[tuple[Assembly, KDTree]] = []

    def add(self, assembly: Assembly) -> None:
        """Let an assembly take its room."""
        self._assemblies.append((assembly, KDTree(assembly.centres)))

    def explains(self, new: Assembly) -> np.ndarray:
        """(N,) whether each repeat lies within an assembly, or all are the ghost of one."""
        explained = np.zeros(len(new), dtype=bool)
        for old, _, within, beside in self._meetings(new):
            is_weaker = new.evidence.mean() < _GHOST * old.evidence.mean()
            explained |= within | (is_weaker and beside.mean() > 0.5)
        return explained

    def explains_seed(self, seed: Assembly) -> bool:
        """Whether growing from a single repeat would only find an assembly again."""
        fit = seed.scores[0]
        return any(
            (within[0] and fit < _BETTER * max(old.scores[rows[0]], np.median(old.scores)))
            or (beside[0] and fit < _GHOST * old.scores[rows[0]])
            for old, rows, within, beside in self._meetings(seed)
        )

    def _meetings(
        self, new: Assembly
    ) -> Iterator[tuple[Assembly, np.ndarray, np.ndarray, np.ndarray]]:
        """Each assembly nearby, its (N,) nearest rows, and which are in or beside it."""
        for old, tree in self._assemblies:
            distances, rows = tree.query(new.centres)
            if distances.min() < self._beside + self._along:
                offsets = (new.centres - old.centres[rows])[:, None] @ old.frames[rows, :3, :3]
                across, along = self._across_and_along(offsets[:, 0])
                within = (across < self._within) & (along < self._along)
                if self._is_filament:
                    within &= np.abs(np.sum(new.axes * old.axes[rows], axis=1)) > _PARALLEL
                yield old, rows, within, (across < self._beside) & (along < self._along)

    def _across_and_along(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N,) how far points in a repeat's frame lie out of the assembly, and along it."""
        radii, heights = np.hypot(points[:, 0], points[:, 1]), np.abs(points[:, 2])
        return (radii, heights) if self._is_filament else (heights, radii)
