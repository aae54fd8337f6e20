"""A match's candidates under the user's limits and decisions."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.matching.decision.selection import passing, well_separated
from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks, concatenate, no_picks
from napari_ttm.score_scale import marked, warn_of_foreign_limits
from napari_ttm.settings import Settings

UNDECIDED, ACCEPTED, REJECTED, PLACED = 0, 1, -1, 2
"""Verdicts. A placed pick is one that the user added or moved."""


@dataclass(frozen=True, eq=False)
class Decisions:
    """Verdicts on places, not on rows, so that they outlive a new match."""

    picks: Picks = field(default_factory=no_picks)
    verdicts: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.int8))


class Curation:
    """The table of picks that the user sees.

    Attributes
    ----------
    table : the well-separated candidates and the decided places, best first.
    verdicts : of each row.
    accepted : whether each row is a pick, by decision or else by the limits.
    """

    def __init__(
        self, result: MatchResult, selection: Settings, decisions: Decisions | None = None
    ) -> None:
        self.result = result
        self._take(selection)
        self.decisions = decisions or Decisions()
        self._history: list[Decisions] = []
        self._separate()

    @property
    def picks(self) -> Picks:
        """Exactly what is exported."""
        picks = self.table[self.accepted]
        return replace(picks, set_aside=np.full(len(picks), ""))

    @property
    def can_undo(self) -> bool:
        """Whether there is a decision to take back."""
        return bool(self._history)

    def set_result(self, result: MatchResult) -> None:
        """Take a new match's candidates."""
        self.result = result
        self._take(self.selection)
        self._separate()

    def restore(self, result: MatchResult, selection: Settings, decisions: Decisions) -> None:
        """Take another run's state. Undo survives only if the decisions are the same."""
        if decisions is not self.decisions:
            self._history.clear()
        self.result, self.decisions = result, decisions
        self._take(selection)
        self._separate()

    def set_selection(self, selection: Settings) -> bool:
        """Take new limits; return whether the table's rows changed."""
        moved = selection.min_distance != self.selection.min_distance
        self._take(selection)
        self._separate() if moved else self._apply_limits()
        return moved

    def decide(self, picks: Picks, verdict: int, instead_of: Picks | None = None) -> None:
        """Give places a verdict, and reject those of `instead_of`, as one step."""
        self._history.append(self.decisions)
        if instead_of is not None:
            self._record(instead_of, REJECTED)
        self._record(picks, verdict)
        self._merge()

    def undo(self) -> None:
        """Take back the last decision."""
        if self._history:
            self.decisions = self._history.pop()
            self._merge()

    def refit_decisions(self, refitted: Picks) -> None:
        """Replace the decided poses, in order, after the template has changed."""
        self.decisions = Decisions(refitted, self.decisions.verdicts)
        self._history.clear()
        self._merge()

    def _take(self, selection: Settings) -> None:
        """From here on the limits belong to this result's scale of scores."""
        warn_of_foreign_limits(selection, self.result.score_scale)
        self.selection = marked(selection, self.result.score_scale)

    def reach(self) -> float:
        """Voxels within which two poses are one place."""
        distance = min(self.result.exclusion_distance, self.selection.min_distance or np.inf)
        return max(0.5 * distance / (self.result.candidates.voxel_size or 1), 1e-3)

    def _record(self, picks: Picks, verdict: int) -> None:
        old = self.decisions
        distances, nearest = KDTree(picks.positions).query(old.picks.positions)
        kept = distances > self.reach()
        verdicts = np.full(len(picks), verdict, dtype=np.int8)
        if verdict == ACCEPTED:  # accepting a placed pick must not give up its pose
            verdicts[nearest[~kept & (old.verdicts == PLACED)]] = PLACED
        self.decisions = Decisions(
            concatenate([picks, old.picks[kept]]),
            np.concatenate([verdicts, old.verdicts[kept]]),
        )

    def _separate(self) -> None:
        self._separated = self.result.candidates[well_separated(self.result, self.selection)]
        self._merge()

    def _merge(self) -> None:
        found, decided = self._separated, self.decisions
        verdicts = np.zeros(len(found), dtype=np.int8)
        own = np.ones(len(found), dtype=bool)
        alone = np.ones(len(decided.verdicts), dtype=bool)
        if len(found) and len(alone):
            distances, nearest = KDTree(decided.picks.positions).query(found.positions)
            near = np.flatnonzero(distances <= self.reach())
            near = near[np.argsort(distances[near], kind="stable")]
            verdicts[near] = decided.verdicts[nearest[near]]
            alone[nearest[near]] = False
            alone |= decided.verdicts == PLACED
            # A set-aside candidate may share its place with another; it is one particle.
            own[near] = verdicts[near] == REJECTED
            closest = near[np.unique(nearest[near], return_index=True)[1]]
            own[closest] = verdicts[closest] != PLACED
        rows = concatenate([found[own], decided.picks[alone]])
        order = np.argsort(-rows.scores, kind="stable")
        self.table = rows[order]
        self.verdicts = np.concatenate([verdicts[own], decided.verdicts[alone]])[order]
        self._standing_rows = np.flatnonzero(self.verdicts != REJECTED)
        self._standing_picks = self.table[self._standing_rows]
        self._apply_limits()

    def _apply_limits(self) -> None:
        self.accepted = self.verdicts > 0
        chosen = passing(self._standing_picks, self.result, self.selection)
        self.accepted[self._standing_rows[chosen]] = True
