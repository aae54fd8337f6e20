"""Keep what a user did to a batch's sessions when their tomogram is matched again."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.batch import records
from napari_ttm.batch.search import renamed
from napari_ttm.curation import Decisions
from napari_ttm.errors import InputError, held_warnings
from napari_ttm.io.fingerprint import was_matched_as_stored
from napari_ttm.io.names import readable
from napari_ttm.io.session import Session, load_session, save_session
from napari_ttm.settings import SELECTION_FIELDS, Settings
from napari_ttm.template.tensorial import TensorialTemplate

_SAME_DENSITY = 0.99  # correlation; rounding and another mask leave it above this


class EarlierWork:
    """The sessions that a tomogram has so far. `notes` say what becomes of them."""

    def __init__(self, folder: Path, stem: str, planned: Iterable[Path]) -> None:
        self._folder, self._stem = folder, stem
        self._record = records.read_record(folder, stem)
        listed = [folder / Path(name).name for name in getattr(self._record, "sessions", [])]
        self._sessions: dict[Path, Session | None] = {}
        for path in dict.fromkeys([*planned, *listed, folder / f"{stem}.ttms"]):
            if path.exists():
                self._sessions[path] = None
                with suppress(InputError):
                    self._sessions[path] = load_session(path)
        self._carried: set[Path] = set()
        self.notes: list[str] = []

    def carry_into(self, new: Session, target: Path) -> Session:
        """`new`, with the decisions and limits that were made for the same match."""
        for path in sorted(
            self._sessions.keys() - self._carried, key=lambda p: (p != target, p)
        ):
            old = self._sessions[path]
            if old and _same_tomogram(old, new) and same_frame(old.template, new.template):
                self._carried.add(path)
                return self._merged(old, new)
        return new

    def replace_with(self, sessions: Mapping[Path, Session]) -> None:
        """Write the new sessions. Work that has no place in them is set aside first."""
        if self._record:  # void, but it still lists the sessions if this is cut short
            records.write_record(
                self._folder, self._stem, replace(self._record, recipe="", picks="")
            )
        for path, old in self._sessions.items():
            if path not in self._carried and (old is None or _has_work(old)):
                spare = _set_aside(path)
                self.notes.append(
                    f"The earlier session does not fit this match, and is kept as {spare.name}."
                )
        for path, session in sessions.items():
            save_session(path, session)
        for path in self._sessions.keys() - sessions.keys():
            path.unlink(missing_ok=True)

    def _merged(self, old: Session, new: Session) -> Session:
        name = old.result.candidates.tomogram_name
        if name not in (readable(self._stem), getattr(self._record, "name", ""), ""):
            new = replace(new, result=renamed(new.result, name))
        found = new.result.candidates
        decided = replace(old.decisions.picks, tomogram_name=found.tomogram_name)
        if len(decided):
            self.notes.append(f"Kept {len(decided)} earlier decisions.")
        # A limit that the command now sets differently is the later word.
        asked, before = _limits(new.selection), _limits(old.result.settings)
        tuned = {k: v for k, v in _limits(old.selection).items() if asked[k] == before[k] != v}
        if tuned:
            listed = ", ".join(f"{key} = {value}" for key, value in tuned.items())
            self.notes.append(f"The session keeps your limits ({listed}); check that they fit.")
        unchanged = np.array_equal(found.scores, old.result.candidates.scores)
        if unchanged:
            new = replace(new, run_number=old.run_number, other_runs=old.other_runs)
        else:
            new = new.following(old.runs)
        return replace(
            new,
            decisions=Decisions(decided, old.decisions.verdicts),
            selection=replace(new.selection, **tuned),
            reviewed=old.reviewed and unchanged,
        )


def keep_work_in(path: Path) -> Path | None:
    """Before a session is overwritten: set it aside if it may hold work, and say where."""
    if not path.exists():
        return None
    with suppress(InputError), held_warnings():
        if not _has_work(load_session(path)):
            return None
    return _set_aside(path)


def _limits(settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in SELECTION_FIELDS}


def _has_work(session: Session) -> bool:
    tuned = _limits(session.selection) != _limits(session.result.settings)
    return bool(
        tuned or session.reviewed or session.other_runs or len(session.decisions.verdicts)
    )


def _same_tomogram(old: Session, new: Session) -> bool:
    """By content or by place; a new reconstruction on the same grid keeps its particles."""
    if old.result.candidates.tomogram_shape != new.result.candidates.tomogram_shape:
        return False
    if old.tomogram_fingerprint == new.tomogram_fingerprint:
        return True
    if was_matched_as_stored(new.tomogram_path, old.tomogram_fingerprint):
        return False
    if old.tomogram_path is None or new.tomogram_path is None:
        return False
    moved = not (old.tomogram_fingerprint or old.tomogram_path.exists())
    return old.tomogram_path == new.tomogram_path.resolve() or (
        moved and old.tomogram_path.parts[-2:] == new.tomogram_path.parts[-2:]
    )


def same_frame(old: TensorialTemplate, new: TensorialTemplate) -> bool:
    """Whether a pose of one template is that of the other."""
    if old.mirrored != new.mirrored or abs(old.voxel_size / new.voxel_size - 1) > 0.01:
        return False
    cubes = old.about_origin(), new.about_origin()
    size = min(map(len, cubes))
    middles = (slice((len(cube) - size) // 2, (len(cube) + size) // 2) for cube in cubes)
    first, second = (cube[m, m, m] for cube, m in zip(cubes, middles, strict=True))
    return bool(np.corrcoef(first.ravel(), second.ravel())[0, 1] > _SAME_DENSITY)


def _set_aside(path: Path) -> Path:
    """Keep a session that may hold someone's work under a free name."""
    number = 1
    while (spare := path.with_name(f"{path.name}.{number}.old")).exists():
        number += 1
    return path.rename(spare)
