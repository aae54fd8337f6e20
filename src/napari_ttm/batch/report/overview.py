"""What the report and the plugin show of a folder, under its sessions' limits and decisions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_ttm.batch.gather import list_sessions
from napari_ttm.batch.report import charts
from napari_ttm.batch.report.averages import Averages, Group
from napari_ttm.batch.report.methods import Methods
from napari_ttm.batch.report.thumbnails import thumbnail
from napari_ttm.errors import InputError
from napari_ttm.io.names import kind_name, readable
from napari_ttm.io.session import Session, load_session
from napari_ttm.matching.decision.places import z_scores
from napari_ttm.matching.decision.verdict import LOOK_ALIKE
from napari_ttm.matching.pooling.evidence import evidence_in
from napari_ttm.matching.pooling.results import false_among

_ODD = 3.5  # deviations of a count; chance gives that to one tomogram in two thousand
_WARNING = "Warning: "
_DIFFERS = "the data set"  # is in every warning that sets a tomogram against the rest


@dataclass(frozen=True)
class Row:
    """One session.

    Attributes
    ----------
    false : how many of the picks are expected to be false, if that can be told.
    volume : Å³ that were searched.
    thumbnail : a JPEG.
    oddness : deviations by which its count lies off that of the others, for its volume.
    """

    name: str
    path: Path
    picks: int
    false: float | None
    completeness: float | None
    warnings: tuple[str, ...]
    thumbnail: bytes
    volume: float
    contrast: str
    can_be_pooled: bool
    oddness: float = 0.0


@dataclass(frozen=True)
class Section:
    """One template. `rows` have the outliers first, and the two charts are SVG."""

    kind: str
    summary: str
    rows: list[Row]
    warnings: list[str]
    scores: str
    directions: str
    average: Group | None
    groups: list[Group]
    methods: list[tuple[str, str]]


@dataclass(frozen=True)
class Overview:
    """Of a `folder`; `unread` says why sessions are missing."""

    folder: Path
    sections: list[Section]
    unread: list[str]

    def oddities(self) -> list[str]:
        """Sentences that name the tomograms whose hand, contrast or count differs."""
        return [
            f"{_WARNING}{row.name}: {warning}"
            for section in self.sections
            for row in section.rows
            for warning in row.warnings
            if _DIFFERS in warning
        ]


def read_overview(
    folder: Path,
    progress: Callable[[str, float], None] = lambda stage, fraction: None,
    kinds: Collection[str] | None = None,
    load: Callable[[Path], Session] = load_session,
) -> Overview:
    """Of the folder's sessions, or of those of some `kinds`."""
    survey, paths, unread = Survey(folder), list_sessions(folder), []
    for done, path in enumerate(paths):
        progress("Making the overview", done / len(paths))
        try:
            session = load(path)
        except InputError as error:
            unread.append(str(error))
            continue
        if kinds is None or kind_name(session.template_name) in kinds:
            survey.add(path, session)
    return replace(survey.overview(), unread=unread)


