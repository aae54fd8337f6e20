"""The page on which to review a batch, one tomogram after another."""

from __future__ import annotations

from functools import partial

from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from napari_ttm.batch.report.overview import Overview
from napari_ttm.io.names import kind_name
from napari_ttm.plugin.model.messages import counted
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.widgets.common import dialogs
from napari_ttm.plugin.widgets.common.format_box import FormatBox
from napari_ttm.plugin.widgets.common.page import Page
from napari_ttm.plugin.widgets.common.parts import Button, Note, check_box, row
from napari_ttm.plugin.widgets.export.overview_window import OverviewWindow


class BatchPage(Page):
    """Lists the sessions in the current one's folder, by tomogram."""

    def __init__(self, model: PickingModel) -> None:
        super().__init__(model)
        data_set, keys = model.data_set, model.key_actions()
        self.summary = Note(small=True)
        self.list = QTreeWidget(rootIsDecorated=False, uniformRowHeights=True)
        self.list.setHeaderLabels(["tomogram", "picks", "reviewed"])
        self.list.setToolTip("Click a tomogram to open it.")
        self.list.setStyleSheet(
            "QTreeView::item:selected { background: #1478b8; color: white; }"
        )
        self.list.header().setStretchLastSection(False)
        self.list.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.list.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.list.itemClicked.connect(
            lambda item: model.guarded(
                partial(data_set.go_to, self.list.indexOfTopLevelItem(item))
            )()
        )
        self.previous = Button("‹", "Go to the previous tomogram.", keys["Shift+T"], "Shift+T")
        self.next = Button("›", "Go to the next tomogram.", keys["T"], "T")
        self.finish = Button(
            "Reviewed, next", "Mark it as reviewed, and go on.", keys["R"], "R"
        )
        self.reviewed = check_box(
            "This one is reviewed", "Mark or unmark this tomogram.", data_set.mark_reviewed
        )
        self.apply = self.session_button(
            "Apply to all…",
            "Give every tomogram this one's threshold or false share, for this template.",
            self._apply,
        )
        self.pool = self.button(
            "Pool…",
            "Take one threshold, error rate and set of groups from all the tomograms.",
            self._pool,
        )
        self.survey = self.button(
            "Overview",
            "See every tomogram's picks and warnings, the scores, the average and the groups.",
            lambda: data_set.make_overview(self._show_overview),
        )
        self.overview: OverviewWindow | None = None
        self.format = FormatBox(merging=True)
        self.export = self.button(
            "Export all…",
            "Write the curated picks of every tomogram to one file.",
            self._export,
        )
        self.stack(
            self.summary,
            row(self.survey, self.pool),
            self.list,
            row(self.previous, self.next, self.finish),
            self.reviewed,
            self.apply,
            row(self.format, self.export),
            stretch=False,
        )
        data_set.changed.connect(self.catch_up)

    def show_no_session(self) -> None:
        """The list stays."""
        self._show_list()

    def show_limits(self, session: OpenSession) -> None:
        """The count follows the limits."""
        self._show_list()
        self.reviewed.setChecked(session.reviewed)
        self.apply.setText(f"Apply {_limit(session)} to all…")

    def _show_list(self) -> None:
        data_set = self.model.data_set
        entries = data_set.entries()
        index = data_set.index(entries)
        if self.list.topLevelItemCount() != len(entries):
            self.list.clear()
            self.list.addTopLevelItems([QTreeWidgetItem() for _ in entries])
        for at, entry in enumerate(entries):
            summaries, item = entry.sessions.values(), self.list.topLevelItem(at)
            counts = " + ".join(f"{summary.picks:,}" for summary in summaries)
            for column, text in enumerate((entry.name, counts, "✓" * entry.reviewed)):
                item.setText(column, text)
            item.setToolTip(1, " + ".join(kind_name(s.template_name) for s in summaries))
        self.list.setCurrentItem(None if index is None else self.list.topLevelItem(index))
        picks = sum(summary.picks for entry in entries for summary in entry.sessions.values())
        reviewed = sum(entry.reviewed for entry in entries)
        self.summary.say(
            f"{counted(picks, 'pick')} in {data_set.folder.name}/; "
            f"{reviewed} of {len(entries)} reviewed."
            if data_set.folder
            else "Open the folder of a batch to review it."
        )
        outside = "" if index is not None else "Open a tomogram of the folder first."
        self.previous.block(outside or ("" if index else "This is the first tomogram."))
        self.next.block(
            outside or ("This is the last tomogram." if index == len(entries) - 1 else "")
        )
        self.finish.block(outside)
        self.apply.block(outside)
        self.reviewed.setEnabled(not outside)
        for button in (self.export, self.survey):
            button.block("" if entries else "Open a folder first.")
        self.pool.block("" if len(entries) > 1 else "Open a folder of several tomograms first.")

    def _pool(self) -> None:
        question = (
            "Decide on all the tomograms together? Nothing is matched again. The suggested "
            "thresholds, error rates and groups change, and the batch's files are rewritten; "
            "your own limits, and what you accepted and rejected, stay."
        )
        if dialogs.confirm(question, "Pool"):
            self.model.data_set.pool()

    def _show_overview(self, overview: Overview) -> None:
        self.overview = self.overview or OverviewWindow(self.model, self)
        self.overview.show_overview(overview)

    def _apply(self, session: OpenSession) -> None:
        question = (
            f"Give every tomogram {_limit(session)} for {session.kind}? Thresholds that you "
            "tuned are replaced; what you accepted and rejected stays."
        )
        if dialogs.confirm(question, "Apply to all"):
            self.model.data_set.apply_threshold(session)

    def _export(self) -> None:
        entries = self.model.data_set.entries()
        kinds = {
            kind_name(s.template_name) for entry in entries for s in entry.sessions.values()
        }
        if target := self.format.ask_for_file("_".join(["all", *sorted(kinds)])):
            self.model.data_set.export(target)


def _limit(session: OpenSession) -> str:
    selection = session.curation.selection
    if selection.fdr is not None:
        return f"a false share of {selection.fdr:g}"
    if isinstance(selection.threshold, str):
        return "the suggested threshold" if selection.threshold == "auto" else "no threshold"
    return f"a threshold of {selection.threshold:.3f}"
