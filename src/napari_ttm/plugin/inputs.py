"""What the user has chosen to match, and the template that is prepared from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_ttm.descriptions import TEMPLATE
from napari_ttm.errors import InputError, blamed_on
from napari_ttm.io.templates import load_template
from napari_ttm.plugin import readers, sources
from napari_ttm.plugin.background import Background
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_LARGEST_TEMPLATE = 320  # voxels a side, when guessing which layer is which


@dataclass(frozen=True)
class Choice:
    """Inputs that are complete, detached from their layers for a worker thread."""

    tomogram: Volume
    voxel_size: float
    template: Volume | TensorialTemplate | str
    template_name: str
    settings: Settings

    def build(self) -> TensorialTemplate:
        """The template for this tomogram."""
        return load_template(self.template, self.voxel_size, self.settings)


class Inputs:
    """`built` is the prepared template once it is ready, and `error` why it is not."""

    changed = Signal()
    prepared = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.tomogram: Image | None = None
        self.template: Image | None = None
        self.mask: Layer | None = None
        self.settings = Settings()
        self.built: TensorialTemplate | None = None
        self.error: InputError | None = None
        self._chosen_by_user: set[str] = set()
        self._built_from: object = None
        self._builder = Background(self._failed)
        self._events = (
            viewer.layers.events.inserted,
            viewer.layers.events.removed,
            viewer.layers.events.renamed,
        )
        for event in self._events:
            event.connect(self._on_layers)
        # A layer is not on the canvas until napari has finished inserting it.
        self._framing = QTimer(singleShot=True)
        self._framing.timeout.connect(self._frame)
        self._on_layers()
        self._framing.stop()  # the view that the dock opens on is the user's

    def _frame(self) -> None:
        if self.tomogram is not None and self.tomogram.ndim == 3:
            if self.template is not None and self.template is not self.tomogram:
                self.template.visible = False
            sources.look_at(self._viewer, self.tomogram)

    def close(self) -> None:
        """Stop following the viewer."""
        self._builder.cancel()
        self._framing.stop()
        for event in self._events:
            event.disconnect(self._on_layers)

    def choose(self, role: str, layer: Layer | None) -> None:
        """Set the "tomogram", "template" or "mask" layer."""
        self._chosen_by_user.add(role)
        self._assign(role, layer)
        self._on_layers()

    def _assign(self, role: str, layer: Layer | None) -> None:
        # A voxel size that was typed for one file must not pass to the next.
        if getattr(self, role) not in (None, layer) and role != "mask":
            field = "voxel_size" if role == "tomogram" else "template_voxel_size"
            self.settings = replace(self.settings, **{field: None})  # type: ignore[arg-type]
        if layer not in (None, getattr(self, role)) and role != "mask":
            self._framing.start(0)
        setattr(self, role, layer)

    def open(self, role: str, source: str) -> None:
        """Add a file, or a shape such as sphere:200, as a layer, and choose it."""
        with blamed_on(role):
            read: Callable[[str], list[sources.LayerData]]
            read = (
                readers.read_template_layer if role == "template" else readers.read_volume_layer
            )
            data, options, _ = read(source)[0]
        self.choose(role, self._viewer.add_image(data, **options, visible=role == "tomogram"))

    def set_settings(self, settings: Settings) -> None:
        """Take new settings."""
        self.settings = settings
        self._update()

    def choice(self) -> Choice:
        """The inputs, or an InputError that says what is lacking."""
        if self.tomogram is None:
            raise InputError("Choose a tomogram, or drop one on the viewer.", "start")
        tomogram = sources.volume_of(self.tomogram, "tomogram")
        voxel_size = self.settings.voxel_size or tomogram.voxel_size
        if voxel_size is None:
            raise InputError(
                "The tomogram's voxel size is unknown; enter it in Å.", "voxel_size"
            )
        if self.template is None:
            raise InputError("Choose a template, or drop one on the viewer.", "start")
        if self.template is self.tomogram:
            raise InputError("This is the tomogram; choose the template's layer.", "template")
        source = self.template.metadata.get(sources.SOURCE) or self.template.source.path
        template = self.template.metadata.get(sources.DRAWN) or sources.volume_of(
            self.template, "template"
        )
        tomogram = replace(tomogram, voxel_size=voxel_size)
        return Choice(
            tomogram, voxel_size, template, source or self.template.name, self.settings
        )

    def _on_layers(self) -> None:
        """Follow removals, and guess the roles that the user has not set."""
        for role in ("tomogram", "template", "mask"):
            if getattr(self, role) not in (None, *self._viewer.layers):
                self._assign(role, None)
                self._chosen_by_user.discard(role)
        settled = [getattr(self, role) for role in self._chosen_by_user]
        free = [
            layer
            for layer in self._viewer.layers
            if sources.is_input(layer) and layer not in settled
        ]
        free.sort(key=lambda layer: (layer.ndim == 3, np.prod(layer.level_shapes[0])))
        if "tomogram" not in self._chosen_by_user:
            volumes = [layer for layer in free if not layer.metadata.get(sources.DRAWN)]
            self._assign("tomogram", volumes[-1] if volumes else None)
        if "template" not in self._chosen_by_user:
            small = [
                layer
                for layer in free
                if layer is not self.tomogram
                and layer.ndim == 3
                and max(layer.level_shapes[0]) <= _LARGEST_TEMPLATE
            ]
            self._assign("template", small[0] if small else None)
        self._update()

    def keep_choices(self) -> None:
        """From now on, a new layer does not displace the chosen ones."""
        self._chosen_by_user |= {"tomogram", "template"}

    def _update(self) -> None:
        try:
            choice = self.choice()
        except InputError as error:
            self._builder.cancel()
            self.built, self.error, self._built_from = None, error, None
        else:
            recipe = [
                id(self.template),
                id(self.tomogram),
                choice.voxel_size,
                *(getattr(self.settings, name) for name in TEMPLATE),
            ]
            if recipe != self._built_from:
                self.built, self.error, self._built_from = None, None, recipe
                self._builder.start(lambda _: choice.build(), self._take)
        self.changed.emit()
        self.prepared.emit()

    def _take(self, built: TensorialTemplate) -> None:
        self.built = built
        self.prepared.emit()

    def _failed(self, error: InputError) -> None:
        error.field = error.field or "template"
        self.error = error
        self.prepared.emit()


def short_name(name: str) -> str:
    """A template's file name without its folder and extensions."""
    return Path(name).name.split(".")[0] or name