class Survey:
    """Takes one session at a time, and keeps little of it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._kinds: dict[str, _Kind] = {}

    def add(self, path: Path, session: Session) -> None:
        """Count a session of the folder."""
        kind = kind_name(session.template_name)
        self._kinds.setdefault(kind, _Kind()).add(self._folder, path, session)

    def overview(self) -> Overview:
        """Of all that were added."""
        return Overview(self._folder, [own.section(k) for k, own in self._kinds.items()], [])


class _Kind:
    def __init__(self) -> None:
        self._rows: list[Row] = []
        self._scores: list[tuple[list[np.ndarray], float | None]] = []
        self._directions = np.zeros(charts.DIRECTION_BINS)
        self._averages, self._methods, self._pooled = Averages(), Methods(), 0

    def add(self, folder: Path, path: Path, session: Session) -> None:
        result, curation = session.result, session.curated
        picks, table, evidence = curation.picks, curation.table, evidence_in(result)
        pooled = bool(evidence and evidence.pooled)
        others = ~curation.accepted & (table.set_aside == "")
        lists = picks.scores, table.scores[others], result.decoy_scores
        self._scores.append(
            (
                [own[np.isfinite(own)].astype(np.float32) for own in lists],
                evidence.deviation / evidence.scale if evidence else None,
            )
        )
        self._directions += charts.count_directions(picks.rotations.as_matrix()[:, :, 2])
        alike = table[~curation.accepted & (table.set_aside == LOOK_ALIKE)]
        self._averages.add(session, picks, alike, pooled)
        self._methods.add(session)
        self._pooled += pooled
        warnings = [n.removeprefix(_WARNING) for n in result.notes if n.startswith(_WARNING)]
        if result.hand and result.hand.verdict == "mirrored":
            warnings += [str(result.hand)] * (not any("other hand" in own for own in warnings))
        warnings += ["the match did not finish."] * (not result.complete)
        whole = np.prod(picks.tomogram_shape or 1, dtype=float) * (picks.voxel_size or 1) ** 3
        self._rows.append(
            Row(
                readable(picks.tomogram_name or path.stem),
                path,
                len(picks),
                false_among(picks, result),
                result.completeness,
                tuple(own[:1].upper() + own[1:] for own in warnings),
                thumbnail(folder, session, picks),
                evidence.volume if evidence else float(whole),
                result.contrast,
                evidence is not None,
            )
        )

    def section(self, kind: str) -> Section:
        rows = self._rows
        common = [w for w in rows[0].warnings if all(w in row.warnings for row in rows)]
        common *= len(rows) > 1
        rows = [
            replace(r, warnings=tuple(w for w in r.warnings if w not in common)) for r in rows
        ]
        return Section(
            kind, self._summary(), _outliers_first(rows), common, self._score_chart(),
            charts.direction_chart(self._directions), *self._averages.pictures(),
            self._methods.table(),
        )  # fmt: skip

    def _summary(self) -> str:
        rows = self._rows
        picks = sum(row.picks for row in rows)
        text = f"{picks:,} picks in {len(rows):,} tomogram{'s' * (len(rows) > 1)}."
        false = [row.false for row in rows if row.picks]
        if false and None not in false:
            text += f" Expected to be false: {sum(filter(None, false)):,.1f}."
        if self._pooled == 0:
            return f"{text} Each tomogram was decided on alone."
        return f"{text} {'All' if self._pooled == len(rows) else self._pooled} were pooled."

    def _score_chart(self) -> str:
        """In z, unless some session has no noise to go by."""
        comparable = all(deviation for _, deviation in self._scores)
        columns = [
            [z_scores(own, deviation) if comparable and deviation else own for own in lists]
            for lists, deviation in self._scores
        ]
        picks, others, decoys = (np.concatenate(own) for own in zip(*columns, strict=True))
        label = "score, in deviations of each tomogram's noise" if comparable else "score"
        return charts.score_chart(picks, others, decoys, label)


def _outliers_first(rows: list[Row]) -> list[Row]:
    """Those with warnings, and then by how odd their counts are."""
    counts, volumes = np.array([(row.picks, row.volume) for row in rows]).T
    due = np.median(counts / volumes) * volumes
    # Anscombe's transform gives Poisson counts a deviation of 1; real ones may vary more.
    gaps = 2 * (np.sqrt(counts + 3 / 8) - np.sqrt(due + 3 / 8))
    gaps /= max(1.48 * float(np.median(np.abs(gaps))), 1)
    usual, agreeing = Counter(row.contrast for row in rows).most_common(1)[0]
    judged = []
    for row, gap, count in zip(rows, gaps.tolist(), due, strict=True):
        warnings = list(row.warnings)
        is_named = any(_DIFFERS in warning for warning in warnings)
        if row.contrast != usual and 2 * agreeing > len(rows) and not is_named:
            warnings.append(
                f"It was matched as {row.contrast}, and most of the data set as {usual}; if "
                "that is wrong, match it again with the contrast set."
            )
        if abs(gap) > _ODD and not is_named:
            warnings.append(
                f"It has {row.picks:,} picks, where the data set suggests about {count:,.0f}."
            )
        judged.append(replace(row, warnings=tuple(warnings), oddness=abs(gap)))
    differs = [any(_DIFFERS in warning for warning in row.warnings) for row in judged]
    ranks = [
        (-own, not row.warnings, -row.oddness) for own, row in zip(differs, judged, strict=True)
    ]
    return [judged[index] for index in sorted(range(len(rows)), key=ranks.__getitem__)]
