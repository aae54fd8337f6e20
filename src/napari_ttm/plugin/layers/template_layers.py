"""Take templates out of the layer list, and into the dock.

A template has a grid of its own. As a layer, even a hidden one, it would set the step and
range of the sliders, and the shape of new labels.
"""

from __future__ import annotations

from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Image

from napari_ttm.errors import InputError
from napari_ttm.plugin.layers import sources
from napari_ttm.plugin.model.inputs.choices import TemplateChoice
from napari_ttm.plugin.model.inputs.match_inputs import MatchInputs

_LARGEST = 640  # voxels a side
_WIDEST = 1600.0  # Å; a larger box is a small tomogram
_LEAST_CUBIC = 1.5  # longest side over shortest; tomograms are flatter


class TemplateLayers:
    """A layer that was taken goes back when its template is removed, or the dock closes."""

    def __init__(self, viewer: Any, inputs: MatchInputs) -> None:
        self._viewer, self._inputs = viewer, inputs
        self._taken: dict[TemplateChoice, Image] = {}
        self._given_back: WeakSet[Image] = WeakSet()

    @staticmethod
    def is_named_so(layer: Image) -> bool:
        """Whether its name says that it is a template."""
        return "template" in layer.name.lower()

    def take(self, layer: Image) -> None:
        """Make a layer a template."""
        source = layer.metadata.get(sources.DRAWN) or sources.volume_of(layer, "template")
        name = layer.metadata.get(sources.SOURCE) or layer.source.path or layer.name
        self._taken[self._inputs.add_template(source, name)] = layer
        self._viewer.layers.remove(layer)

    def guess(
        self, layers: list[Image], tomogram: Image | None
    ) -> tuple[int, InputError | None]:
        """Take the layers that look like templates. Return how many, and why one was not."""
        taken, refused = 0, None
        for layer in layers if tomogram else ():
            if layer not in self._given_back and self._looks_like_one(layer, tomogram):
                try:
                    self.take(layer)
                    taken += 1
                except InputError as error:
                    self._given_back.add(layer)
                    layer.visible, refused = False, error
        return taken, refused

    def remove(self, choice: TemplateChoice) -> None:
        """Leave a template out of the match. A file can be opened again; an array cannot."""
        self._inputs.remove_template(choice)
        layer = self._taken.pop(choice, None)
        if layer and not (layer.metadata.get(sources.SOURCE) or layer.source.path):
            self._give_back(layer)

    def give_all_back(self) -> None:
        """For the next dock to find."""
        while self._taken:
            self._give_back(self._taken.popitem()[1])

    def _give_back(self, layer: Image) -> None:
        self._given_back.add(layer)
        layer.visible = False
        self._viewer.layers.insert(0, layer)

    def _looks_like_one(self, layer: Image, tomogram: Image) -> bool:
        if layer.ndim != 3 or tomogram.ndim != 3:
            return False
        shape = np.array(layer.level_shapes[0])
        is_box = shape.max() <= min(_LARGEST, _LEAST_CUBIC * shape.min())
        is_other = tuple(shape) != tuple(tomogram.level_shapes[0])
        size = sources.voxel_size_of(layer)
        is_box &= not size or size * shape.max() <= _WIDEST
        is_drawn = bool(layer.metadata.get(sources.DRAWN))
        return is_drawn or self.is_named_so(layer) or (is_box and is_other)
