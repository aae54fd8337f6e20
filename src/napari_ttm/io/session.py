"""A match and its curation as one versioned file (.ttms)."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.curation import Curation, Decisions
from napari_ttm.io.archive import open_archive, write_archive
from napari_ttm.io.atomic import PathLike
from napari_ttm.io.settings_file import settings_to_values
from napari_ttm.io.template_file import template_from_record, template_to_record
from napari_ttm.matching.result import HandCheck, MatchResult
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate

SUFFIX = ".ttms"
VERSION = 1
_KIND = "picking session"
_PLAIN = ("suggested_threshold", "exclusion_distance", "contrast", "complete")


@dataclass(frozen=True, eq=False)
class Session:
    """All of a piece of work but the tomogram's voxels.

    `selection` holds the user's limits; `template_name` is the template's file, shape
    or layer.
    """

    result: MatchResult
    template: TensorialTemplate
    selection: Settings
    tomogram_path: Path | None = None
    template_name: str = ""
    decisions: Decisions = field(default_factory=Decisions)

    def curation(self) -> Curation:
        """The table of picks as it was saved."""
        return Curation(self.result, self.selection, self.decisions)


def save_session(path: PathLike, session: Session) -> None:
    """Write a session."""
    result, candidates = session.result, session.result.candidates
    template, arrays = template_to_record(session.template)
    places = []
    if session.tomogram_path:
        places.append(str(session.tomogram_path.resolve()))
        with suppress(ValueError):  # another drive, on Windows
            places.insert(0, os.path.relpath(places[0], Path(path).resolve().parent))
    values = {name: getattr(result, name) for name in _PLAIN} | {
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
    }
    arrays |= {
        "candidates": _to_rows(candidates),
        "decided": _to_rows(session.decisions.picks),
        "verdicts": session.decisions.verdicts,
    }
    if result.frobenius is not None:
        arrays["frobenius"] = result.frobenius
    write_archive(path, _KIND, VERSION, (values, arrays))


def load_session(path: PathLike) -> Session:
    """Read a session. Its tomogram is sought relative to it, then where it was."""
    with open_archive(path, _KIND, VERSION) as (values, arrays):
        voxel_size, (nz, ny, nx), name = values["tomogram"]

        def picks(rows: np.ndarray) -> Picks:
            rotations = Rotation.from_quat(rows[:, 3:7])
            return Picks(rows[:, :3], rotations, rows[:, 7], voxel_size, (nz, ny, nx), name)

        result = MatchResult(
            **{name: values[name] for name in _PLAIN},
            candidates=picks(arrays["candidates"]),
            frobenius=arrays.get("frobenius"),
            settings=Settings(**values["settings"]),
            hand=values["hand"] and HandCheck(**values["hand"]),
            notes=tuple(values["notes"]),
        )
        places = [Path(path).resolve().parent / place for place in values["tomogram_places"]]
        return Session(
            result,
            template_from_record((values["template"], arrays)),
            Settings(**values["selection"]),
            next((p.resolve() for p in places if p.exists()), places[-1] if places else None),
            values["template_name"],
            Decisions(
                picks(arrays["decided"]), arrays["verdicts"].reshape(len(arrays["decided"]))
            ),
        )


def _to_rows(picks: Picks) -> np.ndarray:
    return np.column_stack([picks.positions, picks.rotations.as_quat(), picks.scores])
