"""The user's layers as masks and membranes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io.volumes import on_grid_of, read_mask
from napari_ttm.plugin.layers import coordinates, masks, sources
from napari_ttm.plugin.model.inputs.choices import Area
from napari_ttm.plugin.model.inputs.match_inputs import MatchInputs
from napari_ttm.plugin.model.inputs.watched_file import watched
from napari_ttm.volume import Volume, name_of


class AreaLayers:
    """A role is "mask" or "membranes". The form holds the choice; this knows its layer.

    `tomogram` gives the tomogram's layer in Å, or raises InputError.
    """

    def __init__(self, viewer: Any, inputs: MatchInputs, tomogram: Callable[[], Image]) -> None:
        self._viewer, self._inputs, self._tomogram = viewer, inputs, tomogram
        self._areas: dict[tuple[Layer, str], Area] = {}

    @property
    def layers(self) -> list[Layer]:
        """All that have been chosen for a role in this tomogram."""
        return [layer for layer, _ in self._areas]

    def chosen(self, role: str) -> Layer | None:
        """None also where the choice is a session's own copy."""
        area = self._inputs.area(role)
        return next((layer for (layer, _), own in self._areas.items() if own is area), None)

    def choose(self, role: str, layer: Layer | None) -> None:
        """Membranes go to the selected template."""
        if layer is not None and (layer, role) not in self._areas:
            self._areas[layer, role] = Area(layer.name, partial(self._read, layer, role))
            for event in _changes_of(layer):
                event.connect(self._on_change)
        self._inputs.set_area(role, layer and self._areas[layer, role])

    def add(self, role: str, layer: Layer) -> None:
        """Put a layer in the viewer, and choose it."""
        self._viewer.add_layer(layer)
        self.choose(role, layer)

    def open(self, role: str, path: Path) -> None:
        """As `add`, for a file."""
        with blamed_on(role):
            tomogram = self._tomogram()
            grid = sources.volume_of(tomogram, "tomogram")
            volume = on_grid_of(grid.path, read_mask(path))
            if volume.shape != grid.shape:
                raise InputError(
                    f"{path.name} has shape {volume.shape} and the tomogram {grid.shape}; give "
                    "one on the tomogram's grid."
                )
        name, source = name_of(path), str(path.absolute())
        if np.dtype(volume.data.dtype).kind in "biu":
            labels, metadata = np.array(volume.data[:, :, :]), {sources.SOURCE: source}
            self.add(role, masks.labels_on(tomogram, labels, name=name, metadata=metadata))
        else:
            data, options, _ = sources.image_data(watched(volume), name, source)
            self.add(
                role, Image(data, **options | coordinates.placement(tomogram), visible=False)
            )

    def show_stored(self, role: str) -> None:
        """Make a layer of the session's own copy, to look at or paint on."""
        if area := self._inputs.area(role):
            self.add(
                role, masks.labels_on(self._tomogram(), area.read().data[:], name=area.name)
            )
            self._areas[self._viewer.layers[-1], role].packed = dict(area.packed)
            self._inputs.changed.emit()

    def catch_up(self) -> None:
        """Follow new names, and stop using the layers that the user has removed."""
        for (layer, role), area in list(self._areas.items()):
            area.name = layer.name
            if layer not in self._viewer.layers:
                self._forget(layer, role)
                self._inputs.drop_area(area)

    def hide(self) -> None:
        """Make way for the results."""
        for layer in self.layers:
            layer.visible = False

    def close(self) -> None:
        """Stop following them."""
        for layer, role in list(self._areas):
            self._forget(layer, role)

    def _forget(self, layer: Layer, role: str) -> None:
        del self._areas[layer, role]
        for event in _changes_of(layer) if layer not in self.layers else ():
            event.disconnect(self._on_change)

    def _read(self, layer: Layer, role: str) -> Volume:
        volume = (masks.mask_of if role == "mask" else masks.membranes_of)(
            layer, self._tomogram()
        )
        file = layer.metadata.get(sources.SOURCE) or layer.source.path
        return replace(volume, path=Path(file) if file else None)

    def _on_change(self, event: Any) -> None:
        for (layer, _), area in self._areas.items():
            if layer is event.source:
                layer.metadata.pop(sources.SOURCE, None)  # it is no longer what its file holds
                self._inputs.note_painting(area)


def _changes_of(layer: Layer) -> list[Any]:
    return [getattr(layer.events, name) for name in ("data", "paint") if name in layer.events]
