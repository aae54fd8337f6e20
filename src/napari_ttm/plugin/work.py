"""The state of one template in one tomogram."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from psygnal import Signal

from napari_ttm.curation import REJECTED, Curation
from napari_ttm.evaluation import Evaluation, evaluate
from napari_ttm.io.session import Session
from napari_ttm.matching.patches import Patches
from napari_ttm.matching.refinement import Refiner
from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks
from napari_ttm.settings import SELECTION_FIELDS, Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume


class Tools:
    """What is slow to make for a tomogram and template; worker threads make it."""

    def __init__(
        self, tomogram: Volume, template: TensorialTemplate, settings: Settings
    ) -> None:
        self._tomogram, self._template, self._settings = tomogram, template, settings

    @cached_property
    def density(self) -> np.ndarray:
        """The template about c, with the tomogram's sign."""
        return self._template.about_origin() * (-1 if self._settings.contrast == "dark" else 1)

    @cached_property
    def patches(self) -> Patches:
        """Patches of the size of `density`."""
        return Patches(self._tomogram, len(self.density))

    @cached_property
    def refiner(self) -> Refiner:
        """Snaps points to poses."""
        return Refiner(self._tomogram, self._template, self._settings)


class Work:
    """A match's picks as the user tunes, inspects and curates them.

    Attributes
    ----------
    current : the chosen row of the curation's table, if any.
    order : the rows, as the table on screen sorts them.
    evaluation, reference_rows : against `reference`; and for each row, the reference
        particle that it hits, or −1.
    """

    rows_changed = Signal()
    limits_changed = Signal()
    current_changed = Signal(bool)

    def __init__(self, tomogram: Volume, session: Session, title: str) -> None:
        self.tomogram, self.title = tomogram, title
        self.template_name = session.template_name
        self.curation: Curation = session.curation()
        self.path: Path | None = None
        self.current: int | None = None
        self.reference: Picks | None = None
        self.evaluation: Evaluation | None = None
        self.reference_rows = np.full(len(self.curation.table), -1)
        self.order = np.arange(len(self.curation.table))
        self._saved = self.curation.decisions
        self._set_template(session.template)

    @property
    def result(self) -> MatchResult:
        """Of the latest match."""
        return self.curation.result

    @property
    def settings(self) -> Settings:
        """Those of the match, with the limits as they are now."""
        limits = {name: getattr(self.curation.selection, name) for name in SELECTION_FIELDS}
        return replace(self.result.settings, **limits)

    @property
    def unsaved(self) -> bool:
        """Whether there are decisions that no session file holds."""
        return self.curation.decisions is not self._saved

    def session(self) -> Session:
        """A snapshot to save."""
        curation = self.curation
        return Session(
            self.result,
            self.template,
            curation.selection,
            self.tomogram.path,
            self.template_name,
            curation.decisions,
        )

    def mark_saved(self, session: Session, path: Path | None) -> None:
        """Note that a snapshot is on disk, or was given up."""
        self._saved, self.path = session.decisions, path

    def take_result(
        self, tomogram: Volume, template: TensorialTemplate, result: MatchResult
    ) -> None:
        """Show a new or a growing result; limits and decisions stay."""
        place = self._current_place()
        self.tomogram = tomogram
        self.curation.set_result(result)
        self._set_template(template)
        self._refresh(place)

    def _set_template(self, template: TensorialTemplate) -> None:
        self.template = template
        settings = replace(self.result.settings, contrast=self.result.contrast)
        self.tools = Tools(self.tomogram, template, settings)

    def set_limits(self, **limits: object) -> None:
        """Change some of `SELECTION_FIELDS`. Nothing is recomputed."""
        place = self._current_place()
        if self.curation.set_selection(replace(self.curation.selection, **limits)):  # type: ignore[arg-type]
            self._refresh(place)
        else:
            self.limits_changed.emit()

    def choose(self, row: int | None, look: bool = True) -> None:
        """Make a row the current one and, if `look`, centre the view on it."""
        self.current = row
        self.current_changed.emit(look)

    def step(self, by: int) -> None:
        """Go to the next (1) or the previous (−1) row on screen."""
        if len(self.order):
            at = np.flatnonzero(self.order == self.current)
            target = np.clip(at[0] + by, 0, len(self.order) - 1) if len(at) else 0
            self.choose(int(self.order[target]))

    def judge(self, verdict: int) -> None:
        """Accept or reject the current row, and go on to the next."""
        if self.current is not None:
            self.decide(self.curation.table[[self.current]], verdict)
            self.step(1)

    def decide(self, picks: Picks, verdict: int, instead_of: Picks | None = None) -> None:
        """See `Curation.decide`."""
        place = self._current_place()
        self.curation.decide(picks, verdict, instead_of)
        self._refresh(place)

    def undo(self) -> None:
        """Take back the last decision, and show where it was."""
        if self.curation.can_undo:
            place = self.curation.decisions.picks.positions[0]
            self.curation.undo()
            self._refresh(place)
            self.choose(self.current)

    def refit_decisions(self, refitted: Picks) -> None:
        """See `Curation.refit_decisions`."""
        place = self._current_place()
        self.curation.refit_decisions(refitted)
        self._refresh(place)

    def set_reference(self, reference: Picks | None) -> None:
        """Compare with a list of true particles, or stop doing so."""
        self.reference = reference
        self._refresh(self._current_place())

    def row_at(self, position: np.ndarray) -> int | None:
        """The row within a few voxels of an xyz position."""
        distances = np.linalg.norm(self.curation.table.positions - position, axis=1)
        return int(distances.argmin()) if distances.min(initial=np.inf) < 3 else None

    def _current_place(self) -> np.ndarray | None:
        return None if self.current is None else self.curation.table.positions[self.current]

    def _refresh(self, place: np.ndarray | None) -> None:
        table = self.curation.table
        self.current = None if place is None else self.row_at(place)
        self.order = np.arange(len(table))
        self.evaluation, self.reference_rows = None, np.full(len(table), -1)
        if self.reference is not None:
            standing = self.curation.verdicts != REJECTED
            radius = max(5.0, self.template.exclusion_radius / 2)
            self.evaluation = evaluate(table[standing], self.reference, radius=radius)
            self.reference_rows[standing] = self.evaluation.matches
        self.rows_changed.emit()

    def missed(self) -> np.ndarray:
        """Whether each reference particle lacks an accepted pick."""
        missed = np.ones(len(self.reference or ()), dtype=bool)
        hits = self.reference_rows[self.curation.accepted]
        missed[hits[hits >= 0]] = False
        return missed
