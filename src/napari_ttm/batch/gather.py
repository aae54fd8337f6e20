"""The curated picks of all the sessions in a folder."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np

from napari_ttm.batch import records
from napari_ttm.errors import InputError, held_warnings, warn
from napari_ttm.io import session as session_file
from napari_ttm.io.atomic import reading
from napari_ttm.io.fingerprint import was_matched_as_stored
from napari_ttm.io.geometry import Geometry
from napari_ttm.io.names import ExportName, kind_name
from napari_ttm.io.picks.export import Export
from napari_ttm.io.projects import find_metadata
from napari_ttm.io.projects.aretomo import series_of
from napari_ttm.io.projects.imaging import geometry_of
from napari_ttm.io.results import ResultFile
from napari_ttm.picks import Picks, concatenate
from napari_ttm.settings import Settings


@dataclass(frozen=True)
class Gathered:
    """The picks of a data set, a list for each tomogram, and what exports need beside them.

    `settings` holds what all sessions share. `Extras` explains `kinds`, `geometries` and
    `objects`.
    """

    lists: list[Picks]
    settings: Settings
    kinds: list[str]
    geometries: dict[str, Geometry]
    tilt_pixel_size: float | None
    inputs: list[Path]
    objects: dict[str, str] = field(default_factory=dict)

    def write(self, target: ResultFile) -> Export:
        """Write one file of them all, and the settings beside it."""
        target = replace(
            target,
            kinds=self.kinds,
            geometries=self.geometries,
            objects={**self.objects, **target.objects},
            tilt_pixel_size=target.tilt_pixel_size or self.tilt_pixel_size,
        )
        target.check(self.inputs, len(self.lists))
        return target.write(self.lists, self.settings)


def list_sessions(folder: Path) -> list[Path]:
    """The .ttms files of a folder, by name; TS_2 comes before TS_10."""
    with reading(folder):
        paths = [
            path
            for path in folder.iterdir()
            if path.suffix.lower() == session_file.SUFFIX and not path.name.startswith(".")
        ]
    return sorted(paths, key=lambda path: natural(path.stem))


def natural(name: str) -> str:
    """A key that sorts the numbers in names by their value."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def gather_picks(
    folder: Path,
    report: Callable[[float], None] | None = None,
    load: Callable[[Path], session_file.Session] = session_file.load_session,
) -> Gathered:
    """What each session of a folder would export, under its own limits and decisions.

    `folder` may also be one session. `report` is called with the share of the sessions read.
    `load` gives the session of a file, for a caller that holds newer states of some.
    """
    paths = list_sessions(folder) if folder.is_dir() else [folder]
    if not paths:
        raise InputError(f"{folder} holds no sessions (.ttms); choose a batch's folder.")
    found: dict[str, dict[str, tuple[Path, Picks]]] = {}
    geometries: dict[str, Geometry] = {}
    objects: dict[str, str] = {}
    settings, pixels, inputs = [], set(), list(paths)
    for count, path in enumerate(paths, start=1):
        session = load(path)
        if not session.result.complete:
            message = f"{path.name} holds an unfinished match, so it lacks picks."
            warn(message)
        picks, kind = session.curation().picks, kind_name(session.template_name)
        name, geometry, pixel = in_project(
            path, picks, session.tomogram_path, session.tomogram_fingerprint
        )
        if geometry and geometry.as_stored:
            picks, geometry = geometry.upright(picks), replace(geometry, as_stored=False)
        if kind in (kinds := found.setdefault(name, {})):
            raise InputError(
                f"{kinds[kind][0].name} and {path.name} both hold {kind or 'picks'} in {name}; "
                "move one out of the folder, or rename its tomogram."
            )
        kinds[kind] = path, replace(picks, tomogram_name=name)
        settings.append(session.selection)
        geometries |= {name: geometry} if geometry else {}
        objects |= getattr(records.record_of_session(path), "objects", {})
        pixels.add(pixel)
        inputs += [session.tomogram_path] if session.tomogram_path else []
        if report:
            report(count / len(paths))
    sought = sorted({kind for kinds in found.values() for kind in kinds})
    return Gathered(
        [_joined(kinds, len(sought) > 1) for kinds in found.values()],
        common_settings(settings),
        sought,
        geometries,
        pixels.pop() if len(pixels) == 1 else None,
        inputs,
        objects,
    )


def common_settings(each: Iterable[Settings]) -> Settings:
    """The settings on which all agree, with the defaults for the rest."""
    first, *others = each
    values = {each.name: getattr(first, each.name) for each in fields(Settings)}
    return Settings(
        **{k: v for k, v in values.items() if all(getattr(o, k) == v for o in others)}
    )


def in_project(
    path: Path | None, picks: Picks, tomogram: Path | None, mark: str | None = None
) -> tuple[str, Geometry | None, float | None]:
    """The name, the geometry and the tilt series' pixel size of a session's tomogram.

    `path` is the session's, and `mark` the fingerprint of the tomogram that it was matched in.
    """
    name = picks.tomogram_name or (path.stem if path else "")
    record = records.record_of_session(path) if path else None
    if record and record.geometry:
        return ExportName(name), record.geometry, record.tilt_pixel_size
    geometry, pixel = None, None
    if tomogram is not None and picks.voxel_size and picks.tomogram_shape:
        with held_warnings():
            metadata = find_metadata(tomogram)
        name = metadata.name if name in (metadata.name, series_of(tomogram)) else name
        pixel = metadata.tilt_pixel_size
        try:
            geometry = geometry_of(metadata, picks.voxel_size)
        except InputError:  # the file is gone, but its project may still be there
            geometry = metadata.geometry(picks.voxel_size, picks.tomogram_shape, "xyz")
        if sorted(geometry.shape or ()) != sorted(picks.tomogram_shape):  # another file by now
            geometry = None
        elif geometry.shape != picks.tomogram_shape or (
            mark is not None and was_matched_as_stored(tomogram, mark)
        ):
            geometry = replace(geometry, as_stored=True)
    if record is None:
        return name, geometry, pixel
    if record.centre and not (geometry and geometry.extent):
        geometry = Geometry(centre=tuple(record.centre))
    return ExportName(name), geometry, record.tilt_pixel_size


def _joined(kinds: dict[str, tuple[Path, Picks]], several: bool) -> Picks:
    """One tomogram's picks. Templates that were matched apart get their kinds here."""
    parts = [
        replace(picks, kinds=np.where(picks.kinds == "", kind, picks.kinds))
        if several
        else picks
        for kind, (_, picks) in kinds.items()
    ]
    if len({(part.voxel_size, part.tomogram_shape) for part in parts}) > 1:
        files = " and ".join(path.name for path, _ in kinds.values())
        raise InputError(
            f"{files} give one name to tomograms of different sizes; export them apart."
        )
    return concatenate(parts).best_first()
