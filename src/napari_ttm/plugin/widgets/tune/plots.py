"""The score histogram with its limits, and the curves against a reference."""

from __future__ import annotations

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QSizePolicy

from napari_ttm.evaluation import Evaluation
from napari_ttm.matching.result import MatchResult

_INK = "#888888"  # reads on both themes
_BLUE, _ORANGE = "#1e9be0", "#e08a1e"
_RED = (216, 75, 75)
_COUNTS = {1: "1", 10: "10", 100: "100", 1000: "1k", 10_000: "10k"}
_BINS = 60


class _Plot(pg.PlotWidget):
    def __init__(self, height: int, tip: str) -> None:
        super().__init__(background=None)
        self.setMinimumHeight(height)
        policy = QSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Ignored)
        policy.setVerticalStretch(3)
        self.setSizePolicy(policy)
        self.setMinimumWidth(100)
        self.setToolTip(tip)
        self.setMenuEnabled(False)
        self.setMouseEnabled(False, False)
        self.hideButtons()
        for side in ("left", "bottom"):
            self.getAxis(side).setTextPen(_INK)
            self.getAxis(side).setPen(_INK)
        self.getAxis("left").setWidth(32)


class Histogram(_Plot):
    """Counts are on a log scale, since particles are few beside the rest."""

    lower_moved = Signal(float)
    upper_moved = Signal(object)

    def __init__(self) -> None:
        super().__init__(
            115,
            "Scores of the candidates, and in red those that decoys reach by chance. Drag the "
            "two limits; the dashed line is the suggested threshold.",
        )
        self._top = 1.0
        self._bars = pg.BarGraphItem(x=[], height=[], width=1, brush=_INK, pen=None)
        self.decoys = pg.BarGraphItem(
            x=[], height=[], width=1, brush=pg.mkBrush(*_RED, 150), pen=None
        )
        self._legend = pg.TextItem("■ decoys", _RED, anchor=(0, 0.2))
        self._band = pg.LinearRegionItem(
            movable=False, brush=pg.mkBrush(30, 155, 224, 45), pen=pg.mkPen(None)
        )
        self.suggested = pg.InfiniteLine(
            pen=pg.mkPen(_ORANGE, style=Qt.PenStyle.DashLine),
            label="suggested",
            labelOpts={"color": _ORANGE, "position": 0.92, "anchors": [(0, 0.5), (0, 0.5)]},
        )
        self.lower, self.upper = (
            pg.InfiniteLine(
                movable=True, pen=pg.mkPen(_BLUE, width=3), hoverPen=pg.mkPen(_BLUE, width=6)
            )
            for _ in range(2)
        )
        for item in (
            self._band,
            self._bars,
            self.decoys,
            self._legend,
            self.lower,
            self.upper,
            self.suggested,
        ):
            self.addItem(item)
        for line in (self.lower, self.upper):
            line.addMarker("<|>", 0.5, 9)
            line.setCursor(Qt.CursorShape.SizeHorCursor)
        self.lower.sigDragged.connect(
            lambda: self.lower_moved.emit(round(self.lower.value(), 4))
        )
        self.upper.sigDragged.connect(self._upper_dragged)

    def _upper_dragged(self) -> None:
        value = round(self.upper.value(), 4)
        self.upper_moved.emit(None if value >= min(self._top - 1e-3, 1) else value)

    def show_scores(self, scores: np.ndarray, result: MatchResult) -> None:
        """Count these of a result's scores anew, and its decoys'."""
        scores, suggested = scores[np.isfinite(scores)], result.suggested_threshold
        low = max(min(scores.min(initial=1), suggested) - 0.02, -1)
        self._top = max(scores.max(initial=0), suggested) + 0.03
        counts, edges = np.histogram(scores, _BINS, (low, self._top))
        false = np.histogram(result.decoy_scores, edges)[0]
        for bars, numbers in ((self._bars, counts), (self.decoys, false)):
            bars.setOpts(
                x=(edges[1:] + edges[:-1]) / 2,
                height=np.log10(1 + numbers),
                width=edges[1] - edges[0],
            )
        heights = np.log10(1 + np.maximum(counts, false))
        self._legend.setPos(low, 1.2 * max(heights.max(), 0.5))
        self._legend.setVisible(len(result.decoy_scores) > 0)
        self.suggested.setVisible(result.detected)
        ticks = [
            (np.log10(1 + count), text)
            for count, text in _COUNTS.items()
            if count <= 1.3 * max(counts.max(), 1)
        ]
        self.getAxis("left").setTicks([ticks])
        self.suggested.setValue(suggested)
        self.lower.setBounds((low, min(self._top, 1)))
        self.upper.setBounds((low, self._top))
        self.setRange(
            xRange=(low, self._top), yRange=(0, 1.2 * max(heights.max(), 0.5)), padding=0.03
        )

    def show_limits(self, lower: float, upper: float | None) -> None:
        """Move the two lines."""
        self.lower.setValue(max(lower, -1))
        self.upper.setValue(self._top if upper is None else upper)
        self._band.setRegion((self.lower.value(), self.upper.value()))


class Curves(_Plot):
    """Precision, recall and F1 against the threshold."""

    def __init__(self) -> None:
        super().__init__(100, "Precision, recall and F1 against the lowest score.")
        self.addLegend(offset=(4, -1), labelTextColor=_INK, colCount=3)
        colours = {"precision": "#d84b4b", "recall": _BLUE, "f1": "#3aa655"}
        self.lines = {
            name: self.plot(pen=pg.mkPen(colour, width=2), name=name.capitalize())
            for name, colour in colours.items()
        }
        self.threshold = pg.InfiniteLine(pen=_INK)
        self.addItem(self.threshold, ignoreBounds=True)
        self.setYRange(-0.2, 1)

    def show_curves(self, evaluation: Evaluation) -> None:
        """Draw anew."""
        for name, line in self.lines.items():
            line.setData(evaluation.scores, getattr(evaluation, name))
