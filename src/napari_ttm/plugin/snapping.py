"""Fit poses at points that the user placed, one request after another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.curation import PLACED
from napari_ttm.errors import InputError
from napari_ttm.picks import Picks, concatenate
from napari_ttm.plugin.background import Background, Ticket
from napari_ttm.plugin.work import Work
from napari_ttm.template.tensorial import TensorialTemplate


class Snapper:
    """Reports through `say` and `fail`."""

    def __init__(self, say: Callable[[str], None], fail: Callable[[InputError], None]) -> None:
        self._say, self._fail = say, fail
        self._background = Background(self._snap_failed)
        self._queue: list[tuple[Work, Picks, Callable[[Picks], None]]] = []

    def cancel(self) -> None:
        """Drop every request."""
        self._background.cancel()
        self._queue.clear()

    def place_points(self, work: Work, positions: np.ndarray, old: Picks | None) -> None:
        """As `place`, for (N, 3) xyz voxels without orientations."""
        count = len(positions)
        points = Picks(positions, Rotation.identity(count), np.zeros(count), oriented=False)
        self.place(work, points, old)

    def place(self, work: Work, picks: Picks, instead_of: Picks | None = None) -> None:
        """Snap picks to the best nearby poses, and add them as the user's own."""

        def add(snapped: Picks) -> None:
            work.decide(snapped, PLACED, instead_of)
            best = f"{snapped.scores.max():.3f}"
            if len(snapped) == 1:
                work.choose(work.row_at(snapped.positions[0]), look=False)
                self._say(f"Placed a pick that scores {best}.")
            else:
                self._say(f"Placed {len(snapped)} picks; the best scores {best}.")

        if len(picks):
            self._queue.append((work, picks, add))
            self._snap_next()

    def refit_if_changed(self, work: Work, before: TensorialTemplate) -> None:
        """Poses that were decided with another template say nothing about this one."""
        decisions = work.curation.decisions
        if not len(decisions.picks) or np.array_equal(before.density, work.template.density):
            return
        middles = decisions.picks.positions + decisions.picks.rotations.apply(before.offset)

        def refit(refitted: Picks) -> None:
            if work.curation.decisions is decisions:
                work.refit_decisions(refitted)
            else:
                self.refit_if_changed(work, before)

        self._queue.append(
            (work, replace(decisions.picks, positions=middles, oriented=False), refit)
        )
        self._snap_next()

    def _snap_next(self) -> None:
        if self._background.busy or not self._queue:
            return
        work, picks, then = self._queue[0]
        tools = work.tools

        def snap(ticket: Ticket) -> Picks:
            tools.refiner.check(picks)
            parts = []
            for start in range(0, len(picks), 10):
                ticket.report(start / len(picks))
                parts.append(tools.refiner.refine(picks[start : start + 10]))
            return concatenate(parts)

        def done(snapped: Picks) -> None:
            self._queue.pop(0)
            then(snapped)
            self._snap_next()

        self._background.start(
            snap, done, lambda share: self._say(f"Fitting poses… {share:.0%}")
        )

    def _snap_failed(self, error: InputError) -> None:
        work, _, _ = self._queue.pop(0)
        work.rows_changed.emit()  # puts the points back
        self._fail(error)
        self._snap_next()
