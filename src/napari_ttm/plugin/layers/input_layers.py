"""Which layer is the tomogram, and which others serve as inputs."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image
from psygnal import Signal

from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io.volumes import read_volume
from napari_ttm.plugin.layers import coordinates, loading, sources
from napari_ttm.plugin.layers.area_layers import AreaLayers
from napari_ttm.plugin.layers.template_layers import TemplateLayers
from napari_ttm.plugin.model.background import Delay
from napari_ttm.plugin.model.inputs.watched_file import files_of
from napari_ttm.plugin.model.messages import counted
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.volume import Volume

_USUAL_VOXEL = 10.0  # Å, for a layer whose own is unknown


class InputLayers:
    """The chosen tomogram and the current session's are always the same one.

    Choosing either changes the other, and hides the layers of the tomogram before.
    """

    changed = Signal()

    def __init__(self, viewer: Any, model: PickingModel) -> None:
        self._viewer, self._model = viewer, model
        self.tomogram: Image | None = None
        self.templates = TemplateLayers(viewer, model.inputs)
        self._is_guess, self._needs_framing = True, False
        self.areas = AreaLayers(viewer, model.inputs, self.in_angstroms)
        self._opened_for_sessions: list[Image] = []
        # A layer is not on the canvas until napari has finished inserting it.
        self._later = Delay(model.scheduler, 0, self.catch_up)
        events = viewer.layers.events
        self._events = events.inserted, events.removed, events.renamed, events.changed
        for event in self._events:
            event.connect(self._on_layers)
        model.sessions.changed.connect(self._follow_session)
        model.runner.started.connect(self._settle)
        model.opener.loaded_volumes = self._volumes
        self._on_layers()

    def close(self) -> None:
        """Stop following the viewer."""
        for event in self._events:
            event.disconnect(self._on_layers)
        self.areas.close()

    def chosen(self) -> Image | None:
        """The tomogram's layer, if it is still in the viewer."""
        return self.tomogram if self.tomogram in self._viewer.layers else None

    def choose(self, layer: Image | None) -> None:
        """Make a layer the tomogram."""
        self._is_guess, self._needs_framing = False, layer is not self.tomogram
        self._set_tomogram(layer)
        self._frame()
        self.changed.emit()

    def open(self, path: Path) -> None:
        """Put a file in the viewer, and choose it."""
        with blamed_on("tomogram"):
            data, options, _ = loading.read_volume_layer(str(path))[0]
        self.choose(self._viewer.add_layer(Image(data, **options)))

    def in_angstroms(self) -> Image:
        """The tomogram's layer, with its voxel size as its scale if that is known."""
        if self.tomogram is None or self._model.inputs.tomogram is None:
            raise InputError("Choose a tomogram first.", "tomogram")
        if voxel_size := self._model.inputs.voxel_size:
            coordinates.put_in_angstroms(self._viewer, self.tomogram, voxel_size)
        return self.tomogram

    def catch_up(self) -> None:
        """Follow what the user has added and removed, and guess what is not chosen."""
        self._later.cancel()
        layers, before = self._viewer.layers, self.tomogram
        self.areas.catch_up()
        helpers = self.areas.layers
        free = [layer for layer in layers if sources.is_input(layer) and layer not in helpers]
        tomogram = before if before in layers else None
        self._is_guess |= before is not None and tomogram is None
        if self._is_guess:
            tomogram = max(
                (layer for layer in free if not layer.metadata.get(sources.DRAWN)),
                key=lambda layer: (_likeness_to_a_tomogram(layer), layer is before),
                default=None,
            )
        in_use = [s.tomogram.data for s in self._model.sessions]
        others = [
            layer
            for layer in free
            if layer is not tomogram
            and not any(sources.finest(layer) is data for data in in_use)
        ]
        took, refused = self.templates.guess(others, tomogram)
        if refused:
            self._model.messages.warned.emit(str(refused))
        elif took:
            moved = counted(took, "template")
            self._model.messages.said.emit(f"Moved {moved} from the layers into the dock.")
        self._needs_framing |= bool(took) or tomogram is not before
        self._set_tomogram(tomogram)
        self._frame()
        self.changed.emit()
        if took and not layers.selection:  # new labels take the selected layer's shape
            layers.selection.active = layers[-1]

    def _on_layers(self) -> None:
        self._later.start()

    def _settle(self) -> None:
        self._is_guess = False

    def _frame(self) -> None:
        if self._needs_framing and self.tomogram is not None and self.tomogram.ndim == 3:
            coordinates.look_at(self._viewer, self.tomogram)
        self._needs_framing = False

    def _volumes(self) -> list[Volume]:
        volumes = []
        for layer in filter(sources.is_input, self._viewer.layers):
            with suppress(InputError):
                volumes.append(sources.volume_of(layer, "tomogram"))
        return volumes

    def _set_tomogram(self, layer: Image | None) -> None:
        before, self.tomogram = self.tomogram, layer
        if layer is not before:
            self.areas.hide()
            self.areas.close()
            if before is not None and layer is not None:
                before.visible = False
            if before is not None:
                before.metadata.pop(sources.CHOSEN, None)
            if layer is not None:
                layer.metadata[sources.CHOSEN] = True
                self._take_size_from_header(layer)
                for file in files_of(sources.finest(layer)):
                    file.found_overwritten.connect(self._on_overwritten, unique=True)
        inputs, sessions = self._model.inputs, self._model.sessions
        try:
            volume = layer and sources.volume_of(layer, "tomogram")
        except InputError as error:
            inputs.set_tomogram(error)
        else:
            inputs.set_tomogram(volume, layer.name if layer else "")
        own = sessions.of(inputs.tomogram)
        if sessions.current not in own and (own or sessions.current):
            sessions.select(own[0] if own else None)

    def _on_overwritten(self, error: InputError) -> None:
        if not self._model.scheduler.closed:
            self._model.messages.warned.emit(str(error))

    def _take_size_from_header(self, layer: Image) -> None:
        """napari's own reader drops the voxel size of a TIFF or an OME-Zarr."""
        if layer.source.path and layer.ndim == 3 and sources.voxel_size_of(layer) is None:
            with suppress(InputError):
                volume = read_volume(layer.source.path)
                if volume.voxel_size and volume.shape == tuple(layer.level_shapes[0]):
                    coordinates.put_in_angstroms(self._viewer, layer, volume.voxel_size)

    def _follow_session(self) -> None:
        sessions, layers = self._model.sessions, self._viewer.layers
        if (session := sessions.current) is not None:
            volume, self._is_guess = session.tomogram, False
            showing = (
                i for i in layers if sources.is_input(i) and sources.finest(i) is volume.data
            )
            if (layer := next(showing, None)) is None:
                name = volume.name or session.export_name
                data, options, _ = sources.image_data(volume, name, str(volume.path or ""))
                layer = Image(data, **options, visible=False)
                layers.append(layer)  # inserting it at once would upset napari's list
                layers.move(len(layers) - 1, 0)
                self._opened_for_sessions.append(layer)
            coordinates.put_in_angstroms(self._viewer, layer, session.template.voxel_size)
            if layer is not self.tomogram:
                before = self.chosen()
                self._needs_framing = (
                    not before or tuple(before.level_shapes[0]) != volume.shape
                )
                self._set_tomogram(layer)
        for layer in list(self._opened_for_sessions):
            if layer is not self.tomogram and not sessions.of(Volume(layer.data)):
                self._opened_for_sessions.remove(layer)
                if layer in layers:
                    layers.remove(layer)
        self._frame()
        self.changed.emit()


def _likeness_to_a_tomogram(layer: Image) -> tuple[bool, float, bool]:
    """A finely sampled template may have more voxels than the tomogram, but is smaller."""
    size = np.prod(layer.level_shapes[0] * (sources.voxel_size_of(layer) or _USUAL_VOXEL))
    return layer.ndim == 3, float(size), not TemplateLayers.is_named_so(layer)
