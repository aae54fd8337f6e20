"""A session's groups of candidates that look alike, and their averages."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_ttm.averaging.averager import BOX_LIMITS, Averager
from napari_ttm.matching.decision.verdict import LOOK_ALIKE
from napari_ttm.numerics.grids import frequency_radii
from napari_ttm.picks import Picks
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.volume import Volume

LEAST_AVERAGED = 3
"""Members, for an average to serve as a template."""
_MOST_AVERAGED = 200  # members, evenly spread; more change little at this resolution


class Group(NamedTuple):
    """Its `number`, and its `rows` of the curation's table, best first."""

    number: int
    rows: np.ndarray

    def members(self, session: OpenSession) -> Picks:
        """The candidates."""
        return session.curation.table[self.rows]

    def is_look_alike(self, session: OpenSession) -> bool:
        """Whether the match set it aside."""
        return bool(np.any(session.curation.table.set_aside[self.rows] == LOOK_ALIKE))

    def describe(self, session: OpenSession) -> str:
        """Its size and scores, and how much of it is picked."""
        count, picked = len(self.rows), int(session.curation.accepted[self.rows].sum())
        scores = session.curation.table.scores[self.rows]
        kind = ("look-alike" if self.is_look_alike(session) else "candidate") + "s" * (
            count != 1
        )
        share = {0: "none", count: "all"}.get(picked, f"{picked:,}")
        return (
            f"{count:,} {kind}, {share} picked\nScores {scores.min():.2f} to {scores.max():.2f}"
        )


def groups_of(session: OpenSession) -> list[Group]:
    """In the order of their numbers."""
    numbers = session.curation.table.groups
    return [Group(n, np.flatnonzero(numbers == n)) for n in np.unique(numbers).tolist() if n]


def summary(session: OpenSession, groups: list[Group]) -> str:
    """A title for them."""
    others = sum(group.is_look_alike(session) for group in groups)
    if len(groups) == 1 and not others:
        return "Groups: all look the same"
    return f"Groups: {len(groups)}" + f", {others} of look-alikes" * (others > 0)


def sample(members: Picks, most: int = _MOST_AVERAGED) -> Picks:
    """At most so many, evenly spread, and none set aside."""
    some = members[:: -(-len(members) // most)]
    return replace(some, set_aside=np.full(len(some), ""))


def as_template(
    session: OpenSession, members: Picks, report: Callable[[float], None]
) -> Volume:
    """The wedge-weighted average, less the noise on which its halves disagree. It is slow."""
    averager = Averager(int(np.clip(len(session.images.density) + 1, *BOX_LIMITS)))
    settings = replace(session.result.settings, contrast=session.result.contrast)
    averager.add(session.tomogram, sample(members), settings, report)
    average = averager.result()
    values, voxel_size = np.asarray(average.volume.data), session.template.voxel_size
    halves = np.minimum.accumulate(np.append(1, np.clip(average.fsc[1:], 0, 1)))
    gain = np.interp(
        frequency_radii(values.shape) / voxel_size,
        average.frequencies,
        2 * halves / (1 + halves),
    )
    return Volume(
        fft.irfftn(fft.rfftn(values) * gain, values.shape).astype(np.float32), voxel_size
    )
