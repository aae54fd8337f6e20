"""OME-Zarr, as the cryoET Data Portal and copick store it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.volumes import raw

_ANGSTROMS = {"angstrom": 1.0, "nanometer": 10.0, "micrometer": 1e4}


def read(path: Path) -> raw.Contents:
    """The finest level of a .zarr folder, or the level that `path` names; lazily."""
    try:
        import zarr
    except ImportError:
        raise InputError(
            f"{path.name} needs the zarr package; install napari-ttm with its zarr extra."
        ) from None
    root = path if path.suffix.lower() == ".zarr" else path.parent
    try:
        store: Any = zarr.open(str(root), mode="r")
        if hasattr(store, "shape"):
            return _Chunks(store, path), ()
        attributes = dict(store.attrs)
        scales = attributes.get("ome", attributes)["multiscales"][0]
        level = next(d for d in scales["datasets"] if path == root or d["path"] == path.name)
        steps = np.ones(len(store[level["path"]].shape))
        for owner in (level, scales):
            for change in owner.get("coordinateTransformations", []):
                steps *= change.get("scale", 1)
        axes = scales.get("axes", [])
        if [axis["name"].lower() for axis in axes] not in ([], ["z", "y", "x"]):
            raise ValueError("its axes are not z, y, x")
        units = [_ANGSTROMS.get(axis.get("unit"), 0) for axis in axes]
        return _Chunks(store[level["path"]], path), (steps * units).tolist() if units else ()
    except (ValueError, LookupError, TypeError, StopIteration, OSError) as error:
        raise InputError(
            f"{path.name} is not a readable OME-Zarr volume ({error}); choose the folder "
            "that holds its multiscales."
        ) from error


class _Chunks(raw.Converted):
    """Damage in a chunk shows only when it is read."""

    def __init__(self, array: Any, path: Path) -> None:
        super().__init__(array, np.asarray)
        self._path = path

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return super().__getitem__(index)
        except (RuntimeError, ValueError, OSError) as error:
            raise InputError(
                f"{self._path.name} has a damaged chunk ({error}); copy it again."
            ) from error
