"""Picks that the user places, and the poses that are fitted to them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.curation import PLACED, REJECTED
from napari_ttm.errors import InputError
from napari_ttm.picks import Picks, concatenate
from napari_ttm.plugin.model.background import Scheduler, Task, Ticket
from napari_ttm.plugin.model.messages import Messages
from napari_ttm.plugin.model.sessions.history import same_frame
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.template.tensorial import TensorialTemplate


class Snapper:
    """Fits one request after another. Unless `enabled`, points stay where they are put."""

    def __init__(self, scheduler: Scheduler, messages: Messages) -> None:
        self._messages = messages
        self.enabled = True
        self.task = Task(scheduler, self._snap_failed)
        self._queue: list[tuple[OpenSession, Picks, Callable[[Picks], None]]] = []

    def place_points(
        self,
        session: OpenSession,
        positions: np.ndarray,
        rotations: Rotation | None = None,
        old: Picks | None = None,
    ) -> None:
        """Add picks at (N, 3) xyz voxels; `old` is what they were before a drag.

        They keep any `rotations` only if they are not snapped.
        """
        count = len(positions)
        points = Picks(positions, Rotation.identity(count), np.full(count, np.nan))
        if self.enabled:
            self.place(session, replace(points, oriented=False), old)
            return
        session.decide(
            points if rotations is None else replace(points, rotations=rotations), PLACED, old
        )
        session.rows.choose(session.rows.row_at(positions[0]), look=False)
        self._messages.said.emit("Placed without snapping, so it has no score; turn it to fit.")

    def place(
        self, session: OpenSession, picks: Picks, instead_of: Picks | None = None
    ) -> None:
        """Snap picks to the best nearby poses, and add them as the user's own."""

        def add(snapped: Picks) -> None:
            session.decide(snapped, PLACED, instead_of)
            best = f"{snapped.scores.max():.3f}"
            if len(snapped) == 1:
                session.rows.choose(session.rows.row_at(snapped.positions[0]), look=False)
                self._messages.said.emit(f"Placed a pick that scores {best}.")
            else:
                self._messages.said.emit(
                    f"Placed {len(snapped)} picks; the best scores {best}."
                )

        self._request(session, picks, add)

    def change_kind(self, session: OpenSession, other: OpenSession) -> None:
        """Hand the selected picks to another template, which is fitted to them."""
        picks = session.curation.table[session.rows.selected]

        def hand_over(snapped: Picks) -> None:
            other.decide(snapped, PLACED)
            placed = other.curation.decisions

            def take_back() -> None:
                if other.curation.decisions is placed:
                    other.undo()
                else:
                    other.decide(snapped, REJECTED)

            session.decide(picks, REJECTED, on_undo=take_back)
            self._messages.said.emit(f"Now {other.kind}, scoring {snapped.scores.max():.3f}.")

        self._request(other, _middles(picks, session.template), hand_over)

    def refit_if_changed(self, session: OpenSession, before: TensorialTemplate) -> None:
        """Poses that were decided with another template say nothing about this one."""
        decisions = session.curation.decisions
        if same_frame(before, session.template):
            return

        def refit(refitted: Picks) -> None:
            if session.curation.decisions is decisions:
                session.refit_decisions(refitted)
            else:
                self.refit_if_changed(session, before)

        self._request(session, _middles(decisions.picks, before), refit)

    def _request(
        self, session: OpenSession, picks: Picks, then: Callable[[Picks], None]
    ) -> None:
        if len(picks):
            self._queue.append((session, picks, then))
            self._snap_next()

    def _snap_next(self) -> None:
        if self.task.busy or not self._queue:
            return
        session, picks, then = self._queue[0]

        def snap(ticket: Ticket) -> Picks:
            refiner, parts = session.refiner, []
            refiner.check(picks)
            for start in range(0, len(picks), 10):
                ticket.report(f"Fitting poses… {start / len(picks):.0%}")
                parts.append(refiner.refine(picks[start : start + 10]))
            return concatenate(parts)

        def done(snapped: Picks) -> None:
            self._messages.said.emit("")
            self._queue.pop(0)
            then(snapped)
            self._snap_next()

        self.task.start(snap, done, self._messages.said.emit)

    def _snap_failed(self, error: InputError) -> None:
        session, _, _ = self._queue.pop(0)
        session.rows_changed.emit()  # puts the points back
        self._messages.failed.emit(error)
        self._snap_next()


def _middles(picks: Picks, template: TensorialTemplate) -> Picks:
    middles = picks.positions + picks.rotations.as_matrix() @ template.offset
    return replace(picks, positions=middles, oriented=False, voxel_size=None)
