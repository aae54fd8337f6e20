"""The parts of a session as plain values and arrays.

A new column of `Picks`, and a new plain or array field of `MatchResult`, need no change
here: they are stored by their names, and keep their defaults in older files.
"""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.io.archive import Record, check_plain_fields
from napari_ttm.io.names import ExportName
from napari_ttm.io.packed_mask import PackedMask
from napari_ttm.io.recipe import same_template
from napari_ttm.io.template_file import template_from_record, template_to_record
from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.matching.result import Evidence, HandCheck, MatchResult
from napari_ttm.picks import COLUMNS, Picks
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate

Arrays = dict[str, np.ndarray]
_RECORDS: dict[str, type] = {"settings": Settings, "hand": HandCheck, "repeat": Repeat}
"""The fields of a result that hold a dataclass of plain values, or a tuple of them."""
_FIELDS = [f.name for f in fields(MatchResult) if f.name not in ("candidates", "evidence")]
_EXTRA_COLUMNS = [name for name in COLUMNS if name not in ("positions", "scores")]


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays, with a prefix to their names."""
    return {prefix + name: array for name, array in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays that have a prefix, without it."""
    return {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}


def picks_to_arrays(key: str, picks: Picks) -> Arrays:
    """(N, 8) positions, quaternions and scores under `key`, and the other columns."""
    rows = np.column_stack([picks.positions, picks.rotations.as_quat(), picks.scores])
    return {key: rows} | {f"{key}_{name}": getattr(picks, name) for name in _EXTRA_COLUMNS}


def picks_from_arrays(key: str, record: Record) -> Picks:
    """The inverse of `picks_to_arrays`, in the tomogram of a result's record."""
    values, arrays = record
    voxel_size, (nz, ny, nx), name = values["tomogram"]
    name = ExportName(name) if values.get("exact_name") else name
    rows, stored = arrays[key], under(f"{key}_", arrays)
    columns: dict[str, Any] = {c: stored[c] for c in _EXTRA_COLUMNS if c in stored}
    rotations = Rotation.from_quat(rows[:, 3:7])
    return Picks(rows[:, :3], rotations, rows[:, 7], voxel_size, (nz, ny, nx), name, **columns)


def result_to_record(result: MatchResult) -> Record:
    """All that a result holds."""
    found = result.candidates
    values: dict[str, Any] = {
        "tomogram": [found.voxel_size, found.tomogram_shape, found.tomogram_name],
        "exact_name": isinstance(found.tomogram_name, ExportName),
    }
    arrays = picks_to_arrays("candidates", found)
    for name in _FIELDS:
        if getattr(value := getattr(result, name), "ndim", 0):
            arrays[name] = value
        else:
            values[name] = _plain(value)
    if result.evidence is not None:
        parts = vars(result.evidence)
        own = {name: part for name, part in parts.items() if getattr(part, "ndim", 0)}
        values["evidence"] = {n: _plain(part) for n, part in parts.items() if n not in own}
        arrays |= prefixed("evidence/", own)
    return values, arrays


def result_from_record(record: Record) -> MatchResult:
    """The inverse of `result_to_record`."""
    values, arrays = record
    stored: dict[str, Any] = {"frobenius": None}
    stored |= {n: _restored(values[n], _RECORDS.get(n)) for n in _FIELDS if n in values}
    stored |= {name: arrays[name] for name in _FIELDS if name in arrays}
    candidates = picks_from_arrays("candidates", record)
    if values.get("evidence"):
        plain = {name: _restored(part, None) for name, part in values["evidence"].items()}
        plain |= under("evidence/", arrays)
        stored["evidence"] = _checked(Evidence(**plain))
    return MatchResult(candidates, **stored)


def _checked(evidence: Evidence) -> Evidence:
    check_plain_fields(evidence)
    places, rows = evidence.places, evidence.place_of
    if not (
        places.ndim == evidence.patterns.ndim == 2
        and places.shape[1] == 5
        and np.isfinite(places[:, :4]).all()
        and (rows.dtype.kind, rows.ndim) == ("i", 1)
        and -1 <= rows.min(initial=0) <= rows.max(initial=0) < max(len(places), 1)
        and min(evidence.deviation, evidence.scale, evidence.volume) > 0
    ):
        raise ValueError("its table of places is inconsistent")
    return evidence


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return {name: _plain(part) for name, part in asdict(value).items()}
    if isinstance(value, tuple | list):
        return [_plain(part) for part in value]
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _restored(value: Any, record: type | None) -> Any:
    if isinstance(value, list):
        return tuple(_restored(part, record) for part in value)
    if record and value is not None:
        return record(**{name: _restored(part, None) for name, part in value.items()})
    return value


@dataclass
class SharedParts:
    """The templates and masks of all the runs. Each is stored once, and named by number."""

    templates: list[TensorialTemplate] = field(default_factory=list)
    masks: list[PackedMask] = field(default_factory=list)

    def number_template(self, template: TensorialTemplate) -> int:
        """Its index in `templates`, to which it is added if it is new."""
        for index, known in enumerate(self.templates):
            if same_template(known, template):
                return index
        self.templates.append(template)
        return len(self.templates) - 1

    def number_mask(self, mask: PackedMask | None) -> int | None:
        """Its index in `masks`, to which it is added if it is new."""
        if mask is not None and mask not in self.masks:
            self.masks.append(mask)
        return None if mask is None else self.masks.index(mask)

    def to_record(self) -> Record:
        """For a file."""
        groups = {
            "templates": [template_to_record(template) for template in self.templates],
            "masks": [mask.to_record() for mask in self.masks],
        }
        arrays: Arrays = {}
        for group, records in groups.items():
            for index, (_, own) in enumerate(records):
                arrays |= prefixed(f"{group}/{index}/", own)
        return {group: [v for v, _ in records] for group, records in groups.items()}, arrays

    @classmethod
    def from_record(cls, record: Record) -> SharedParts:
        """The inverse of `to_record`."""
        values, arrays = record
        templates, masks = (
            [(own, under(f"{group}/{i}/", arrays)) for i, own in enumerate(values[group])]
            for group in ("templates", "masks")
        )
        return cls(
            list(map(template_from_record, templates)), list(map(PackedMask.from_record, masks))
        )
