"""The tomograms of a batch, and the names of their results."""

from __future__ import annotations

import hashlib
import os
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from napari_ttm.batch import records
from napari_ttm.errors import InputError
from napari_ttm.io.geometry import Geometry
from napari_ttm.io.names import ExportName, on_disk, portable, readable, run_name
from napari_ttm.io.projects import Metadata
from napari_ttm.io.projects.aretomo import series_of
from napari_ttm.settings import Settings
from napari_ttm.volume import Region, name_of


@dataclass(frozen=True)
class Task:
    """One tomogram. Paths are absolute.

    Attributes
    ----------
    stem : of its results' files; its own among the batch's.
    name : what exports call it.
    given : where the user set each of the settings that were set.
    geometry : known once the tomogram has been opened.
    """

    metadata: Metadata
    stem: str
    name: str
    settings: Settings
    given: Mapping[str, str] = field(default_factory=dict)
    mask: Path | None = None
    membranes: Path | None = None
    region: Region | None = None
    frobenius: bool = False
    geometry: Geometry = field(default_factory=Geometry)

    @property
    def tomogram(self) -> Path:
        """Its file, or that of its first half."""
        return self.metadata.tomogram

    @property
    def files(self) -> list[Path]:
        """The volumes that it reads."""
        paths = self.tomogram, self.metadata.other_half, self.mask, self.membranes
        return [path for path in paths if path]


def file_stems(tomograms: Sequence[Metadata], in_project: set[Path], folder: Path) -> list[str]:
    """A distinct stem for each tomogram's results: its file's, or its name in a project.

    It is valid on every system, unless `folder` already holds results under the stem that an
    earlier release gave, which then stays.
    """
    paths = [found.tomogram for found in tomograms]
    plain = _distinct([path.stem if path.is_dir() else name_of(path) for path in paths], paths)
    stems = []
    for found, path, own in zip(tomograms, paths, plain, strict=True):
        named = path in in_project or run_name(path)
        name = found.name if named else readable(name_of(path))
        former = [own] if named or path.is_dir() else []
        former += [on_disk(name), series_of(path) if named else ""]
        taken = (stem for stem in former if stem and _has_results(folder, stem))
        stems.append(next(taken, portable(name)))
    return _distinct(stems, paths)


def _has_results(folder: Path, stem: str) -> bool:
    places = folder / f"{stem}.ttms", folder / records.FOLDER / f"{stem}.json"
    return Path(stem).name == stem and any(map(os.path.exists, places))


def _as_compared(name: str) -> str:
    """Windows and macOS ignore case, and macOS how accents are encoded."""
    return unicodedata.normalize("NFC", readable(name)).casefold()


def _distinct(stems: list[str], paths: list[Path]) -> list[str]:
    """Where two are alike, with the folder's name, and then with a digest."""
    longer: list[Callable[[str, Path], str]] = [
        lambda stem, path: portable(readable(f"{path.parent.name}_{stem}")),
        lambda stem, path: f"{stem}_{hashlib.sha256(bytes(path)).hexdigest()[:8]}",
    ]
    names = stems
    for rename in longer:
        counts = Counter(_as_compared(name) for name in (*names, "merged"))
        names = [
            rename(stem, path) if counts[_as_compared(name)] > 1 else name
            for stem, path, name in zip(stems, paths, names, strict=True)
        ]
    return names


def with_distinct_names(tasks: Sequence[Task]) -> list[Task]:
    """Tomograms that would share a default name are called as their results' files are."""
    counts = Counter(task.name for task in tasks)
    tasks = [
        replace(task, name=ExportName(readable(task.stem)))
        if counts[task.name] > 1 and "name" not in task.given
        else task
        for task in tasks
    ]
    name, count = Counter(task.name for task in tasks).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{count} tomograms are called {name}; give each its own name.", "per_tomogram"
        )
    return tasks
