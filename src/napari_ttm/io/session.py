"""A template's runs in one tomogram, and their curation, as one versioned file (.ttms).

Version 2 added the picks' error rates, kinds, reasons and runners-up, the decoys, the
tomogram's fingerprint, the reviewed mark and a summary. Version 3 added the mask, the
membranes, the other templates and the other runs. What a file lacks keeps its default.
"""

from __future__ import annotations

import json
import os
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.curation import Curation, Decisions
from napari_ttm.io.archive import (
    DAMAGE,
    Record,
    check_plain_fields,
    open_archive,
    write_archive,
)
from napari_ttm.io.atomic import PathLike
from napari_ttm.io.packed_mask import PackedMask
from napari_ttm.io.recipe import Recipe, Rival
from napari_ttm.io.session_records import (
    SharedParts,
    picks_from_arrays,
    picks_to_arrays,
    prefixed,
    result_from_record,
    result_to_record,
    under,
)
from napari_ttm.io.settings_file import settings_to_values
from napari_ttm.matching.result import MatchResult, name_aids
from napari_ttm.score_scale import marked
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate

SUFFIX = ".ttms"
VERSION = 3
_KIND = "picking session"
_PLAIN = (
    "template_name", "tomogram_fingerprint", "reviewed", "run_number", "run_time",
    "map_fingerprint", "stands_in_for",
)  # fmt: skip
_DAMAGE = (OSError, *DAMAGE)


@dataclass(frozen=True, eq=False)
class Session:
    """One template's run in one tomogram, what went into it, and what the user made of it.

    Attributes
    ----------
    selection : holds the user's limits.
    template_name : the template's file, shape or layer.
    tomogram_fingerprint : see `fingerprint`; "" where it is unknown.
    reviewed : whether the user has marked the picks as looked through.
    mask, membranes, rivals : the rest of the `recipe`.
    run_number : counts the runs of a session from 1.
    run_time : when the run began, in seconds since 1970; None where it is unknown.
    map_fingerprint : of the run's Frobenius map, by which it knows a map beside its file.
    other_runs : earlier and later ones, as they were left. They have none of their own.
    stands_in_for : in a copy that was saved because the session's own file could not be,
        that file's "path", and the "stamp" that it had when it was read.
    """

    result: MatchResult
    template: TensorialTemplate
    selection: Settings
    tomogram_path: Path | None = None
    template_name: str = ""
    decisions: Decisions = field(default_factory=Decisions)
    tomogram_fingerprint: str = ""
    reviewed: bool = False
    mask: PackedMask | None = None
    membranes: PackedMask | None = None
    rivals: tuple[Rival, ...] = ()
    run_number: int = 1
    run_time: float | None = None
    map_fingerprint: str = ""
    other_runs: tuple[Session, ...] = ()
    stands_in_for: dict[str, Any] | None = None

    def curation(self) -> Curation:
        """The table of picks as it was saved."""
        return Curation(self.result, self.selection, self.decisions)

    @cached_property
    def curated(self) -> Curation:
        """The same, made once, for those who only read it."""
        return self.curation()

    @property
    def pick_count(self) -> int:
        """Of the curated picks."""
        return int(self.curated.accepted.sum())

    @property
    def recipe(self) -> Recipe:
        """What repeats the run."""
        parts = self.mask, self.membranes, self.rivals
        return Recipe(self.template_name, self.template, self.result.settings, *parts)

    @property
    def lacking(self) -> list[str]:
        """Words for what the run was given and `recipe` lacks, as before version 3."""
        kinds = (rival.kind for rival in self.rivals)
        held = name_aids(self.mask is not None, self.membranes is not None, kinds)
        return [aid for aid in self.result.aids if aid not in held]

    @property
    def runs(self) -> list[Session]:
        """This run and the others, oldest first."""
        own = replace(self, other_runs=())
        return sorted([own, *self.other_runs], key=lambda run: run.run_number)

    def following(self, earlier: Sequence[Session]) -> Session:
        """This run as the newest of a session that has `earlier` ones."""
        number = max((run.run_number for run in earlier), default=0) + 1
        return replace(self, run_number=number, other_runs=tuple(earlier))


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
        name = session.result.candidates.tomogram_name
        return cls(name, session.template_name, session.pick_count, session.reviewed)


