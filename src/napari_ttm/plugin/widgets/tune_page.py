"""The second page: choose the limits by eye."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer

from napari_ttm import descriptions
from napari_ttm.curation import UNDECIDED
from napari_ttm.matching.decision.selection import lower_limit
from napari_ttm.plugin import questions
from napari_ttm.plugin.background import Background, Ticket
from napari_ttm.plugin.widgets.parts import Button, Note, Page, folded, heading, row
from napari_ttm.plugin.widgets.pictures import Tiles, legible
from napari_ttm.plugin.widgets.plots import Curves, Histogram
from napari_ttm.plugin.widgets.settings_form import SettingsForm
from napari_ttm.plugin.work import Work
from napari_ttm.plugin.workbench import Workbench

PICK_PATTERNS = "*.csv *.star *.tbl *.em *.ndjson *.json *.mod *.txt *.xyz *.coords"
_GALLERY = 5


class TunePage(Page):
    """The histogram, the picks on either side of the threshold, and a reference list."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.count = heading("")
        self.histogram = Histogram()
        self.histogram.lower_moved.connect(partial(self._set, "threshold"))
        self.histogram.upper_moved.connect(partial(self._set, "max_score"))
        self.form = SettingsForm(list(descriptions.SELECTION), self._set)
        self.suggest = Button(
            "Use suggested",
            "Go back to the threshold that the match suggests.",
            lambda: self._set("threshold", "auto"),
        )
        tip = "Slices in the template's frame, with their scores. Click one to go there."
        self.galleries = [Tiles(_GALLERY, 59, tip) for _ in range(2)]
        self._gallery_rows: list[np.ndarray] = [np.empty(0, dtype=int)] * 2
        for side, gallery in enumerate(self.galleries):
            gallery.clicked.connect(partial(self._go_to, side))
        self.drawer = Background(bench.failed.emit)
        self.pause = QTimer()
        self.pause.setSingleShot(True)
        self.pause.timeout.connect(self._draw_gallery)
        self.curves, self.verdict, self.report = Curves(), Note(), Note(small=True)
        self.clear = Button(
            "Clear",
            "Stop comparing with the reference.",
            lambda: self.work.set_reference(None) if self.work else None,
        )
        self.load = Button(
            "Load reference…",
            "Compare with a list of true particles, in any format.",
            self.guarded(self._load_reference),
        )
        self.stack(
            row(self.count, self.suggest), self.histogram, self.curves, self.verdict,
            Note("Last picks in", small=True), self.galleries[0],
            Note("First candidates out", small=True), self.galleries[1],
            self.form, row(self.load, self.clear), folded("About this match", self.report),
        )  # fmt: skip

    def _set(self, name: str, value: Any) -> None:
        if self.work is not None:
            self.work.set_limits(**{name: value})

    def show_rows(self, work: Work) -> None:
        """Count the scores anew."""
        result = work.result
        self.histogram.show_scores(work.curation.table.scores, result.suggested_threshold)
        self.form.fields["threshold"].native.setPlaceholderText(
            f"{result.suggested_threshold:.3f}, suggested"
        )
        self.form.fields["min_distance"].native.setPlaceholderText(
            f"{result.exclusion_distance:.0f}, from the template"
        )
        self.report.say("\n".join([*result.notes, str(result.hand or "")]).strip())
        self.curves.setHidden(work.evaluation is None)
        self.clear.block("" if work.evaluation else "No reference is loaded.")
        if work.evaluation is not None:
            self.curves.show_curves(work.evaluation)

    def show_limits(self, work: Work) -> None:
        """Follow the limits; the gallery waits for a pause."""
        selection, count = work.curation.selection, int(work.curation.accepted.sum())
        lower = lower_limit(work.result, selection)
        self.count.setText(
            f"{count:,} pick{'s' * (count != 1)}"
            + ("" if work.result.complete else " (partial)")
        )
        self.histogram.show_limits(lower, selection.max_score)
        self.form.display(selection)
        self.suggest.block(
            "The suggested threshold is in use." if selection.threshold == "auto" else ""
        )
        self.verdict.say(self._compare(work, count))
        self.curves.threshold.setValue(max(lower, -1))
        self.pause.start(80)

    def _compare(self, work: Work, count: int) -> str:
        if work.reference is None:
            return ""
        total, misses = len(work.reference), int(work.missed().sum())
        hits = total - misses
        return (
            f"{hits} true (yellow), {count - hits} false (red), {misses} missed (blue). "
            f"Precision {hits / max(count, 1):.2f}, recall {hits / max(total, 1):.2f}, "
            f"F1 {2 * hits / max(count + total, 1):.2f}."
        )

    def _draw_gallery(self) -> None:
        if self.work is None:
            return
        curation, tools = self.work.curation, self.work.tools
        table, undecided = curation.table, curation.verdicts == UNDECIDED
        inside = np.flatnonzero(curation.accepted & undecided)[-_GALLERY:]
        outside = np.flatnonzero(~curation.accepted & undecided)
        sides = [inside, outside[outside > inside.max(initial=-1)][:_GALLERY]]

        def draw(ticket: Ticket) -> list[list[np.ndarray]]:
            images: list[list[np.ndarray]] = [[], []]
            for side, rows in enumerate(sides):
                for index in rows.tolist():
                    ticket.checkpoint()
                    patch = tools.patches.aligned(
                        table.positions[index], table.rotations[index].as_matrix()
                    )
                    images[side].append(legible(patch)[0])
            return images

        def show(images: list[list[np.ndarray]]) -> None:
            self._gallery_rows = sides
            for gallery, own, rows in zip(self.galleries, images, sides, strict=True):
                gallery.display(own, [f"{score:.3f}" for score in table.scores[rows]])

        self.drawer.start(draw, show)

    def _go_to(self, side: int, index: int) -> None:
        rows = self._gallery_rows[side]
        if self.work is not None and index < len(rows) and rows[index] < len(self.work.order):
            self.work.choose(int(rows[index]))

    def _load_reference(self) -> None:
        if self.work and (path := questions.file_to_open("Reference picks", PICK_PATTERNS)):
            reference = questions.read_one_kind(path, self.work.tomogram)
            if reference is not None:
                self.work.set_reference(reference)
