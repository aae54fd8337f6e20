"""Colours and contrast of the layers that show a match."""

from __future__ import annotations

import numpy as np
from napari.utils import Colormap

from napari_ttm.curation import REJECTED
from napari_ttm.plugin.work import Work

Colour = tuple[float, float, float, float]
WORK_COLOURS: tuple[Colour, ...] = (
    (0, 0.9, 1, 1),
    (1, 0.5, 1, 1),
    (0.7, 1, 0.3, 1),
    (1, 0.65, 0.2, 1),
)
MISSED = "#3c78ff"
_DECIDED, _HIT, _FALSE = (0.3, 1, 0.4, 1), (1, 0.9, 0, 1), (1, 0.2, 0.2, 1)
_OUT = (0.6, 0.6, 0.6, 1)

MAP = {
    # Transparent where the map is low, so that the tomogram shows as it is.
    "colormap": Colormap([[0.9, 0.1, 0.3, 0], [1, 0.4, 0.1, 0.7], [1, 1, 0.3, 1]], name="glow"),
    "blending": "translucent",
    "opacity": 0.8,
    "projection_mode": "none",
    "rgb": False,
}
RINGS = {
    "face_color": "transparent",
    "border_width": 0.045,
    "canvas_size_limits": (0, 10_000),
    "projection_mode": "rescale_spherical",
}
ARROWS = {"edge_width": 1.2, "vector_style": "arrow", "opacity": 1, "projection_mode": "all"}
# Coloured by height, since napari lights a true-handed view from behind.
SURFACES = {"colormap": "magma", "shading": "none"}


def map_contrast(values: np.ndarray) -> tuple[float, float] | None:
    """Limits at which the peaks of a zyx map glow; None if it is blank."""
    stride = max(round((values.size / 50_000) ** (1 / 3)), 1)
    some = values[::stride, ::stride, ::stride]
    low, high = np.percentile(some[some > 0], [95, 99.98]) if some.any() else (0, 0)
    return (float(low), float(high)) if low < high else None


def row_colours(work: Work, own: Colour) -> np.ndarray:
    """(N, 4) RGBA of the table's rows, by verdict and by the reference."""
    verdicts = work.curation.verdicts
    colours = np.tile(np.array(own, dtype=np.float32), (len(verdicts), 1))
    colours[verdicts > 0] = _DECIDED
    if work.reference is not None:
        colours[:] = np.where(work.reference_rows[:, None] >= 0, _HIT, _FALSE)
    colours[verdicts == REJECTED] = _OUT
    return colours
