"""The record in .done that says that a tomogram of a batch is finished."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from napari_ttm.io.atomic import write_text
from napari_ttm.io.geometry import Geometry

VERSION = 3
FOLDER = ".done"


@dataclass(frozen=True)
class Record:
    """What went in, and what came out. Version 1 has three fields, and version 2 seven.

    Attributes
    ----------
    recipe, picks : digests of the inputs, and of the CSV.
    map : bytes in the Frobenius maps, if they were written.
    sessions : the file names of the tomogram's sessions.
    name : what the batch called the tomogram.
    centre : in version 2, the xyz voxel that RELION 5 counts from, if a project said.
    tilt_pixel_size : Å, if a project said.
    geometry : the tomogram's, so that exports stay exact without its project.
    objects : what a copick project calls each kind.
    format : of the merged file.
    search : as `recipe`, but without the limits on picks and the rounds.
    round : 0 for a match on its own, else its round with the data set's calibration.
    average : what names the data set's average, from round 2.
    """

    recipe: str
    picks: str
    map: int | None
    sessions: list[str] = field(default_factory=list)
    name: str = ""
    centre: list[float] | None = None
    tilt_pixel_size: float | None = None
    geometry: Geometry | None = None
    objects: dict[str, str] = field(default_factory=dict)
    format: str = ""
    search: str = ""
    round: int = 0
    average: str = ""


def digest_of(path: Path) -> str:
    """Of a CSV, for `Record.picks`."""
    return hashlib.sha256(path.read_bytes()).hexdigest()


def write_record(folder: Path, stem: str, record: Record) -> None:
    """Write the record of the results that are named `stem`."""
    content = {"format_version": VERSION} | asdict(record)
    write_text(folder / FOLDER / f"{stem}.json", json.dumps(content))


def read_record(folder: Path, stem: str) -> Record | None:
    """None if it is missing, damaged or newer than this release."""
    try:
        content = json.loads((folder / FOLDER / f"{stem}.json").read_bytes())
        if content.pop("format_version") > VERSION:
            return None
        if stored := content.get("geometry"):
            content["geometry"] = Geometry.from_values(stored)
        record = Record(**content)
        names = [record.name, record.format, *record.sessions, *record.objects.values()]
        usable = isinstance(record.round, int) and all(isinstance(n, str) for n in names)
        return record if usable else None
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None


def record_of_session(session: Path) -> Record | None:
    """The record that lists <stem>.ttms, or <stem>.<kind>.ttms."""
    return find_record(session)[1]


def find_record(session: Path) -> tuple[str, Record | None]:
    """As `record_of_session`, with its stem. Without a record, that is the session's."""
    stem = session.stem
    while stem:
        record = read_record(session.parent, stem)
        if record and session.name in record.sessions:
            return stem, record
        stem = stem.rpartition(".")[0]
    return session.stem, None
