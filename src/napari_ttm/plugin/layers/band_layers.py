"""The search band about the chosen membranes, and the way that the template will stand."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from napari.layers import Vectors

from napari_ttm import descriptions
from napari_ttm.plugin.layers import masks, sources, styles
from napari_ttm.plugin.layers.coordinates import placement, show_nearby
from napari_ttm.plugin.layers.input_layers import InputLayers
from napari_ttm.plugin.layers.workarounds import thin_out_thumbnail
from napari_ttm.plugin.model.background import Delay, Task
from napari_ttm.plugin.model.inputs.membrane_band import MembraneBand, membrane_band
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.settings import Settings


class BandLayers:
    """They follow the inputs and the user's painting, and make way when a match starts."""

    def __init__(self, viewer: Any, model: PickingModel, inputs: InputLayers) -> None:
        self._viewer, self._model, self._inputs = viewer, model, inputs
        self.layers: list[Any] = []
        self._recipe: object = None
        self._finder = Task(model.scheduler, model.messages.failed.emit)
        self._soon = Delay(model.scheduler, 0.1, model.guarded(self._update))
        inputs.changed.connect(self._soon.start)
        model.inputs.changed.connect(self._soon.start)
        model.runner.started.connect(self._make_way)

    def remove(self) -> None:
        """Take them out of the viewer."""
        self._finder.cancel()
        while self.layers:
            if (layer := self.layers.pop()) in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def _make_way(self) -> None:
        self._soon.cancel()
        self._recipe = self._current_recipe()
        self.remove()

    def _current_recipe(self) -> tuple[Any, ...] | None:
        inputs, choice = self._model.inputs, self._model.inputs.selected
        is_to_run = inputs.is_edited or self._model.sessions.current is None
        if not (is_to_run and choice and choice.surface and choice.membranes and choice.built):
            return None
        own = {
            name: getattr(inputs.settings_of(choice), name) for name in descriptions.MEMBRANES
        }
        return choice.membranes, choice.membranes.strokes, choice.built.radius, Settings(**own)

    def _update(self) -> None:
        recipe = self._current_recipe()
        if recipe == self._recipe:
            return
        self._recipe = recipe
        self.remove()
        if recipe is not None:
            area, _, radius, settings = recipe
            membranes = replace(area.read(), voxel_size=self._model.inputs.voxel_size)
            show_nearby(self._viewer, self._inputs.in_angstroms(), radius)
            self._finder.start(lambda _: membrane_band(membranes, radius, settings), self._show)

    def _show(self, band: MembraneBand) -> None:
        tomogram, layers = self._inputs.in_angstroms(), self._viewer.layers
        labels = masks.labels_on(
            tomogram,
            band.labels,
            band.binning,
            name="search band",
            metadata={sources.RESULT: "band"},
        )
        labels.colormap, labels.opacity = {None: "transparent", 1: styles.BAND}, 0.4
        arrows = Vectors(
            band.arrows,
            name="template's z axis",
            metadata={sources.RESULT: "band"},
            edge_color=styles.BAND,
            edge_width=1.5,
            **styles.ARROWS,
            **placement(tomogram),
        )
        thin_out_thumbnail(arrows)
        self.layers, selected = [labels, arrows], layers.selection.active
        layers.extend(self.layers)
        layers.selection.active = selected
