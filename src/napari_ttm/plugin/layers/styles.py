"""Colours and contrast of the layers that show a match."""

from __future__ import annotations

from napari.utils import Colormap

from napari_ttm.plugin.model.display.heat_map import HEAT

MISSED, SET_ASIDE, BAND, OTHER_RUN = "#3c78ff", "#c8c8c8", "#ffb020", "#ffffff"

MAP = {"projection_mode": "none", "rgb": False, "interpolation2d": "linear"}
GREY_LIMITS = (-3.6, 3.6)
"""Black and white, in deviations of the filtered tomogram."""
TOMOGRAM = MAP | {"contrast_limits": GREY_LIMITS}
RINGS = {
    "face_color": "transparent",
    "border_width": 0.035,
    "canvas_size_limits": (0, 10_000),
    "projection_mode": "rescale_spherical",
}
CURRENT = RINGS | {
    "symbol": "square",
    "border_color": "yellow",
    "border_width": 0.03,
    "projection_mode": "all",
    "blending": "translucent_no_depth",
}
ARROWS = {"vector_style": "arrow", "opacity": 1, "projection_mode": "all"}
SURFACES = {"shading": "none", "blending": "opaque"}
HEAT_IN_SLICES = Colormap(HEAT, name="heat")
GLOW_IN_SPACE = Colormap(HEAT[:, :3] * HEAT[:, 3:], name="glow")
