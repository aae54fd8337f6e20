"""A layer that the plugin draws. It is updated in place, so its look outlives its data."""

from __future__ import annotations

from typing import Any

import numpy as np
from napari.layers import Image, Layer, Points, Vectors

from napari_ttm.plugin.layers import sources
from napari_ttm.plugin.layers.coordinates import placement


class DrawnLayer:
    """If the user removes it, it stays away until `allow_back`."""

    def __init__(
        self, viewer: Any, role: str, kind: type[Layer], style: dict[str, Any]
    ) -> None:
        self._viewer, self._role, self._kind, self._style = viewer, role, kind, style
        self._made: Any = None
        self._name = ""

    @property
    def layer(self) -> Any:
        """The layer, or None if it is not in the viewer."""
        return self._made if self._made in self._viewer.layers else None

    @property
    def dismissed(self) -> bool:
        """Whether the user has removed it."""
        return self._made is not None and self.layer is None

    def on(
        self, tomogram: Image, name: str, data: Any, at: int | None = None, **options: Any
    ) -> Any:
        """The layer, named and on the tomogram's grid, or None if it was dismissed.

        `data`, its index `at` and `options` serve only to make it.
        """
        layers = self._viewer.layers
        if self._made is None:
            self._made = self._kind(
                data,
                name=name,
                metadata={sources.RESULT: self._role},
                **placement(tomogram),
                **self._style | options,
            )
            selected = layers.selection.active
            layers.insert(len(layers) if at is None else at, self._made)
            layers.selection.active = selected or self._made
        elif self.layer is not None:
            if name != self._name:
                self._made.name = name
            for key, value in placement(tomogram).items():
                if not np.array_equal(placement(self._made)[key], value):
                    setattr(self._made, key, value)
        self._name = name
        return self.layer

    def allow_back(self) -> None:
        """Let the next `on` make it again, if it was dismissed."""
        self._made = self.layer

    def remove(self) -> None:
        """Take it out of the viewer."""
        layer, self._made = self.layer, None
        if layer is not None:
            self._viewer.layers.remove(layer)


def set_data(layer: Points | Vectors, data: np.ndarray) -> None:
    """Replace a layer's points or vectors, also while it is hidden."""
    if np.array_equal(layer.data, data):  # napari would measure and slice every layer
        return
    layer.data = data
    if not layer.visible:  # napari would go on to colour the old data's slice
        layer.set_view_slice()
