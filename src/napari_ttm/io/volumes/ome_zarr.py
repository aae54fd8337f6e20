"""OME-Zarr, from NGFF 0.1 on, as the cryoET Data Portal and copick store it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.errors import InputError
from napari_ttm.io.volumes import raw
from napari_ttm.io.volumes.units import angstroms_in
from napari_ttm.volume import zarr_root


def read(path: Path) -> raw.Contents:
    """The finest level of a .zarr folder, or the level that `path` names; lazily."""
    try:
        import zarr
    except ImportError:
        raise InputError(
            f"{path.name} needs the zarr package; install napari-ttm with its zarr extra."
        ) from None
    root = zarr_root(path) or path
    try:
        store: Any = zarr.open(str(root), mode="r")
        if hasattr(store, "shape"):
            return _Chunks(store, path, _axis_names([], store.shape)), ()
        return _level(store, "/".join(path.relative_to(root).parts), path)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OSError) as error:
        raise InputError(
            f"{path.name} is not a readable OME-Zarr volume ({error}); choose the folder "
            "that holds its multiscales."
        ) from error


def _level(group: Any, wanted: str, path: Path) -> raw.Contents:
    attributes = dict(group.attrs)
    pyramids = attributes.get("ome", attributes).get("multiscales")
    if not pyramids:  # the image is further in, as bioformats2raw has it
        first, _, rest = (wanted or "0").partition("/")
        inner = group[first]
        if hasattr(inner, "shape"):
            return _Chunks(inner, path, _axis_names([], inner.shape)), ()
        return _level(inner, rest, path)
    scales = pyramids[0]
    levels = {level["path"]: level for level in scales["datasets"]}
    if wanted and wanted not in levels:
        raise InputError(f"{path} is no level; choose one of {', '.join(levels)}.")
    level = levels[wanted or next(iter(levels))]
    array = group[level["path"]]
    axes = [{"name": a} if isinstance(a, str) else a for a in scales.get("axes", [])]
    names = _axis_names([axis["name"].lower() for axis in axes], array.shape)
    factors = [
        change["scale"]
        for owner in (level, scales)
        for change in owner.get("coordinateTransformations", [])
        if "scale" in change
    ]
    sizes = []
    if axes and factors:
        steps = np.prod(factors, axis=0) * [angstroms_in(axis.get("unit")) for axis in axes]
        sizes = [float(steps[names.index(name)]) for name in "xyz"]
    return _Chunks(array, path, names), sizes


def _axis_names(given: list[str], shape: tuple[int, ...]) -> list[str]:
    names = given or list("tczyx")[-len(shape) :]
    if len(names) != len(shape) or not set("zyx") <= set(names):
        raise ValueError("its axes do not include z, y and x")
    return names


class _Chunks(raw.Converted):
    """A zyx view of an array with other axes. Damage in a chunk shows only when it is read."""

    def __init__(self, array: Any, path: Path, names: list[str]) -> None:
        super().__init__(array, np.asarray)
        sizes = dict(zip(names, array.shape, strict=True))
        if any(size > 1 for name, size in sizes.items() if name not in ("z", "y", "x")):
            raise InputError(f"{path.name} has several channels or times; save one alone.")
        self._path, self._names = path, names
        self.shape, self.ndim = tuple(sizes[name] for name in "zyx"), 3

    def __getitem__(self, index: Any) -> np.ndarray:
        parts = list(index) if isinstance(index, tuple) else [index]
        gap = next((at for at, part in enumerate(parts) if part is Ellipsis), len(parts))
        parts[gap : gap + 1] = [slice(None)] * (3 - len(parts) + (gap < len(parts)))
        by_name = dict(zip("zyx", parts, strict=True))
        kept = [name for name in self._names if isinstance(by_name.get(name), slice)]
        try:
            values = super().__getitem__(tuple(by_name.get(name, 0) for name in self._names))
        except (RuntimeError, ValueError, OSError) as error:
            raise InputError(
                f"{self._path.name} has a damaged chunk ({error}); copy it again."
            ) from error
        return values.transpose([kept.index(name) for name in "zyx" if name in kept])
