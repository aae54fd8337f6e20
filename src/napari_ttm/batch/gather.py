"""The curated picks of all the sessions in a folder."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from napari_ttm.batch import records
from napari_ttm.errors import InputError, InputWarning
from napari_ttm.io import session as session_file
from napari_ttm.io.atomic import reading
from napari_ttm.io.names import ExportName, kind_name
from napari_ttm.io.picks.export import Export
from napari_ttm.io.projects import find_metadata
from napari_ttm.io.results import ResultFile
from napari_ttm.picks import Picks, concatenate
from napari_ttm.settings import Settings


@dataclass(frozen=True)
class Gathered:
    """The picks of a data set, a list for each tomogram, and what exports need beside them.

    `settings` holds what all sessions share. `Extras` explains `kinds` and `centres`.
    """

    lists: list[Picks]
    settings: Settings
    kinds: list[str]
    centres: dict[str, tuple[float, ...]]
    tilt_pixel_size: float | None
    inputs: list[Path]

    def write(self, target: ResultFile) -> Export:
        """Write one file of them all, and the settings beside it."""
        target = replace(
            target,
            kinds=self.kinds,
            centres=self.centres,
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
    return sorted(paths, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), p.stem))


def gather_picks(folder: Path, report: Callable[[float], None] | None = None) -> Gathered:
    """What each session of a folder would export, under its own limits and decisions.

    `folder` may also be one session. `report` is called with the share of the sessions read.
    """
    paths = list_sessions(folder) if folder.is_dir() else [folder]
    if not paths:
        raise InputError(f"{folder} holds no sessions (.ttms); choose a batch's folder.")
    found: dict[str, dict[str, tuple[Path, Picks]]] = {}
    centres: dict[str, tuple[float, ...]] = {}
    settings, pixels, inputs = [], set(), list(paths)
    for count, path in enumerate(paths, start=1):
        session = session_file.load_session(path)
        if not session.result.complete:
            message = f"{path.name} holds an unfinished match, so it lacks picks."
            warnings.warn(message, InputWarning, stacklevel=2)
        picks, kind = session.curation().picks, kind_name(session.template_name)
        name, centre, pixel = in_project(path, picks, session.tomogram_path)
        if kind in (kinds := found.setdefault(name, {})):
            raise InputError(
                f"{kinds[kind][0].name} and {path.name} both hold {kind or 'picks'} in {name}; "
                "move one out of the folder, or rename its tomogram."
            )
        kinds[kind] = path, replace(picks, tomogram_name=name)
        settings.append(session.selection)
        centres |= {name: centre} if centre else {}
        pixels.add(pixel)
        inputs += [session.tomogram_path] if session.tomogram_path else []
        if report:
            report(count / len(paths))
    sought = sorted({kind for kinds in found.values() for kind in kinds})
    return Gathered(
        [_joined(kinds, len(sought) > 1) for kinds in found.values()],
        common_settings(settings),
        sought,
        centres,
        pixels.pop() if len(pixels) == 1 else None,
        inputs,
    )


def common_settings(each: Iterable[Settings]) -> Settings:
    """The settings on which all agree, with the defaults for the rest."""
    first, *others = each
    values = {field.name: getattr(first, field.name) for field in fields(Settings)}
    return Settings(
        **{k: v for k, v in values.items() if all(getattr(o, k) == v for o in others)}
    )


def in_project(
    path: Path | None, picks: Picks, tomogram: Path | None
) -> tuple[str, tuple[float, ...] | None, float | None]:
    """The name, RELION's centre and the tilt series' pixel size of a session's tomogram."""
    name = picks.tomogram_name or (path.stem if path else "")
    if path and (record := records.record_of_session(path)):
        centre = tuple(record.centre) if record.centre else None
        return ExportName(name), centre, record.tilt_pixel_size
    if tomogram is None or not (picks.voxel_size and picks.tomogram_shape):
        return name, None, None
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        metadata = find_metadata(tomogram)
    centre = metadata.centre(picks.voxel_size, picks.tomogram_shape)
    return metadata.name if metadata.name == name else name, centre, metadata.tilt_pixel_size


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
