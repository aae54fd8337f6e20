"""Colours and contrast of the layers that show a match."""

from __future__ import annotations

import numpy as np
from napari.utils import Colormap

from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.plugin.model.sessions.session_list import Colour

MISSED, SET_ASIDE, BAND = "#3c78ff", "#c8c8c8", "#ffb020"
AXIS_COLOURS = np.array([[1, 0.3, 0.3, 1], [0.3, 0.9, 0.3, 1], [0.3, 0.65, 1, 1]])
"""Of the template's x, y and z."""
_DECIDED, _HIT, _FALSE = (0.3, 1, 0.4, 1), (1, 0.9, 0, 1), (1, 0.2, 0.2, 1)

MAP = {"projection_mode": "none", "rgb": False, "interpolation2d": "linear"}
TOMOGRAM = MAP | {"contrast_limits": (-4, 4)}
RINGS = {
    "face_color": "transparent",
    "border_width": 0.035,
    "canvas_size_limits": (0, 10_000),
    "projection_mode": "rescale_spherical",
}
CURRENT = RINGS | {
    "symbol": "square",
    "border_color": "yellow",
    "border_width": 0.06,
    "projection_mode": "all",
    "blending": "translucent_no_depth",
}
ARROWS = {"vector_style": "triangle", "opacity": 1, "projection_mode": "all"}
SURFACES = {"shading": "none", "blending": "opaque"}


def map_colours(colour: Colour, sliced: bool) -> Colormap:
    """In a slice, a faint tint that clears again on a peak, where the particle is."""
    red, green, blue, _ = colour
    if sliced:
        steps = [[red, green, blue, alpha] for alpha in (0, 0.22, 0.22, 0, 0)]
    else:
        steps = [[0, 0, 0, 1], [red, green, blue, 1]]
    name = "".join(f"{round(255 * part):02x}" for part in colour[:3])
    return Colormap(steps, name=f"{'halo' if sliced else 'glow'} {name}")


def map_contrast(values: np.ndarray) -> tuple[float, float] | None:
    """Limits between which the peaks of a zyx map rise; None if it is blank."""
    stride = max(round((values.size / 50_000) ** (1 / 3)), 1)
    some = np.asarray(values[::stride, ::stride, ::stride])
    low, high = np.percentile(some[some > 0], [98, 99.98]) if (some > 0).any() else (0, 0)
    return (float(low), float(high)) if low < high else None


def row_colours(session: OpenSession, own: Colour) -> np.ndarray:
    """(N, 4) RGBA of the table's rows, by verdict or by the reference."""
    verdicts = session.curation.verdicts
    colours = np.tile(np.array(own, dtype=np.float32), (len(verdicts), 1))
    colours[verdicts > 0] = _DECIDED
    if session.reference is not None:
        colours[:] = np.where(session.reference_rows[:, None] >= 0, _HIT, _FALSE)
    return colours
