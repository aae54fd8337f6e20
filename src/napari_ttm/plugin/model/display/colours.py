"""The colours of picks, and what they stand for."""

from __future__ import annotations

from colorsys import hsv_to_rgb
from typing import NamedTuple

import numpy as np

from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Colour

COLOUR_BY = ("kind", "score", "error rate", "group", "assembly")
AXES = np.array([[1, 0.25, 0.25, 1], [0.2, 1, 0.2, 1], [0.25, 0.6, 1, 1]])
"""Of the template's x, y and z."""
_SCORES = np.array([[0.3, 0.35, 1, 1], [0, 0.85, 1, 1], [0.3, 1, 0.5, 1], [1, 1, 1, 1]])
_RATES = np.array([[0, 0.9, 1, 1], [1, 0.9, 0.2, 1], [1, 0.2, 0.2, 1]])
_DECIDED, _HIT, _FALSE, _NONE = (
    (0.3, 1, 0.4, 1),
    (1, 0.9, 0, 1),
    (1, 0.2, 0.2, 1),
    (0.7, 0.7, 0.7, 1),
)
_LEAST_RATE = 0.1  # of the scale, so that picks that are nearly all true do not look false
_GOLDEN = 0.618  # of the hue circle; successive numbers then differ most


class Scale(NamedTuple):
    """(K, 4) RGBA `colours` at even steps from `low` to `high`."""

    colours: np.ndarray
    low: float
    high: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """(..., 4) RGBA."""
        steps = np.linspace(self.low, max(self.high, self.low + 1e-9), len(self.colours))
        return np.stack([np.interp(values, steps, part) for part in self.colours.T], axis=-1)


def values_of(session: OpenSession, colour_by: str) -> np.ndarray | None:
    """What each row of the table is coloured by; None if the run gave nothing of the sort."""
    table = session.curation.table
    if colour_by in ("group", "assembly"):
        numbers = table.groups if colour_by == "group" else table.assembly
        return numbers if numbers.any() else None
    values = {"score": table.scores, "error rate": table.fdr}.get(colour_by)
    return None if values is None or np.isnan(values).all() else values


def scale_of(session: OpenSession, colour_by: str) -> Scale | None:
    """It spans the picks. None where colours are not by score or error rate."""
    values = values_of(session, colour_by)
    if values is None or values.dtype.kind != "f":
        return None
    own = values[session.curation.accepted & np.isfinite(values)]
    if colour_by == "error rate":
        return Scale(_RATES, 0.0, float(own.max(initial=_LEAST_RATE)))
    return Scale(_SCORES, float(own.min()), float(own.max())) if len(own) else None


def number_colour(number: int) -> Colour:
    """Of a group or an assembly; 0 stands for none."""
    return (*hsv_to_rgb((0.52 + _GOLDEN * (number - 1)) % 1, 0.8, 1), 1.0) if number else _NONE


def row_colours(session: OpenSession, own: Colour, colour_by: str) -> np.ndarray:
    """(N, 4) RGBA of the table's rows. A reference or a comparison comes before all else."""
    verdicts, values = session.curation.verdicts, values_of(session, colour_by)
    if session.reference is not None:
        return np.where(session.reference_rows[:, None] >= 0, _HIT, _FALSE)
    if session.comparison is not None:
        return np.where(session.comparison.in_other[:, None], own, _HIT)
    if values is None:
        return np.where(verdicts[:, None] > 0, _DECIDED, own)
    if scale := scale_of(session, colour_by):
        return np.where(np.isnan(values)[:, None], _NONE, scale(values))
    numbers, rows = np.unique(np.nan_to_num(values).astype(int), return_inverse=True)
    return np.array([number_colour(number) for number in numbers.tolist()])[rows]


def axis_colours(
    directions: np.ndarray, axes: list[int], away: np.ndarray | None
) -> np.ndarray:
    """(N × axes, 4) RGBA of (N, axes, 3) unit vectors; those that point `away` are pale."""
    colours = np.tile(AXES[axes], (len(directions), 1, 1))
    if away is not None:
        is_away = directions @ away > 0
        colours[is_away] = 0.6 + 0.4 * colours[is_away]
    return colours.reshape(-1, 4)
