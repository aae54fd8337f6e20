"""The runs of a session that are not shown, and how they differ from the one that is."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_ttm.curation import Curation
from napari_ttm.io.session import Session
from napari_ttm.plugin.model.messages import counted
from napari_ttm.template.tensorial import TensorialTemplate


def same_frame(one: TensorialTemplate, other: TensorialTemplate) -> bool:
    """Whether a pose of one template is that of the other."""
    return one is other or (
        np.array_equal(one.density, other.density) and np.array_equal(one.offset, other.offset)
    )


def without_map(run: Session) -> Session:
    """A map is as large as the tomogram, so few are held."""
    return replace(run, result=replace(run.result, frobenius=None))


def without_map_on_disk(run: Session) -> Session:
    """A run keeps its map only if that is in memory."""
    return run if isinstance(run.result.frobenius, np.ndarray | None) else without_map(run)


def with_decisions_of(run: Session, shown: Session) -> Session:
    """Decisions belong to places, so runs share them; but poses hold for one template."""
    if run.decisions is shown.decisions or not same_frame(run.template, shown.template):
        return run
    return replace(run, decisions=shown.decisions)


def describe(run: Session, before: Session | None, count: int) -> str:
    """A run's number, its `count` of picks, and what changed from the run before it."""
    changes = run.recipe.changes_from(before.recipe) if before else ["the first"]
    changes += [f"perhaps without {aid}" for aid in before.lacking] if before else []
    partial = "" if run.result.complete else " (partial)"
    what = ", ".join(changes) or "the same inputs"
    return f"Run {run.run_number}: {counted(count, 'pick')}{partial}; {what}"


class Comparison(NamedTuple):
    """The shown run beside another.

    Attributes
    ----------
    number : of the other run.
    in_other : whether the other run has a pick at each row of the shown table.
    places : (N, 3) xyz voxels of the other run's picks.
    """

    number: int
    in_other: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, shown: Curation, other: Session) -> Comparison:
        """Two picks are one if a decision on one would hold for the other."""
        places = other.curation().picks.positions
        return cls(other.run_number, is_near(shown.table.positions, places, shown), places)

    def only_in_other(self, shown: Curation) -> np.ndarray:
        """(N, 3) xyz voxels of the other run's picks that the shown one lacks."""
        return self.places[~is_near(self.places, shown.table.positions[shown.accepted], shown)]


def is_near(points: np.ndarray, places: np.ndarray, shown: Curation) -> np.ndarray:
    """Whether each of (N, 3) xyz voxels is at one of the places."""
    return KDTree(places).query(points)[0] <= shown.reach()
