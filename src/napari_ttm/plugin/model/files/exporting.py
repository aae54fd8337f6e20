"""Write picks for other programs, and say what was written."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from napari_ttm.batch.gather import Gathered, in_project
from napari_ttm.io.results import ResultFile
from napari_ttm.picks import concatenate
from napari_ttm.plugin.model.files.session_files import input_files
from napari_ttm.plugin.model.messages import counted
from napari_ttm.plugin.model.sessions.open_session import OpenSession

_MOST_NAMED = 6  # rows of a legend; the file beside the picks has them all


def gather_open(sessions: list[OpenSession]) -> Gathered:
    """Exactly the picks of one tomogram's sessions, with what its project says of it."""
    first, lists = sessions[0], [session.picks for session in sessions]
    if len(sessions) > 1:
        lists = [
            replace(picks, kinds=np.full(len(picks), session.kind))
            for picks, session in zip(lists, sessions, strict=True)
        ]
    picks = concatenate(lists).best_first()
    name, geometry, pixel = in_project(
        first.path, picks, first.tomogram.path, first.fingerprint
    )
    return Gathered(
        [replace(picks, tomogram_name=name)],
        first.settings,
        sorted(session.kind for session in sessions),
        {name: geometry} if geometry else {},
        pixel,
        [path for session in sessions for path in input_files(session) if path],
    )


def write_and_describe(gathered: Gathered, target: ResultFile) -> str:
    """Write the picks; return what went where, and which numbers stand for names."""
    export = gathered.write(target)
    what = counted(sum(map(len, gathered.lists)), "pick")
    if len(gathered.lists) > 1:
        what += f" of {len(gathered.lists):,} tomograms"
    rows = [f"{role} {number} is {name}" for role, number, name in export.legend]
    more = "…" if len(rows) > _MOST_NAMED else "."
    legend = f" In it, {', '.join(rows[:_MOST_NAMED])}{more}" if rows else ""
    return f"Wrote {what} to {target.path.name}.{legend}"
