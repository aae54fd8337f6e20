"""The state of one template's match in one tomogram, while the user works on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from psygnal import Signal
from scipy.spatial.transform import Rotation

from napari_ttm.curation import PLACED, REJECTED, UNDECIDED, Curation, Decisions
from napari_ttm.evaluation import Evaluation, evaluate
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.names import kind_name
from napari_ttm.io.session import Session
from napari_ttm.matching.pooling.results import false_among
from napari_ttm.matching.refinement import Refiner
from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks
from napari_ttm.plugin.model.display.particle_images import ParticleImages
from napari_ttm.plugin.model.sessions.history import (
    Comparison,
    with_decisions_of,
    without_map,
    without_map_on_disk,
)
from napari_ttm.plugin.model.sessions.row_list import LISTINGS, NOT_SHARED, RowList
from napari_ttm.settings import SELECTION_FIELDS, Settings
from napari_ttm.volume import Volume

SAMPLE = "The sample of napari-ttm."
"""The description of the demo's tomogram."""


class OpenSession:
    """A session with its tomogram. `edited` is emitted for all that a file would hold.

    Attributes
    ----------
    path : its file, once the user or a batch has given it one.
    export_name : what exports call the tomogram.
    is_preview : whether only the part in view was matched.
    run : the run that is shown, for its recipe; `curation` has its picks as they are now.
    other_runs : the rest of its history.
    comparison : with one of those, if the user has asked for it.
    rows : the rows of the curation's table that are listed, and the current one.
    evaluation, reference_rows : against `reference`; and for each row, the reference
        particle that it hits, or −1.
    """

    rows_changed = Signal()
    limits_changed = Signal()
    run_changed = Signal()
    edited = Signal()

    def __init__(self, tomogram: Volume, stored: Session, path: Path | None = None) -> None:
        self.tomogram, self.path = tomogram, path
        self.template_name, self.kind = (
            stored.template_name,
            kind_name(stored.template_name) or "template",
        )
        self.fingerprint, self.reviewed = stored.tomogram_fingerprint, stored.reviewed
        self.export_name = stored.result.candidates.tomogram_name or tomogram.name
        self.is_preview, self.other_runs = False, list(stored.other_runs)
        self.comparison: Comparison | None = None
        self.curation: Curation = stored.curation()
        self.rows = RowList(self.curation)
        self.reference: Picks | None = None
        self.evaluation: Evaluation | None = None
        self.reference_rows = np.full(len(self.curation.table), -1)
        self._on_undo: dict[Decisions, Callable[[], None]] = {}
        self.run: Session
        self._adopt(stored)

    @property
    def result(self) -> MatchResult:
        """Of the run that is shown."""
        return self.curation.result

    @property
    def mark_radius(self) -> float:
        """Voxels, of a pick's ring. The template of an assembly spans many picks."""
        if self.result.repeat is None:
            return self.template.radius
        return max(0.55 * self.result.exclusion_distance / self.template.voxel_size, 2.0)

    @property
    def extent(self) -> str:
        """How little was searched: "preview" or "partial", and "" for a finished match."""
        return "preview" if self.is_preview else "" if self.result.complete else "partial"

    @property
    def is_disposable(self) -> bool:
        """Whether it is a preview that the user has neither saved nor decided anything in."""
        return self.is_preview and not (self.path or len(self.curation.decisions.verdicts))

    @property
    def needs_no_saving(self) -> bool:
        """Whether it is disposable, or is of the sample and was never given a file."""
        return self.is_disposable or (self.tomogram.description == SAMPLE and not self.path)

    @property
    def settings(self) -> Settings:
        """Those of the match, with the limits as they are now."""
        limits = {name: getattr(self.curation.selection, name) for name in SELECTION_FIELDS}
        return replace(self.result.settings, **limits)

    @property
    def picks(self) -> Picks:
        """Exactly what is exported."""
        return replace(self.curation.picks, tomogram_name=self.export_name)

    @cached_property
    def refiner(self) -> Refiner:
        """Snaps points to poses; slow to make, so ask on a worker thread."""
        settings = replace(self.result.settings, contrast=self.result.contrast)
        return Refiner(self.tomogram, self.template, settings)

    @property
    def has_error_rates(self) -> bool:
        """Whether the match could estimate them."""
        return not np.isnan(self.result.candidates.fdr).all()

    def false_picks(self) -> tuple[float | None, int]:
        """The expected number of false ones among the picks by the limits, and those."""
        by_limits = self.curation.accepted & (self.curation.verdicts == UNDECIDED)
        return false_among(self.curation.table[by_limits], self.result), int(by_limits.sum())

    def snapshot(self) -> Session:
        """What a file holds."""
        candidates = replace(self.result.candidates, tomogram_name=self.export_name)
        return replace(
            self.run,
            result=replace(self.result, candidates=candidates),
            selection=self.curation.selection,
            tomogram_path=self.tomogram.path,
            decisions=self.curation.decisions,
            tomogram_fingerprint=self.fingerprint,
            reviewed=self.reviewed,
            other_runs=tuple(self.other_runs),
        )

    def take_result(self, result: MatchResult) -> None:
        """The run that is shown has found more."""
        self.run = replace(self.run, result=result)
        self.curation.set_result(result)
        self._refresh()

    def seal_map(self) -> None:
        """The shown run's map will change no more, so it can be saved."""
        if (values := self.result.frobenius) is not None:
            self.run = replace(self.run, map_fingerprint=fingerprint(Volume(values)))

    def add_run(self, run: Session, is_preview: bool = False) -> None:
        """Show a new run, with the limits and decisions as they are. The old one is kept."""
        self.other_runs = [without_map(other) for other in self.other_runs]
        if not self.is_disposable:
            self.other_runs = self.runs_now()
        self.is_preview, self.reviewed = is_preview, False
        own = replace(run, selection=self.curation.selection, decisions=self.curation.decisions)
        self._show_run(own.following(self.other_runs))

    def file_run(self, run: Session) -> None:
        """Keep a new run in the history, without showing it."""
        own = replace(without_map(run), selection=self.curation.selection)
        own = with_decisions_of(own, self.snapshot()).following([self.run, *self.other_runs])
        self.other_runs.append(replace(own, other_runs=()))

    def go_to_run(self, number: int) -> None:
        """Show one of the other runs, under the limits that it was left with."""
        self.other_runs = self.runs_now()
        run = next(other for other in self.other_runs if other.run_number == number)
        self.other_runs.remove(run)
        self.reviewed = False
        self._show_run(run)
        self.edited.emit()

    def runs_now(self) -> list[Session]:
        """All runs, oldest first, each as it would be shown."""
        shown = replace(self.snapshot(), other_runs=())
        self.other_runs = [with_decisions_of(other, shown) for other in self.other_runs]
        return sorted([shown, *self.other_runs], key=lambda run: run.run_number)

    def compare_with(self, number: int | None) -> None:
        """List the picks that the shown run does not share with another, or stop doing so."""
        self._compare(number)
        self.rows.listing = NOT_SHARED if self.comparison else LISTINGS[0]
        self._refresh()

    def _compare(self, number: int | None) -> None:
        runs = self.runs_now() if number else []
        other = next((run for run in runs if run.run_number == number), None)
        self.comparison = Comparison.of(self.curation, other) if other else None
        self.rows.in_other = self.comparison.in_other if self.comparison else None

    def _show_run(self, run: Session) -> None:
        if run.result.frobenius is not None:  # it will replace the map that is on disk
            self.other_runs = list(map(without_map_on_disk, self.other_runs))
        self.curation.restore(run.result, run.selection, run.decisions)
        self._adopt(run)
        self.compare_with(None)
        self.run_changed.emit()

    def _adopt(self, run: Session) -> None:
        self.run, self.template = replace(run, other_runs=(), stands_in_for=None), run.template
        self.tomogram = replace(self.tomogram, voxel_size=run.result.candidates.voxel_size)
        self.images = ParticleImages(self.tomogram, run.template, run.result)
        vars(self).pop("refiner", None)

    def set_limits(self, **limits: object) -> None:
        """Change some of `SELECTION_FIELDS`. Nothing is recomputed."""
        selection = replace(self.curation.selection, **limits)  # type: ignore[arg-type]
        changed = selection != self.curation.selection
        if self.curation.set_selection(selection):
            self._refresh()
        else:
            self.limits_changed.emit()
            if self.rows.listing == NOT_SHARED:
                self.rows.show(NOT_SHARED)
        if changed:
            self.edited.emit()

    def set_reviewed(self, reviewed: bool) -> None:
        """Mark the picks as looked through, or not."""
        if reviewed != self.reviewed:
            self.reviewed = reviewed
            self.edited.emit()

    def set_export_name(self, name: str) -> None:
        """Say what exports call the tomogram."""
        if name != self.export_name:
            self.export_name = name
            self.edited.emit()

    def judge(self, verdict: int) -> None:
        """Accept or reject the selected rows, and go on to the next."""
        selected = self.rows.selected
        if len(selected):
            self.rows.choose(int(selected[-1]), look=False)
            self.decide(self.curation.table[selected], verdict)
            self.rows.step(1)

    def reject_from_here(self) -> None:
        """Reject the current row, and all that are listed after it."""
        if (at := self.rows.place) is not None:
            self.decide(self.curation.table[self.rows.order[at:]], REJECTED)

    def turned(self, row: int, turn: Rotation, own_frame: bool) -> Picks:
        """A row turned about its middle, by the template's axes or the tomogram's."""
        old = self.curation.table[[row]]
        rotations = old.rotations * turn if own_frame else turn * old.rotations
        offset = np.array(self.template.offset)
        positions = old.positions + old.rotations.apply(offset) - rotations.apply(offset)
        return replace(old, positions=positions, rotations=rotations)

    def turn(self, turn: Rotation, own_frame: bool) -> None:
        """Give the current row the pose of `turned`."""
        if (row := self.rows.current) is not None:
            new = self.turned(row, turn, own_frame)
            self.decide(new, PLACED, self.curation.table[[row]])
            self.rows.choose(self.rows.row_at(new.positions[0]), look=False)

    def decide(
        self,
        picks: Picks,
        verdict: int,
        instead_of: Picks | None = None,
        on_undo: Callable[[], None] | None = None,
    ) -> None:
        """See `Curation.decide`. `on_undo` is called if this decision is taken back."""
        if self.result.candidates.kinds[:1].tolist() not in ([], [""]):
            picks = replace(picks, kinds=np.full(len(picks), self.result.candidates.kinds[0]))
        self.curation.decide(picks, verdict, instead_of)
        if on_undo:
            self._on_undo[self.curation.decisions] = on_undo
        self._refresh()
        self.edited.emit()

    def undo(self) -> None:
        """Take back the last decision, and show where it was."""
        if self.curation.can_undo:
            undone = self.curation.decisions
            self.curation.undo()
            self._refresh()
            self.edited.emit()
            self.rows.choose(self.rows.row_at(undone.picks.positions[0]))
            self._on_undo.pop(undone, lambda: None)()

    def refit_decisions(self, refitted: Picks) -> None:
        """See `Curation.refit_decisions`."""
        self.curation.refit_decisions(refitted)
        self._refresh()
        self.edited.emit()

    def set_reference(self, reference: Picks | None) -> None:
        """Compare with a list of true particles, or stop doing so."""
        self.reference = reference
        self._refresh()

    def missed(self) -> np.ndarray:
        """Whether each reference particle lacks an accepted pick."""
        missed = np.ones(len(self.reference or ()), dtype=bool)
        hits = self.reference_rows[self.curation.accepted]
        missed[hits[hits >= 0]] = False
        return missed

    def _refresh(self) -> None:
        table = self.curation.table
        self._compare(self.comparison.number if self.comparison else None)
        self.rows.follow_table()
        self.evaluation, self.reference_rows = None, np.full(len(table), -1)
        if self.reference is not None:
            verdicts = self.curation.verdicts
            standing = np.where(verdicts == UNDECIDED, table.set_aside == "", verdicts > 0)
            radius = max(5.0, self.template.exclusion_radius / 2)
            self.evaluation = evaluate(table[standing], self.reference, radius=radius)
            self.reference_rows[standing] = self.evaluation.matches
        self.rows_changed.emit()
