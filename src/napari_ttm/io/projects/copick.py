"""copick projects on disk: ExperimentRuns/RUN/VoxelSpacing10.000/TYPE.zarr.

The copick package would bring its cloud clients and dozens of others for this one
pattern of names, so the tests use it to write a project and to read our picks.
"""

from __future__ import annotations

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import files_in
from napari_ttm.io.copick_objects import CopickObject, objects_of
from napari_ttm.io.names import on_disk, run_name
from napari_ttm.io.projects.metadata import Metadata, Project, at_one_voxel_size
from napari_ttm.io.text import read_text

_SPACING = re.compile(r"VoxelSpacing(\d+\.?\d*)")
_LARGEST_CONFIG = 2**20  # bytes; other JSON files nearby may be far larger


def read_project(path: Path, voxel_size: float | None, tomo_type: str | None) -> Project | None:
    """From a project's configuration, or from the folder that holds its runs."""
    content = _read_config(path) if path.suffix.lower() == ".json" else None
    roots = [path] if content is None else _roots(path, content)
    sizes = {file: size for root in roots for file, size in _tomograms(root).items()}
    if not sizes:
        return None
    if tomo_type is not None:
        types = ", ".join(sorted({file.stem for file in sizes}))
        sizes = {file: size for file, size in sizes.items() if file.stem == tomo_type}
        if not sizes:
            raise InputError(
                f"No tomogram has the type {tomo_type}; choose one of {types}.", "tomogram_type"
            )
    files, notes = at_one_voxel_size(sizes, voxel_size)
    present = sorted({file.stem for file in files})
    chosen = min(present, key=lambda name: (name != "wbp", not name.startswith("wbp")))
    if len(present) > 1:
        notes += (f"Of the types {', '.join(present)}, {chosen} is used (--tomogram-type).",)
    runs = {found.name: found for f in files if f.stem == chosen and (found := beside(f))}
    if lacking := sorted({str(run_name(file)) for file in sizes} - runs.keys()):
        notes += (f"These runs have no such tomogram: {', '.join(lacking)}.",)
    objects = objects_near(path) if content is None else objects_of(content)
    tomograms = [runs[name] for name in sorted(runs)]
    return Project("a copick project", "copick", tomograms, notes, objects)


def beside(tomogram: Path) -> Metadata | None:
    """copick records no tilts or optics; its folders give the run and the voxel size."""
    if (run := run_name(tomogram)) is None:
        return None
    found = Metadata(tomogram, run)
    found.add("its folder's name", voxel_size=_spacing(tomogram))
    return found


def _spacing(file: Path) -> float | None:
    match = _SPACING.fullmatch(file.parent.name)
    return float(match[1]) if match else None


def objects_near(place: Path) -> tuple[CopickObject, ...]:
    """The objects of the project that a root folder or a tomogram belongs to, if it is seen.

    Its configuration must lie in the root or beside it.
    """
    place = place.absolute()
    root = next(
        (p.parent for p in (place, *place.parents) if p.name == "ExperimentRuns"), place
    )
    for config in (*files_in(root, "*.json"), *files_in(root.parent, "*.json")):
        with suppress(InputError, OSError):
            if config.stat().st_size < _LARGEST_CONFIG:
                content = _read_config(config)
                if root.resolve() in (own.resolve() for own in _roots(config, content)):
                    return objects_of(content)
    return ()


def _read_config(config: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_text(config)))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{config.name} is not a copick configuration; choose one.") from error


def _roots(config: Path, content: dict[str, Any]) -> list[Path]:
    """The static folder, then the overlay, whose tomograms take precedence."""
    urls = [str(content[key]) for key in ("static_root", "overlay_root") if content.get(key)]
    places = [re.sub("^(local|file):(//(/(?=[A-Za-z]:))?)?", "", url) for url in urls]
    if content.get("config_type") == "cryoet_data_portal" or any("://" in p for p in places):
        raise InputError(
            f"{config.name} keeps data on another machine; copy the project here, or give the "
            "local folder that holds ExperimentRuns."
        )
    roots = []
    for place in (Path(on_disk(place)).expanduser() for place in places):
        # copick counts from the working folder, which is often that of the configuration.
        either = place.absolute(), config.parent / place
        roots.append(next((root for root in either if _tomograms(root)), either[1]))
    return roots


def _tomograms(root: Path) -> dict[Path, float]:
    """The voxel size of each, in Å."""
    return {
        file: size
        for runs in (root / "ExperimentRuns", root)
        for file in files_in(runs, "*/VoxelSpacing*/*.zarr")
        if not file.stem.endswith("_features") and (size := _spacing(file))
    }
