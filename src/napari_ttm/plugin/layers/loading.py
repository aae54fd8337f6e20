"""Files as the data of layers."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from napari.layers import Image

from napari_ttm.io.templates import read_template
from napari_ttm.io.volumes import read_volume
from napari_ttm.picks import Picks
from napari_ttm.plugin.layers import sources, styles
from napari_ttm.plugin.layers.coordinates import placement
from napari_ttm.plugin.layers.sources import LayerData
from napari_ttm.plugin.model.display import geometry
from napari_ttm.plugin.model.inputs.watched_file import watched
from napari_ttm.settings import Settings
from napari_ttm.volume import Volume, name_of

_PICTURE_VOXEL = 8.0  # Å; a model is drawn again for the tomogram
_POINT_SIZE = 200.0  # Å


def read_volume_layer(path: str) -> list[LayerData]:
    """A lazy image in Å."""
    volume = watched(read_volume(path))
    return [sources.image_data(volume, volume.name, str(Path(path).absolute()))]


def read_template_layer(path: str) -> list[LayerData]:
    """A picture of an atomic model or a tensorial template."""
    source = str(Path(path).absolute())
    template = read_template(source, _PICTURE_VOXEL, Settings())
    if not isinstance(template, Volume):
        template = Volume(template.density, template.voxel_size)
    return [sources.image_data(template, name_of(Path(path)), source, drawn=source)]


def pick_layers(picks: Picks, name: str, layer: Image | None) -> list[LayerData]:
    """Points and their z axes, on the grid of a tomogram's layer if there is one."""
    tomogram = layer and sources.volume_of(layer, "tomogram")
    size = _POINT_SIZE / (picks.voxel_size or 10)
    place: dict[str, Any] = {}
    if layer and tomogram and tomogram.voxel_size:
        place = placement(layer)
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
        **styles.RINGS,
        "border_color": "orange",
    }
    layers: list[LayerData] = [(picks.positions[:, ::-1], options | place, "points")]
    if picks.oriented:
        style = {"name": f"axes · {name}", "edge_color": "orange", "vector_style": "arrow"}
        layers.insert(
            0, (geometry.axis_vectors(picks, [2], size / 2), style | place, "vectors")
        )
    return layers
