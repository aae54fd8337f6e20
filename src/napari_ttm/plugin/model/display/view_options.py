"""How the user wants things drawn; it holds from one tomogram to the next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from psygnal import SignalGroupDescriptor

from napari_ttm.plugin.model.display.slab_view import DisplayFilter

ARROWS = {"all three axes": [0, 1, 2], "the z axis": [2], "no axes": []}
"""The template's axes to draw; 0 is x."""


@dataclass
class ViewOptions:
    """`events` has a signal for each field.

    Attributes
    ----------
    filtered : whether the canvas shows the tomogram through the display filter.
    own_filter : the user's; None stands for what suits the particle.
    map_shown, map_level : see `HeatMap.limits` for the level.
    colour_by : one of `colours.COLOUR_BY`.
    arrows : one of `ARROWS`.
    surfaces : whether the 3D view draws the template at each pick.
    aligned : whether pictures of particles are in the template's frame.
    linked : whether the window with the xy, xz and yz views is open.
    """

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor()

    filtered: bool = True
    own_filter: DisplayFilter | None = None
    map_shown: bool = True
    map_level: float | None = None
    colour_by: str = "kind"
    arrows: str = "all three axes"
    surfaces: bool = True
    aligned: bool = False
    linked: bool = False

    def toggle(self, name: str) -> None:
        """Switch an option on or off."""
        setattr(self, name, not getattr(self, name))
