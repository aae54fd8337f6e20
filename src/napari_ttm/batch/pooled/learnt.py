"""What a pooled batch has learnt, kept in .done so that it can resume and gain tomograms.

Like the records, these files only save work: one that is damaged is made again.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property, reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from napari_ttm.batch import records
from napari_ttm.errors import InputError
from napari_ttm.io.archive import check_plain_fields, open_archive, write_archive
from napari_ttm.io.session_records import prefixed, under
from napari_ttm.matching.full.pilot import Calibration
from napari_ttm.matching.pooling.average import PickSums
from napari_ttm.matching.pooling.calibration import SharedCalibration
from napari_ttm.matching.pooling.shared import Shared

VERSION = 1
FOLDS = 12
"""Sets of tomograms; each is matched with the average of the others."""
_KIND = "data set's calibration"


@dataclass(frozen=True, eq=False)
class Learnt:
    """For one `round`. Mappings are by kind.

    Attributes
    ----------
    key : a digest of the templates and settings that it is for.
    mirror : whether the templates are to be mirrored.
    sums : from round 2, those of each fold that has picks.
    folds : by the stem, and by the fingerprint, of each tomogram that is in `sums`.
    """

    key: str
    calibrations: Mapping[str, SharedCalibration]
    mirror: bool = False
    round: int = 1
    sums: Mapping[str, Mapping[int, PickSums]] = field(default_factory=dict)
    folds: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def average(self) -> str:
        """As in `Record`."""
        counted = [own.densities.tobytes() for s in self.sums.values() for own in s.values()]
        return hashlib.sha256(b"".join(counted)).hexdigest() if counted else ""

    def shared_without(self, held_out: Collection[int]) -> dict[str, Shared]:
        """For a tomogram whose picks may be in these folds."""
        shared = {}
        for kind, calibration in self.calibrations.items():
            parts = [s for fold, s in self.sums.get(kind, {}).items() if fold not in held_out]
            others = reduce(add, parts) if parts else None
            usable = others if others and others.is_enough else None
            shared[kind] = Shared(calibration, usable, self.round if kind in self.sums else 1)
        return shared


def save_learnt(folder: Path, learnt: Learnt) -> None:
    """Write it, and remove what later rounds have learnt from an earlier one."""
    for later in range(learnt.round + 1, 11):
        _path(folder, later).unlink(missing_ok=True)
    kinds: list[dict[str, Any]] = []
    arrays: dict[str, np.ndarray] = {}
    for index, (kind, shared) in enumerate(learnt.calibrations.items()):
        own = {f.name: getattr(shared.calibration, f.name) for f in fields(Calibration)}
        tables = {name: own.pop(name) for name in list(own) if getattr(own[name], "ndim", 0)}
        arrays |= prefixed(f"{index}/calibration/", tables)
        sums = learnt.sums.get(kind, {})
        for fold, part in sums.items():
            parts = {name: getattr(part, name) for name in ("densities", "gains", "counts")}
            arrays |= prefixed(f"{index}/{fold}/", parts)
        kinds.append(vars(shared) | {"kind": kind, "calibration": own, "folds": list(sums)})
    values = {"key": learnt.key, "mirror": learnt.mirror, "folds": learnt.folds, "kinds": kinds}
    write_archive(_path(folder, learnt.round), _KIND, VERSION, (values, arrays))


def load_learnt(folder: Path, round: int, keys: Collection[str]) -> Learnt | None:
    """None unless it is there, whole, and for one of the `keys`."""
    with suppress(InputError), open_archive(_path(folder, round), _KIND, VERSION) as record:
        values, arrays = record
        calibrations, sums = {}, {}
        for index, own in enumerate(values["kinds"]):
            stored = own["calibration"] | under(f"{index}/calibration/", arrays)
            calibration = Calibration(**stored | {"notes": tuple(stored["notes"])})
            kind, size = own["kind"], own["voxel_size"]
            calibrations[kind] = SharedCalibration(calibration, size, own["skew"])
            check_plain_fields(calibration, calibrations[kind])
            if own["folds"]:
                sums[kind] = {
                    fold: PickSums(voxel_size=size, **under(f"{index}/{fold}/", arrays))
                    for fold in own["folds"]
                }
        if (key := values["key"]) in keys:
            return Learnt(key, calibrations, values["mirror"], round, sums, values["folds"])
    return None


def _path(folder: Path, round: int) -> Path:
    return folder / records.FOLDER / f"round-{round}.learnt"
