"""The page on which to choose the limits."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from napari_ttm import descriptions
from napari_ttm.matching.decision.selection import lower_limit
from napari_ttm.plugin.model.messages import counted
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions import statements
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Note, folded, heading, row
from napari_ttm.plugin.widgets.common.settings_form import SettingsForm
from napari_ttm.plugin.widgets.tune.assemblies_section import AssembliesSection
from napari_ttm.plugin.widgets.tune.groups_section import GroupsSection
from napari_ttm.plugin.widgets.tune.plots import Curves, Histogram
from napari_ttm.plugin.widgets.tune.runs_section import RunsSection
from napari_ttm.plugin.widgets.tune.score_strips import ScoreStrips

_LOWER_LIMITS: dict[str, Any] = {"threshold": "auto", "fdr": None}
"""With their defaults. Setting one resets the other, so that it alone decides."""
PANELS: tuple[Callable[[PickingModel], Page], ...] = (
    GroupsSection,
    AssembliesSection,
    RunsSection,
)
"""Sections below the limits. Each hides itself while it has nothing to say."""


class TunePage(Page):
    """The histogram, the error rate, pictures by score, and a reference list."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        self.count = heading("")
        self.error_rate, self.warnings = Note(), Note(small=True)
        self.histogram, self.strips = Histogram(), ScoreStrips(model)
        self.histogram.lower_moved.connect(partial(self._set, "threshold"))
        self.histogram.upper_moved.connect(partial(self._set, "max_score"))
        others = [name for name in descriptions.SELECTION if name not in _LOWER_LIMITS]
        self.forms = [SettingsForm(names, self._set) for names in (list(_LOWER_LIMITS), others)]
        self.suggest = self.session_button(
            "Use suggested",
            "Go back to the threshold that the match suggests.",
            lambda session: session.set_limits(**_LOWER_LIMITS),
        )
        self.again = self.session_button(
            "Match again with the average",
            "Search with the average of the confident picks, which fits this tomogram better "
            "than a template from elsewhere. All else is as in this run, which is kept.",
            self._match_again,
        )
        model.runner.started.connect(self.catch_up)
        model.runner.ended.connect(self.catch_up)
        self.curves, self.verdict, self.report = Curves(), Note(), Note(small=True)
        self.load = self.session_button(
            "Load reference…",
            "Compare with a list of true particles, in any format.",
            self._load_reference,
        )
        self.clear = self.session_button(
            "Clear", "Stop comparing with the reference.", lambda s: s.set_reference(None)
        )
        self.panels = {make: make(model) for make in PANELS}
        self.more = folded(
            "More limits, and notes", self.forms[1], row(self.load, self.clear), self.report
        )
        self.stack(
            row(self.count, self.suggest), self.error_rate, self.warnings, self.histogram,
            self.curves, self.verdict, self.strips, self.forms[0], *self.panels.values(),
            self.again,
            self.more,
        )  # fmt: skip

    def _set(self, name: str, value: Any) -> None:
        session = self.session
        if session is not None and value != getattr(session.curation.selection, name):
            session.set_limits(
                **(_LOWER_LIMITS if name in _LOWER_LIMITS else {}) | {name: value}
            )

    def _match_again(self, session: OpenSession) -> None:
        question = (
            f"This run also used {' and '.join(session.run.lacking)}, which an earlier "
            "release did not store. To use the same again, cancel, choose them on the Match "
            "page, and run."
        )
        if not session.run.lacking or dialogs.confirm(question, "Match without"):
            self.model.runner.match_again(session)

    def show_rows(self, session: OpenSession) -> None:
        """Count the scores anew."""
        result, table = session.result, session.curation.table
        self.histogram.show_scores(table.scores[session.rows.belonging("Candidates")], result)
        self.forms[1].fields["min_distance"].native.setPlaceholderText(
            f"{result.exclusion_distance:.0f}, from the template"
        )
        self.warnings.say("\n".join(statements.warnings_of(session)), is_error=True)
        self.report.say("\n".join([*result.notes, str(result.hand or "")]).strip())
        self.again.block(
            "A match is running."
            if self.model.runner.running
            else ""
            if result.detected
            else "There are no confident picks to average."
        )
        self.curves.setHidden(session.evaluation is None)
        self.clear.block("" if session.evaluation else "No reference is loaded.")
        if session.evaluation is not None:
            self.curves.show_curves(session.evaluation)

    def show_limits(self, session: OpenSession) -> None:
        """Follow the limits."""
        result, selection = session.result, session.curation.selection
        lower = lower_limit(result, selection)
        extent = session.extent and f" ({session.extent})"
        self.count.setText(counted(int(session.curation.accepted.sum()), "pick") + extent)
        self.error_rate.say(statements.error_rate(session), is_error=not result.detected)
        self.histogram.show_limits(lower, selection.max_score)
        for form in self.forms:
            form.display(selection)
        fields = self.forms[0].fields
        why = "suggested" if selection.fdr is None else "from the false share"
        fields["threshold"].native.setPlaceholderText(
            f"{lower:.3f}, {why}" if result.detected else "none is suggested"
        )
        fields["fdr"].native.setEnabled(session.has_error_rates or selection.fdr is not None)
        fields["fdr"].native.setPlaceholderText(
            "such as 0.05" if session.has_error_rates else "no estimate"
        )
        in_use = selection.threshold == "auto" and selection.fdr is None
        self.suggest.block("The suggested threshold is in use." if in_use else "")
        self.verdict.say(statements.against_reference(session))
        self.curves.threshold.setValue(max(lower, -1))

    def _load_reference(self, session: OpenSession) -> None:
        if path := dialogs.file_to_open("Reference picks", dialogs.PICK_PATTERNS):
            reference = dialogs.read_one_kind(path, session.tomogram, session.export_name)
            if reference is not None:
                session.set_reference(reference)
