"""One decision for a folder of sessions, which needs no tomogram.

Sessions are read one at a time: first for their tables of places, and after the decision to
be rewritten. Limits and decisions that a user made stay as they are.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.batch import records
from napari_ttm.batch.gather import Gathered
from napari_ttm.batch.pooled.merging import Merger
from napari_ttm.batch.pooled.pools import Load, read_pools
from napari_ttm.batch.report.overview import Overview, Survey
from napari_ttm.batch.run import notes_of
from napari_ttm.io.results import ResultFile
from napari_ttm.io.session import Session, load_session, save_session
from napari_ttm.io.settings_file import settings_path, write_settings
from napari_ttm.matching.decision.selection import select
from napari_ttm.matching.pooling.results import (
    false_among,
    without_shared_places,
)
from napari_ttm.matching.result import MatchResult
from napari_ttm.picks import Picks, concatenate

Save = Callable[[Path, Session], None]


@dataclass(frozen=True)
class Pooled:
    """A folder after pooling.

    Attributes
    ----------
    tomograms : by stem, the picks under the command's limits, how many of those are expected
        to be false, and notes.
    gathered : the same picks, for the merged file; `format` is that file's, if it is known.
    notes : sentences on the whole.
    """

    tomograms: dict[str, tuple[Picks, float | None, tuple[str, ...]]]
    gathered: Gathered
    format: str
    notes: list[str]
    overview: Overview


def decide_folder(
    folder: Path,
    progress: Callable[[str, float], None] = lambda stage, fraction: None,
    *,
    kinds: Collection[str] | None = None,
    limits: Mapping[str, Any] | None = None,
    overview: bool = True,
    load: Load = load_session,
    save: Save = save_session,
) -> Pooled:
    """Pool each template's sessions, and rewrite them and their CSV files.

    Only those of `kinds` count, if given. `limits` are settings that every session is to
    take. Without `overview`, that is left empty.
    """
    pools, by_stem, unread, notes = read_pools(folder, kinds, load, progress)
    for pool in pools:
        progress("Deciding", 0.0)
        pool.decide(load)
        notes += [f"{pool.kind}: {note}" for note in pool.notes]
    places = {path: (pool, i) for pool in pools for i, path in enumerate(pool.paths)}
    common = {note for pool in pools for note in pool.notes}
    survey, merger, tomograms, unmarked = Survey(folder), Merger(), {}, 0
    for done, (stem, (record, paths)) in enumerate(by_stem.items()):
        progress("Writing", done / len(by_stem))
        old = {kind: load(path) for kind, path in paths.items()}
        results = {kind: session.result for kind, session in old.items()}
        for kind, path in paths.items():
            if path in places:
                results[kind] = places[path][0].applied(places[path][1], results[kind])
        results = without_shared_places(results)
        new = {kind: _with_result(old[kind], results[kind], limits or {}) for kind in old}
        unmarked += sum(old[kind].reviewed and not new[kind].reviewed for kind in old)
        parts = {kind: _uncurated(session) for kind, session in new.items()}
        changed = {kind: new[kind] for kind in old if _differs(old[kind], new[kind])}
        # A run that is cut short leaves a CSV that its record disowns, so nothing stale counts.
        whole = record and len(record.sessions) == len(paths)
        record = (
            _write_csv(folder, stem, record, parts, new, limits) if record and whole else None
        )
        for kind, session in changed.items():
            save(paths[kind], session)
        if record:
            records.write_record(folder, stem, record)
        false = [false_among(parts[kind], results[kind]) for kind in parts if len(parts[kind])]
        known = [count for count in false if count is not None]
        said = [n for n in notes_of(results) if not any(map(n.endswith, common))]
        picks = merger.add(paths, new, parts)
        tomograms[stem] = picks, sum(known) if known and known == false else None, tuple(said)
        for kind, session in new.items() if overview else ():
            survey.add(paths[kind], session)
    if unmarked:
        notes.append(f"{unmarked} reviewed sessions have new picks, and are no longer marked.")
    progress("Making the overview", 1.0)
    summary = replace(survey.overview(), unread=unread)
    return Pooled(tomograms, merger.gathered(), merger.format, notes, summary)


def _with_result(session: Session, result: MatchResult, limits: Mapping[str, Any]) -> Session:
    """It stays marked as reviewed unless it has picks that nobody has seen."""
    if limits:
        result = replace(result, settings=replace(result.settings, **limits))
    new = replace(session, result=result, selection=replace(session.selection, **limits))
    if session.reviewed:
        seen = {tuple(position) for position in session.curation().picks.positions}
        new = replace(new, reviewed=seen.issuperset(map(tuple, new.curation().picks.positions)))
    return new


def _uncurated(session: Session) -> Picks:
    """Most sessions are untouched, and saving one needs its curated picks anyway."""
    touched = len(session.decisions.verdicts) or session.selection != session.result.settings
    return select(session.result) if touched else session.curated.picks


def _differs(old: Session, new: Session) -> bool:
    before, after = old.result, new.result
    plain = ("suggested_threshold", "notes", "settings")
    return (
        old.selection != new.selection
        or any(getattr(before, name) != getattr(after, name) for name in plain)
        or not np.array_equal(before.candidates.fdr, after.candidates.fdr, equal_nan=True)
        or not np.array_equal(before.candidates.groups, after.candidates.groups)
        or not np.array_equal(before.candidates.set_aside, after.candidates.set_aside)
    )


def _write_csv(
    folder: Path,
    stem: str,
    record: records.Record,
    parts: Mapping[str, Picks],
    sessions: Mapping[str, Session],
    limits: Mapping[str, Any] | None,
) -> records.Record | None:
    """The record that is then to be written, if it has changed."""
    path = folder / f"{stem}.csv"
    ResultFile(path, kinds=list(parts)).write(concatenate([*parts.values()]).best_first(), None)
    if limits:
        write_settings(settings_path(path), next(iter(sessions.values())).result.settings)
    # A record that was void stays so.
    digest = record.picks and records.digest_of(path)
    new = replace(record, picks=digest, recipe="" if limits else record.recipe)
    return None if new == record else new
