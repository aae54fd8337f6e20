"""TIFF stacks, with ImageJ's voxel size."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.volumes import raw

_ANGSTROMS = {"nm": 10.0, "micron": 1e4, "um": 1e4, "µm": 1e4, "\\u00b5m": 1e4}
_ANGSTROMS |= dict.fromkeys(("a", "å", "\\u00c5", "angstrom"), 1.0)


def read(path: Path) -> raw.Contents:
    """Memory-map an uncompressed stack, or else load it."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            series = file.series[0]
            if series.axes[-1] == "S" or "C" in series.axes:
                raise InputError(f"{path.name} has colour channels; choose a grey volume.")
            imagej = file.imagej_metadata or {}
            if imagej.get("images", 0) > np.prod(series.shape[:-2]):
                raise ValueError("slices are missing")
            if series.dataoffset is None:
                raw.check_loadable(path, series.nbytes)
                data: Any = series.asarray()
            else:
                dtype = np.dtype(file.byteorder + series.dtype.char)
                data = raw.native(raw.map_file(path, dtype, series.shape, series.dataoffset))
            unit = _ANGSTROMS.get(str(imagej.get("unit")).lower())
            if unit is None:
                return data, ()
            sizes = [unit / pixels for pixels in file.pages.first.resolution if pixels]
            return data, sizes + ([unit * imagej["spacing"]] if "spacing" in imagej else [])
    except InputError:
        raise
    except Exception as error:  # its codecs each raise their own kind
        raise InputError(
            f"{path.name} is not a whole, readable TIFF ({error}); copy it again, or "
            "save it uncompressed."
        ) from error


def write(path: Path, data: np.ndarray, voxel_size: float | None) -> None:
    """Write zyx float32 as an ImageJ stack."""
    import tifffile

    metadata: dict[str, Any] = {"axes": "ZYX"}
    if voxel_size:
        metadata |= {"unit": "nm", "spacing": voxel_size / 10}
    pixels = 10 / voxel_size if voxel_size else 1
    tifffile.imwrite(path, data, imagej=True, resolution=(pixels, pixels), metadata=metadata)
