"""Volumes from napari's layers, and layers from volumes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pint
from napari.layers import Image, Layer

from napari_ttm.errors import InputError, blamed_on
from napari_ttm.volume import Volume

ANGSTROMS = ("angstrom",) * 3
SOURCE = "ttm_source"
"""Key, in a layer's metadata, of the file or shape that it shows."""
DRAWN = "ttm_drawn"
"""The template itself, where the layer only pictures it: the path of a model or .ttm."""
RESULT = "ttm_result"
"""Set on the layers that the plugin draws."""
CHOSEN = "ttm_chosen"
"""Set on the layer that is the dock's tomogram."""
TOMOGRAM = "ttm_tomogram"
"""The shape and name of the tomogram that points belong to."""
DESCRIPTION = "ttm_description"
"""That of the volume."""

LayerData = tuple[Any, dict[str, Any], str]


def image_data(volume: Volume, name: str, source: str = "", drawn: object = None) -> LayerData:
    """An image layer in Å, with contrast from its middle slice so that it opens at once."""
    middle = np.asarray(volume.data[volume.shape[0] // 2], dtype=np.float32)
    middle = middle[np.isfinite(middle)]
    options: dict[str, Any] = {
        "name": name,
        "metadata": {SOURCE: source, DRAWN: drawn, DESCRIPTION: volume.description},
        "projection_mode": "none",
        "rgb": False,
        "axis_labels": ("z", "y", "x"),
    }
    low, high = np.percentile(middle, [0.3, 99.7]) if middle.size else (0, 0)
    if low < high:
        options["contrast_limits"] = (float(low), float(high))
    if volume.voxel_size:
        options |= {"scale": (volume.voxel_size,) * 3, "units": ANGSTROMS}
    return volume.data, options, "image"


def is_input(layer: Layer) -> bool:
    """Whether a layer may be offered as a tomogram or template."""
    return isinstance(layer, Image) and RESULT not in layer.metadata


def likeliest_tomogram(viewer: Any) -> Image | None:
    """The layer that the dock has chosen, or else the largest volume."""
    layers = getattr(viewer, "__wrapped__", viewer).layers if viewer else []
    volumes = [layer for layer in layers if is_input(layer) and layer.ndim == 3]
    return max(
        volumes,
        key=lambda layer: (CHOSEN in layer.metadata, np.prod(layer.level_shapes[0])),
        default=None,
    )


def voxel_size_of(layer: Layer) -> float | None:
    """Å, from the layer's scale."""
    return angstroms(layer.scale, layer.units)


def angstroms(scales: Sequence[float], units: Sequence[Any]) -> float | None:
    """The edge of a cubic voxel. A scale without a unit is Å, unless it is 1."""
    sizes = []
    for scale, unit in zip(scales, units, strict=True):
        length = pint.get_application_registry().Quantity(1, str(unit))
        if length.check("[length]"):
            sizes.append(abs(scale) * length.to("angstrom").magnitude)
        elif scale != 1:
            sizes.append(abs(scale))
    if len(sizes) != 3 or max(sizes) > 1.01 * min(sizes):
        return None
    return float(f"{np.median(sizes):.6g}")


def volume_of(layer: Image, field: str) -> Volume:
    """The finest level of a grey 3D layer; errors get this `field`."""
    if layer.rgb:
        raise InputError(f"{layer.name} is a colour image; choose a grey 3D volume.", field)
    if layer.ndim != 3:
        raise InputError(f"{layer.name} is {layer.ndim}D; choose a 3D volume.", field)
    source = layer.metadata.get(SOURCE) or layer.source.path
    with blamed_on(field):
        return Volume(
            finest(layer),
            voxel_size_of(layer),
            Path(source) if source else None,
            layer.metadata.get(DESCRIPTION, ""),
        )


def finest(layer: Any) -> Any:
    """An image's data at full resolution."""
    return layer.data[0] if layer.multiscale else layer.data
