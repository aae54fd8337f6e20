"""How the user wants things drawn; it holds from one tomogram to the next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from psygnal import SignalGroupDescriptor

from napari_ttm.plugin.model.display.slab_view import DisplayFilter

ARROWS = {"z axis": [2], "x axis": [0], "y axis": [1], "triad": [0, 1, 2], "none": []}
"""The template's axes to draw; 0 is x."""


@dataclass
class ViewOptions:
    """`events` has a signal for each field.

    Attributes
    ----------
    filtered : whether the canvas shows the tomogram through the display filter.
    slab, low_pass : Å; None stands for what suits the particle.
    arrows : one of `ARROWS`.
    surfaces : whether the 3D view draws the template at each pick.
    aligned : whether pictures of particles are in the template's frame.
    """

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor()

    filtered: bool = True
    slab: float | None = None
    low_pass: float | None = None
    arrows: str = "z axis"
    surfaces: bool = True
    aligned: bool = False

    def display_filter(self, diameter: float) -> DisplayFilter:
        """For a particle whose mask has this diameter, Å."""
        suiting = DisplayFilter.suiting(diameter)
        return DisplayFilter(
            suiting.slab if self.slab is None else self.slab,
            suiting.low_pass if self.low_pass is None else self.low_pass,
        )
