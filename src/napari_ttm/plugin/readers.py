"""napari's readers: volumes, templates, picks and sessions."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari

from napari_ttm.io import template_file
from napari_ttm.io.atoms import is_model_path
from napari_ttm.io.picks import PICK_FORMATS, is_volume_rather_than_picks
from napari_ttm.io.templates import is_shape, read_template
from napari_ttm.io.volumes import is_volume_path, read_volume
from napari_ttm.plugin import geometry, sources
from napari_ttm.plugin.sources import LayerData
from napari_ttm.settings import Settings
from napari_ttm.volume import Volume, name_of

_PICTURE_VOXEL = 8.0  # Å; models and shapes are drawn again for the tomogram
_POINT_SIZE = 200.0  # Å
_NO_LAYERS: list[Any] = [(None,)]


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """The reader for one file, by its name."""
    if not isinstance(path, str):
        return None
    file = Path(path)
    suffix = file.suffix.lower()
    if suffix == ".ttms":
        return read_session
    if is_model_path(file) or suffix == template_file.SUFFIX:
        return read_template_layer
    if is_volume_path(file):
        return lambda name: (
            read_volume_layer if is_volume_rather_than_picks(name) else read_pick_layers
        )(name)
    if any(suffix in entry.suffixes for entry in PICK_FORMATS.values()):
        return read_pick_layers
    return None


def read_volume_layer(path: str) -> list[LayerData]:
    """A lazy image in Å."""
    volume = read_volume(path)
    return [sources.image_data(volume, volume.name, str(Path(path).absolute()))]


def read_template_layer(source: str) -> list[LayerData]:
    """An image of anything that `load_template` takes."""
    if is_volume_path(source):
        return read_volume_layer(source)
    name = source if is_shape(source) else name_of(Path(source))
    source = source if is_shape(source) else str(Path(source).absolute())
    template = read_template(source, _PICTURE_VOXEL, Settings())
    if not isinstance(template, Volume):
        template = Volume(template.density, template.voxel_size)
    return [sources.image_data(template, name, source, drawn=source)]


def read_pick_layers(path: str) -> list[LayerData]:
    """Points and their z axes, placed on the largest volume in the viewer."""
    from napari_ttm.plugin import questions  # Qt

    layer = sources.largest_volume(napari.current_viewer())
    tomogram = layer and sources.volume_of(layer, "tomogram")
    picks = questions.read_picks_asking(Path(path), tomogram)
    if picks is None:
        return _NO_LAYERS
    name, size = Path(path).stem, _POINT_SIZE / (picks.voxel_size or 10)
    place: dict[str, Any] = {}
    if layer and tomogram and tomogram.voxel_size:
        place = sources.placement(layer)
    elif picks.voxel_size and not layer:
        place = {"scale": (picks.voxel_size,) * 3, "units": sources.ANGSTROMS}
    options = {
        "name": name,
        "features": geometry.pose_features(picks),
        "metadata": {
            sources.TOMOGRAM: (
                picks.tomogram_shape,
                picks.tomogram_name or (tomogram.name if tomogram else ""),
            )
        },
        "size": size,
        "face_color": "transparent",
        "border_color": "orange",
    }
    layers: list[LayerData] = [(picks.positions[:, ::-1], options | place, "points")]
    if picks.oriented:
        style = {"name": f"axes · {name}", "edge_color": "orange", "vector_style": "arrow"}
        layers.insert(
            0, (geometry.axis_vectors(picks, [2], 0.6 * size), style | place, "vectors")
        )
    return layers


def read_session(path: str) -> list[LayerData]:
    """Open the dock on a session; it adds the layers itself."""
    from napari_ttm.plugin.demo import open_dock  # Qt

    open_dock(napari.current_viewer() or napari.Viewer()).keeper.open(Path(path).absolute())
    return _NO_LAYERS


def sample_data() -> list[LayerData]:
    """The demo's template and tomogram."""
    from napari_ttm.simulate import sample_scene

    scene = sample_scene()
    template = sources.image_data(scene.template, "sample template")
    template[1]["visible"] = False
    return [template, sources.image_data(scene.tomogram, "sample tomogram")]
