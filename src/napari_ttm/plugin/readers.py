"""napari's readers: volumes, templates, picks and sessions.

The manifest claims only the extensions that are ours alone. TIFF, OME-Zarr, CSV and plain
lists stay with napari's own reader, and the dock opens them too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import napari

from napari_ttm.io import session, template_file
from napari_ttm.io.atoms import is_model_path
from napari_ttm.io.picks import PICK_FORMATS, is_volume_rather_than_picks
from napari_ttm.io.volumes import is_volume_path
from napari_ttm.plugin.layers import loading, sources
from napari_ttm.plugin.layers.sources import LayerData
from napari_ttm.plugin.model.sessions.open_session import SAMPLE

_NO_LAYERS: list[Any] = [(None,)]


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """The reader for one file, by its name."""
    if not isinstance(path, str):
        return None
    file = Path(path)
    suffix = file.suffix.lower()
    if suffix == session.SUFFIX:
        return read_session
    if is_model_path(file) or suffix == template_file.SUFFIX:
        return loading.read_template_layer
    if is_volume_path(file):
        return lambda name: (
            loading.read_volume_layer if is_volume_rather_than_picks(name) else read_pick_layers
        )(name)
    if any(suffix in entry.suffixes for entry in PICK_FORMATS.values()):
        return read_pick_layers
    return None


def read_pick_layers(path: str) -> list[LayerData]:
    """Points and their z axes, placed on the tomogram in the viewer."""
    from napari_ttm.plugin.widgets.common import dialogs  # Qt

    layer = sources.likeliest_tomogram(napari.current_viewer())
    picks = dialogs.read_picks_asking(
        Path(path), layer and sources.volume_of(layer, "tomogram")
    )
    return _NO_LAYERS if picks is None else loading.pick_layers(picks, Path(path).stem, layer)


def read_session(path: str) -> list[LayerData]:
    """Ask napari for the dock, which opens the session and adds the layers itself."""
    window = (napari.current_viewer() or napari.Viewer()).window
    _, dock = window.add_plugin_dock_widget("napari-ttm", "Template matching")
    dock.model.opener.open([Path(path)])
    return _NO_LAYERS


def sample_data() -> list[LayerData]:
    """The demo's template and tomogram."""
    from napari_ttm.simulate import sample_scene

    scene = sample_scene()
    template = sources.image_data(scene.template, "sample template")
    template[1]["visible"] = False
    return [
        template,
        sources.image_data(replace(scene.tomogram, description=SAMPLE), "sample tomogram"),
    ]
