"""Decide on one hand's poses, with the scores that artefacts leave them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from napari_ttm.matching.decision.error_rate import Decision, decide
from napari_ttm.matching.decision.places import Places, Rules, tabulate
from napari_ttm.matching.poses import Poses

_UNTOUCHED = 0.9  # of a score; removing any profile takes a little of a particle with it
_LOCAL_CEILING = 5  # deviations that noise reaches at some pose near any point


@dataclass(frozen=True, eq=False)
class Decided:
    """A `decision` on a table of `places`, whose rows are these `rows` of the `poses`.

    Attributes
    ----------
    poses : all N, with the scores by which they were judged.
    clean : (N,) whether each owes its score to no artefact.
    """

    poses: Poses
    clean: np.ndarray
    places: Places
    rows: np.ndarray
    decision: Decision

    @property
    def particles(self) -> np.ndarray:
        """Indices of the poses that are taken to be particles, best first."""
        return self.rows[self.decision.kept]


def decide_hand(poses: Poses, role: int, rules: Rules, entered: np.ndarray) -> Decided:
    """Let a role compete with its decoy, among the clean poses that are `entered` (N,).

    A pose on an artefact is clean if it owes little to it, or would be a particle
    without it. It then has the score that is left.
    """
    clean = (poses.artefacts == 0) | (poses.clean_scores >= _UNTOUCHED * poses.scores)
    if np.any(~clean & (poses.clean_scores >= _LOCAL_CEILING * rules.deviation)):
        cleaned = replace(poses, scores=poses.clean_scores)
        level = decide(tabulate(cleaned, role, rules, np.ones_like(clean))[0], rules).threshold
        enough = np.tanh(level * rules.deviation)
        clean |= poses.clean_scores >= (
            enough if np.isfinite(level) else _LOCAL_CEILING * rules.deviation
        )
    poses = replace(poses, scores=np.where(clean, poses.clean_scores, poses.scores))
    places, rows = tabulate(poses, role, rules, entered & clean)
    return Decided(poses, clean, places, rows, decide(places, rules))
