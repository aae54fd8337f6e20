"""Which layers are the tomogram, its mask and its membranes."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from psygnal import Signal

from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io.volumes import on_grid_of, read_mask, read_volume
from napari_ttm.plugin.layers import coordinates, loading, masks, sources
from napari_ttm.plugin.layers.template_layers import TemplateLayers
from napari_ttm.plugin.model.background import Delay
from napari_ttm.plugin.model.picking_model import PickingModel
from napari_ttm.volume import Volume, name_of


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
        self._helpers: dict[tuple[Layer | None, str], Layer | None] = {}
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

    def chosen(self, role: str) -> Layer | None:
        """The "tomogram" layer, or its "mask" or "membranes"."""
        layer = (
            self.tomogram if role == "tomogram" else self._helpers.get((self.tomogram, role))
        )
        return layer if layer in self._viewer.layers else None

    def files(self) -> dict[str, str]:
        """The file of the "mask" and of the "membranes" in use; "" for one that has none."""
        layers = {role: self.chosen(role) for role in ("mask", "membranes")}
        return {
            role: layer.metadata.get(sources.SOURCE) or layer.source.path or ""
            for role, layer in layers.items()
            if layer is not None
        }

    def choose(self, role: str, layer: Layer | None) -> None:
        """See `chosen`."""
        if role == "tomogram":
            self._is_guess, self._needs_framing = False, layer is not self.tomogram
            self._set_tomogram(layer)
            self._frame()
        else:
            self._helpers[self.tomogram, role] = layer
        self.changed.emit()

    def add(self, role: str, layer: Layer) -> None:
        """Put a layer in the viewer, and choose it."""
        self._viewer.add_layer(layer)
        self.choose(role, layer)

    def open(self, role: str, path: Path) -> None:
        """As `add`, for a file."""
        with blamed_on(role):
            if role == "tomogram":
                data, options, _ = loading.read_volume_layer(str(path))[0]
                self.add(role, Image(data, **options))
                return
            tomogram = self.in_angstroms()
            volume = on_grid_of(sources.volume_of(tomogram, "tomogram").path, read_mask(path))
            if volume.shape != (shape := sources.volume_of(tomogram, "tomogram").shape):
                raise InputError(
                    f"{path.name} has shape {volume.shape} and the tomogram {shape}; give "
                    "one on the tomogram's grid."
                )
        name, metadata = name_of(path), {sources.SOURCE: str(path.absolute())}
        if np.dtype(volume.data.dtype).kind in "biu" and np.dtype(volume.data.dtype).isnative:
            self.add(role, masks.labels_on(tomogram, volume.data, name=name, metadata=metadata))
        else:
            _, options, _ = sources.image_data(volume, name, metadata[sources.SOURCE])
            options |= coordinates.placement(tomogram)
            self.add(role, Image(volume.data, **options, visible=False))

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
        helpers = list(self._helpers.values())
        free = [layer for layer in layers if sources.is_input(layer) and layer not in helpers]
        tomogram = before if before in layers else None
        self._is_guess |= before is not None and tomogram is None
        if self._is_guess:
            tomogram = max(
                (layer for layer in free if not layer.metadata.get(sources.DRAWN)),
                key=lambda layer: (_likeness_to_a_tomogram(layer), layer is before),
                default=None,
            )
        took = self.templates.guess(
            [layer for layer in free if layer is not tomogram], tomogram
        )
        if took:
            self._model.messages.said.emit(
                "The template has moved from the layers into the dock."
            )
        self._needs_framing |= took or tomogram is not before
        self._set_tomogram(tomogram)
        self._frame()
        self.changed.emit()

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
            for (owner, _), helper in self._helpers.items():
                if helper is not None and owner in (before, layer):
                    helper.visible = owner is layer and not isinstance(helper, Image)
            if before is not None and layer is not None:
                before.visible = False
            if before is not None:
                before.metadata.pop(sources.CHOSEN, None)
            if layer is not None:
                layer.metadata[sources.CHOSEN] = True
                self._take_size_from_header(layer)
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
                before = self._model.inputs.tomogram
                self._needs_framing = before is None or before.shape != volume.shape
                self._set_tomogram(layer)
        for layer in list(self._opened_for_sessions):
            if layer is not self.tomogram and not sessions.of(Volume(layer.data)):
                self._opened_for_sessions.remove(layer)
                if layer in layers:
                    layers.remove(layer)
        self._frame()
        self.changed.emit()


def _likeness_to_a_tomogram(layer: Image) -> tuple[bool, int, bool]:
    size = int(np.prod(layer.level_shapes[0]))
    return layer.ndim == 3, size, not TemplateLayers.is_named_so(layer)