def save_session(path: PathLike, session: Session) -> None:
    """Write a session, with its map if the result has one. Other runs go without theirs."""
    places = []
    if session.tomogram_path:
        places.append(str(session.tomogram_path.resolve()))
        with suppress(ValueError):  # another drive, on Windows
            places.insert(0, os.path.relpath(places[0], Path(path).resolve().parent))
    shared = SharedParts()
    values, arrays = _run_to_record(session, shared)
    values |= {
        "tomogram_places": places,
        "summary": asdict(SessionSummary.of(session)),
        "other_runs": [],
    }
    for index, run in enumerate(session.other_runs):
        own_values, own_arrays = _run_to_record(run, shared)
        own_arrays.pop("frobenius", None)
        values["other_runs"].append(own_values)
        arrays |= prefixed(f"runs/{index}/", own_arrays)
    shared_values, shared_arrays = shared.to_record()
    write_archive(path, _KIND, VERSION, (values | shared_values, arrays | shared_arrays))


def load_session(path: PathLike) -> Session:
    """Read a session. Its tomogram is sought relative to it, then where it was."""
    with open_archive(path, _KIND, VERSION) as record:
        values, arrays = _as_version_3(record)
        places = [Path(path).resolve().parent / place for place in values["tomogram_places"]]
        tomogram = next((p.resolve() for p in places if p.exists()), (places or [None])[-1])
        shared = SharedParts.from_record((values, arrays))
        others = tuple(
            _run_from_record((own, under(f"runs/{index}/", arrays)), shared, tomogram)
            for index, own in enumerate(values["other_runs"])
        )
        return replace(_run_from_record((values, arrays), shared, tomogram), other_runs=others)


def read_summary(path: PathLike) -> SessionSummary:
    """Summarise a session; from version 2 on, without reading its arrays."""
    with suppress(*_DAMAGE):
        check_plain_fields(summary := SessionSummary(**_read_values(path)["summary"]))
        if summary.picks >= 0:
            return summary
    return SessionSummary.of(load_session(path))


def read_stands_in_for(path: PathLike) -> Path | None:
    """The file for which a session is a stand-in, if it is one and can be read."""
    with suppress(*_DAMAGE):
        return Path(_read_values(path)["stands_in_for"]["path"])
    return None


def _read_values(path: PathLike) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("manifest.json"))["values"]


def _as_version_3(record: Record) -> Record:
    """Versions 1 and 2 hold one run, and their one template's arrays beside its own."""
    values, arrays = record
    if "templates" in values:
        return record
    parts = {"templates": [values["template"]], "template": 0, "masks": [], "other_runs": []}
    first = {} if "detected" in values else {"score_scale": 1}  # version 1 lacks it
    return values | parts | first, arrays | prefixed("templates/0/", arrays)


def _run_to_record(run: Session, shared: SharedParts) -> Record:
    values, arrays = result_to_record(run.result)
    values |= {name: getattr(run, name) for name in _PLAIN} | {
        "selection": settings_to_values(run.selection),
        "template": shared.number_template(run.template),
        "mask": shared.number_mask(run.mask),
        "membranes": shared.number_mask(run.membranes),
        "rivals": [
            [rival.name, shared.number_template(rival.template), rival.competitor]
            for rival in run.rivals
        ],
    }
    arrays |= picks_to_arrays("decided", run.decisions.picks)
    return values, arrays | {"verdicts": run.decisions.verdicts}


def _run_from_record(record: Record, shared: SharedParts, tomogram: Path | None) -> Session:
    values, arrays = record
    result = result_from_record(record)
    decided = picks_from_arrays("decided", record)
    mask, membranes = (
        None if values.get(role) is None else shared.masks[values[role]]
        for role in ("mask", "membranes")
    )
    session = Session(
        result,
        shared.templates[values["template"]],
        marked(Settings(**values["selection"]), result.score_scale),
        tomogram,
        decisions=Decisions(decided, np.reshape(arrays["verdicts"], len(decided))),
        mask=mask,
        membranes=membranes,
        rivals=tuple(
            Rival(name, shared.templates[number], competitor)
            for name, number, competitor in values.get("rivals", ())
        ),
        **{name: values[name] for name in _PLAIN if name in values},
    )
    check_plain_fields(session, result, result.hand)
    found = result.candidates
    sizes = np.array([found.voxel_size or 1, *(found.tomogram_shape or ())], dtype=float)
    positions = np.concatenate([found.positions, decided.positions])
    if not (np.all((sizes > 0) & (sizes < 1e9)) and np.isfinite(positions).all()):
        raise ValueError("its picks are inconsistent")
    return session
