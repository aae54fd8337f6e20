"""The sessions of a folder, by template, and the decision on each template."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from napari_ttm.batch import records
from napari_ttm.batch.carry_over import same_frame
from napari_ttm.batch.gather import list_sessions
from napari_ttm.errors import InputError
from napari_ttm.io.names import kind_name
from napari_ttm.io.session import Session
from napari_ttm.matching.decision.verdict import decision_notes
from napari_ttm.matching.pooling.decision import PooledDecision
from napari_ttm.matching.pooling.evidence import evidence_in
from napari_ttm.matching.pooling.groups import Groups, Members
from napari_ttm.matching.pooling.results import (
    decided_alone,
    redecided,
)
from napari_ttm.matching.result import Evidence, MatchResult
from napari_ttm.template.build import build_template
from napari_ttm.template.tensorial import TensorialTemplate

_GROUPED_TOMOGRAMS, _GROUPED_PLACES = 200, 10_000  # at most, in which groups are sought
_OTHER_HAND = (
    "Warning: this tomogram has the other hand than the data set, so it is not pooled; "
    "reconstruct it again, or match it with 'mirror' switched."
)
_ALL_MIRRORED = "Warning: the mirrored template fits the data set better, so switch 'mirror'."
Load = Callable[[Path], Session]
ByStem = dict[str, tuple[records.Record | None, dict[str, Path]]]
"""Each tomogram's record, and its session of each kind."""


@dataclass
class Pool:
    """The sessions of one template."""

    kind: str
    template: TensorialTemplate
    paths: list[Path] = field(default_factory=list)
    tables: list[Evidence] = field(default_factory=list)
    mirrored: list[bool] = field(default_factory=list)

    def decide(self, load: Load) -> None:
        """Also find the groups, in tomograms that are spread through the folder."""
        self._decision = decision = PooledDecision(self.tables, self.mirrored)
        self._count = int(np.sum(~decision.other_hand))
        self.notes = [
            f"Threshold, error rate and groups come from {self._count} tomograms together.",
            *decision_notes(decision.whole, decision.scores),
            *[_ALL_MIRRORED] * decision.all_mirrored,
        ]
        if round(too_faint := decision.whole.too_faint or 0):
            self.notes.append(f"About {too_faint:.0f} more in all may be too faint to pass.")
        sample: dict[int, Members] = {}
        members = np.flatnonzero(~decision.other_hand)
        for index in np.random.default_rng(0).permutation(members).tolist():
            places = sum(len(own.rows) for own in sample.values())
            if len(sample) >= _GROUPED_TOMOGRAMS or places >= _GROUPED_PLACES:
                break
            if (share := decision.share(index)).grouped.any():
                result = load(self.paths[index]).result
                sample[index] = Members.of(result, self._evidence(index, result), share)
        self._groups = Groups(dict(sorted(sample.items())))

    def applied(self, index: int, result: MatchResult) -> MatchResult:
        """The result of the session at `index`, under the decision."""
        evidence = self._evidence(index, result)
        if self._decision.other_hand[index]:
            alone = decided_alone(result)
            evidence = alone.evidence or evidence
            if _OTHER_HAND in alone.notes:
                return alone
            noted = replace(evidence, notes=(*evidence.notes, _OTHER_HAND))
            return replace(alone, notes=(*alone.notes, _OTHER_HAND), evidence=noted)
        share = self._decision.share(index)
        groups = self._groups.of(index, Members.of(result, evidence, share))
        return redecided(result, evidence, share, groups, self.notes, self._count)

    def _evidence(self, index: int, result: MatchResult) -> Evidence:
        evidence = evidence_in(result)
        if not evidence or not np.array_equal(
            evidence.places[:, 0], self.tables[index].places[:, 0]
        ):
            raise InputError(
                f"Another program has changed {self.paths[index].name}; pool the folder again."
            )
        return evidence


def read_pools(
    folder: Path,
    kinds: Collection[str] | None,
    load: Load,
    progress: Callable[[str, float], None],
) -> tuple[list[Pool], ByStem, list[str], list[str]]:
    """The pools, the tomograms, why sessions could not be read, and notes."""
    pools: list[Pool] = []
    known: dict[tuple[str, bytes], Pool] = {}  # by the kind, and the template's density
    by_stem: ByStem = {}
    paths, alone, unread = list_sessions(folder), [], []
    for done, path in enumerate(paths):
        progress("Reading", done / len(paths))
        try:
            session = load(path)
        except InputError as error:
            unread.append(str(error))
            continue
        kind, template = kind_name(session.template_name), session.template
        if kinds is not None and kind not in kinds:
            continue
        stem, record = records.find_record(path)
        by_stem.setdefault(stem, (record, {}))[1][kind] = path
        if (evidence := evidence_in(session.result)) is None:
            alone += [path.name] * (session.result.repeat is None)
            continue
        if (key := (kind, hashlib.sha256(template.density.tobytes()).digest())) not in known:
            alike = (p for p in pools if p.kind == kind and _alike(p.template, template))
            known[key] = next(alike, None) or Pool(kind, template)
            pools += [known[key]] * (not known[key].paths)
        pool, hand = known[key], session.result.hand
        pool.paths.append(path)
        nothing = np.empty(0)
        pool.tables.append(
            replace(evidence, patterns=nothing, place_of=nothing, false_chances=nothing)
        )
        pool.mirrored.append(hand is not None and hand.verdict == "mirrored")
    if not by_stem:
        raise InputError(
            f"{folder} holds no sessions (.ttms); choose a batch's folder.", "output"
        )
    notes = [f"Warning: left out: {error}" for error in unread]
    if alone:
        notes.append(
            f"Warning: {len(alone)} sessions, such as {alone[0]}, are unfinished or have no "
            "decoys, and keep their own thresholds; match those tomograms again to pool them."
        )
    if len(pools) > len({pool.kind for pool in pools}):
        notes.append("Warning: different templates have one name here, and are pooled apart.")
    return pools, by_stem, unread, notes


def _alike(one: TensorialTemplate, other: TensorialTemplate) -> bool:
    """Whether they are one template, perhaps for another voxel size or from another release."""
    if abs(one.voxel_size / other.voxel_size - 1) > 0.01:
        with suppress(InputError):
            other = build_template(other, one.voxel_size)
    return same_frame(one, other)
