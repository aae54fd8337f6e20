"""The layer that draws a session's filaments or lattices."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Vectors

from napari_ttm.plugin.layers.drawn_layer import DrawnLayer, set_data
from napari_ttm.plugin.layers.workarounds import thin_out_thumbnail
from napari_ttm.plugin.model.display.assembly_lines import assembly_lines
from napari_ttm.plugin.model.display.colours import number_colour
from napari_ttm.plugin.model.sessions.open_session import OpenSession

_STYLE = {
    "vector_style": "line",
    "opacity": 1,
    "projection_mode": "all",
    "blending": "translucent_no_depth",
}
_WIDTHS = {"filament": 9.0, "lattice": 7.0}  # Å


class AssemblyLayer:
    """It exists only while the current session has assemblies."""

    def __init__(self, viewer: Any) -> None:
        self.drawn = DrawnLayer(viewer, "assemblies", Vectors, _STYLE)

    def show(self, session: OpenSession, tomogram: Image, label: str) -> None:
        """Join the accepted picks, each assembly in its own colour."""
        repeat, picks = session.result.repeat, session.curation.picks
        if repeat is None:
            self.drawn.remove()
            return
        is_new, name = self.drawn.layer is None, f"{repeat.kind}s · {label}"
        if layer := self.drawn.on(tomogram, name, np.empty((0, 2, 3))):
            if is_new:
                thin_out_thumbnail(layer)
                layer.edge_width = _WIDTHS[repeat.kind] / (picks.voxel_size or 1.0)
            lines, numbers = assembly_lines(picks, repeat)
            if not np.array_equal(layer.data, lines):
                set_data(layer, lines)
                if len(lines):
                    layer.edge_color = np.array([number_colour(n) for n in numbers.tolist()])
