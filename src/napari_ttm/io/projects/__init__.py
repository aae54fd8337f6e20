"""The projects of other programs, as a source of tomograms and of facts about them."""

from __future__ import annotations

from pathlib import Path

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import PathLike, reading
from napari_ttm.io.names import tomogram_name
from napari_ttm.io.projects import aretomo, copick, loose_files, relion, warp
from napari_ttm.io.projects.metadata import Metadata, Project, lenient
from napari_ttm.io.volumes import is_volume_path

__all__ = [
    "Metadata",
    "Project",
    "find_metadata",
    "is_project_path",
    "other_half",
    "read_project",
]


def find_metadata(tomogram: PathLike) -> Metadata:
    """What the files beside a tomogram say of it. Unusable ones draw an InputWarning."""
    path = Path(tomogram).absolute()
    found = Metadata(path, tomogram_name(path))
    with lenient(f"the files beside {path.name}"), reading(path.parent):
        for place in dict.fromkeys([path, path.resolve()]):  # a link, then what it leads to
            readers = (relion.beside, warp.beside, copick.beside, aretomo.beside)
            if known := next(filter(None, (read(place) for read in readers)), None):
                if place == path or known.name == found.name:
                    found, known.tomogram = known, path
                if found.values.keys() - {"voxel_size"}:
                    break
        loose_files.complete(found)
    return found


def other_half(tomogram: Path) -> Path | None:
    """The second half of a tomogram that RELION reconstructed in two, given the first."""
    second = tomogram.with_name(tomogram.name.replace("_half1.", "_half2."))
    return second if second != tomogram and second.is_file() else None


def is_project_path(path: Path) -> bool:
    """Whether a path stands for a project rather than for one tomogram."""
    named = path.suffix.lower() in (".star", ".json", ".settings")
    return not is_volume_path(path) and (named or path.is_dir())


def read_project(
    path: Path, voxel_size: float | None = None, tomogram_type: str | None = None
) -> Project:
    """A RELION 5, Warp, AreTomo3 or copick project.

    `voxel_size`, in Å, and copick's `tomogram_type` choose among its reconstructions.
    """
    path = path.absolute()
    with reading(path):
        path.stat()
        project = (
            relion.read_project(path)
            or warp.read_project(path, voxel_size)
            or aretomo.read_project(path, voxel_size)
            or copick.read_project(path, voxel_size, tomogram_type)
        )
    if project is None or not project.tomograms:
        raise InputError(
            f"{path.name} holds no project's tomograms; give tomograms, RELION's "
            "tomograms.star, Warp's processing folder, AreTomo3's output folder or a copick "
            "configuration."
        )
    for found in project.tomograms:
        found.chosen = True
        loose_files.complete(found)
    return project
