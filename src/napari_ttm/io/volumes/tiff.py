"""TIFF stacks, with the voxel size of ImageJ or OME."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.volumes import raw
from napari_ttm.io.volumes.units import angstroms_in


def read(path: Path, check: raw.ShapeCheck) -> raw.Contents:
    """Memory-map an uncompressed stack, or else load it."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            series = file.series[0]
            # tifffile calls the slices of an ImageJ stack channels unless it is told otherwise.
            if series.axes[-1] == "S" or ("C" in series.axes and _is_colour(file, series)):
                raise InputError(f"{path.name} has colour channels; choose a grey volume.")
            imagej = file.imagej_metadata or {}
            if imagej.get("images", 0) > np.prod(series.shape[:-2]):
                raise ValueError("slices are missing")
            check(series.shape)
            if series.dataoffset is None:
                raw.check_loadable(path, series.nbytes)
                data: Any = series.asarray()
            else:
                dtype = np.dtype(file.byteorder + series.dtype.char)
                data = raw.native(raw.map_file(path, dtype, series.shape, series.dataoffset))
            return data, _ome_sizes(file) if file.is_ome else _imagej_sizes(file)
    except InputError:
        raise
    except Exception as error:  # its codecs each raise their own kind
        raise InputError(
            f"{path.name} is not a whole, readable TIFF ({error}); copy it again, or "
            "save it uncompressed."
        ) from error


def _is_colour(file: Any, series: Any) -> bool:
    """A picture has at most four channels, and a volume more slices than that."""
    mode = (file.imagej_metadata or {}).get("mode", "grayscale")
    return len(series.shape) > 3 or (series.shape[0] <= 4 and mode != "grayscale")


def _imagej_sizes(file: Any) -> list[float]:
    tags = file.imagej_metadata or {}
    unit = tags.get("unit")
    across = zip((unit, tags.get("yunit", unit)), file.pages.first.resolution, strict=True)
    sizes = [angstroms_in(own) / pixels for own, pixels in across if pixels]
    if "spacing" in tags:
        sizes.append(angstroms_in(tags.get("zunit", unit)) * tags["spacing"])
    return sizes


def _ome_sizes(file: Any) -> list[float]:
    pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
    values = {} if pixels is None else pixels.attrib
    return [
        float(values[key]) * angstroms_in(values.get(f"{key}Unit", "µm"))
        for key in (f"PhysicalSize{axis}" for axis in "XYZ")
        if key in values
    ]


def write(path: Path, data: np.ndarray, voxel_size: float | None) -> None:
    """Write zyx float32 as an ImageJ stack."""
    import tifffile

    metadata: dict[str, Any] = {"axes": "ZYX"}
    if voxel_size:
        metadata |= {"unit": "nm", "spacing": voxel_size / 10}
    pixels = 10 / voxel_size if voxel_size else 1
    tifffile.imwrite(path, data, imagej=True, resolution=(pixels, pixels), metadata=metadata)
