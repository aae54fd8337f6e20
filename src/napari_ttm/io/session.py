"""A match and its curation as one versioned file (.ttms).

Version 2 added the picks' error rates, kinds, reasons and runners-up, the decoys, the aids,
the tomogram's fingerprint, the reviewed mark and a summary. Version 1 opens without them.
"""

from __future__ import annotations

import json
import os
import zipfile
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.curation import Curation, Decisions
from napari_ttm.io.archive import open_archive, write_archive
from napari_ttm.io.atomic import PathLike
from napari_ttm.io.names import ExportName
from napari_ttm.io.settings_file import settings_to_values
from napari_ttm.io.template_file import template_from_record, template_to_record
from napari_ttm.matching.result import HandCheck, MatchResult
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate

SUFFIX = ".ttms"
VERSION = 2
_KIND = "picking session"
_PLAIN = ("suggested_threshold", "exclusion_distance", "contrast", "complete")
_COLUMNS = ("fdr", "kinds", "set_aside", "runner_up")


@dataclass(frozen=True, eq=False)
class Session:
    """One template's match in one tomogram, and what the user made of it.

    Attributes
    ----------
    selection : holds the user's limits.
    template_name : the template's file, shape or layer.
    tomogram_fingerprint : see `fingerprint`; "" where it is unknown.
    reviewed : whether the user has marked the picks as looked through.
    """

    result: MatchResult
    template: TensorialTemplate
    selection: Settings
    tomogram_path: Path | None = None
    template_name: str = ""
    decisions: Decisions = field(default_factory=Decisions)
    tomogram_fingerprint: str = ""
    reviewed: bool = False

    def curation(self) -> Curation:
        """The table of picks as it was saved."""
        return Curation(self.result, self.selection, self.decisions)


@dataclass(frozen=True)
class SessionSummary:
    """What a list of sessions shows. `picks` counts the curated ones."""

    tomogram_name: str
    template_name: str
    picks: int
    reviewed: bool

    @classmethod
    def of(cls, session: Session) -> SessionSummary:
        """Count a session's picks."""
        return cls(
            session.result.candidates.tomogram_name,
            session.template_name,
            int(session.curation().accepted.sum()),
            session.reviewed,
        )


def save_session(path: PathLike, session: Session) -> None:
    """Write a session, with its map if the result has one."""
    result, candidates = session.result, session.result.candidates
    template, arrays = template_to_record(session.template)
    places = []
    if session.tomogram_path:
        places.append(str(session.tomogram_path.resolve()))
        with suppress(ValueError):  # another drive, on Windows
            places.insert(0, os.path.relpath(places[0], Path(path).resolve().parent))
    values = {name: getattr(result, name) for name in _PLAIN} | {
        "detected": bool(result.detected),
        "aids": result.aids,
        "template": template,
        "template_name": session.template_name,
        "settings": settings_to_values(result.settings),
        "selection": settings_to_values(session.selection),
        "hand": result.hand and asdict(result.hand),
        "notes": result.notes,
        "tomogram_places": places,
        "tomogram": [
            candidates.voxel_size,
            candidates.tomogram_shape,
            candidates.tomogram_name,
        ],
        "tomogram_fingerprint": session.tomogram_fingerprint,
        "exact_name": isinstance(candidates.tomogram_name, ExportName),
        "reviewed": session.reviewed,
        "summary": asdict(SessionSummary.of(session)),
    }
    arrays |= _to_arrays("candidates", candidates)
    arrays |= _to_arrays("decided", session.decisions.picks)
    arrays |= {"verdicts": session.decisions.verdicts, "decoy_scores": result.decoy_scores}
    if result.frobenius is not None:
        arrays["frobenius"] = result.frobenius
    write_archive(path, _KIND, VERSION, (values, arrays))


def load_session(path: PathLike) -> Session:
    """Read a session. Its tomogram is sought relative to it, then where it was."""
    with open_archive(path, _KIND, VERSION) as (values, arrays):
        voxel_size, (nz, ny, nx), name = values["tomogram"]
        name = ExportName(name) if values.get("exact_name") else name

        def picks(key: str) -> Picks:
            rows = arrays[key]
            rotations = Rotation.from_quat(rows[:, 3:7])
            columns: dict[str, Any] = {
                c: arrays[f"{key}_{c}"] for c in _COLUMNS if f"{key}_{c}" in arrays
            }
            return Picks(
                rows[:, :3], rotations, rows[:, 7], voxel_size, (nz, ny, nx), name, **columns
            )

        result = MatchResult(
            **{name: values[name] for name in _PLAIN},
            candidates=picks("candidates"),
            frobenius=arrays.get("frobenius"),
            settings=Settings(**values["settings"]),
            hand=values["hand"] and HandCheck(**values["hand"]),
            notes=tuple(values["notes"]),
            decoy_scores=arrays.get("decoy_scores", np.empty(0)),
            detected=values.get("detected", True),
            aids=tuple(values.get("aids", ())),
        )
        places = [Path(path).resolve().parent / place for place in values["tomogram_places"]]
        return Session(
            result,
            template_from_record((values["template"], arrays)),
            Settings(**values["selection"]),
            next((p.resolve() for p in places if p.exists()), places[-1] if places else None),
            values["template_name"],
            Decisions(picks("decided"), arrays["verdicts"].reshape(len(arrays["decided"]))),
            values.get("tomogram_fingerprint", ""),
            values.get("reviewed", False),
        )


def read_summary(path: PathLike) -> SessionSummary:
    """Summarise a session; from version 2 on, without reading its arrays."""
    damage = (OSError, zipfile.BadZipFile, LookupError, TypeError, ValueError)
    with suppress(*damage), zipfile.ZipFile(path) as archive:
        return SessionSummary(**json.loads(archive.read("manifest.json"))["values"]["summary"])
    return SessionSummary.of(load_session(path))


def _to_arrays(key: str, picks: Picks) -> dict[str, np.ndarray]:
    rows = np.column_stack([picks.positions, picks.rotations.as_quat(), picks.scores])
    return {key: rows} | {f"{key}_{column}": getattr(picks, column) for column in _COLUMNS}
