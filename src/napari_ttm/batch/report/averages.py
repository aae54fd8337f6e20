"""Pictures of the average of a data set's picks, and of each group, from a sample."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_ttm.averaging.averager import box_for
from napari_ttm.averaging.sums import Sums, sum_particles
from napari_ttm.batch.report.thumbnails import encoded, grey, tomogram_of
from napari_ttm.io.session import Session
from napari_ttm.matching.decision.contrast import SIGNS
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.picks import Picks
from napari_ttm.volume import Volume

_SAMPLE, _LEAST = 100, 20  # particles: of all, and of a group; enough for a picture
_MOST_TOMOGRAMS = 50  # for a group: the first that have any of it
_SIDE = 96  # pixels of a section


@dataclass(frozen=True)
class Group:
    """`picture` is a PNG of three central sections through the mean of `averaged` members."""

    number: int
    count: int
    look_alike: bool
    picture: bytes | None
    averaged: int


class Averages:
    """Counts the groups of every session, and remembers where some of their members are."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[bool, int]] = Counter()
        self._members: dict[tuple[bool, int], list[tuple[Session, Picks]]] = defaultdict(list)

    def add(self, session: Session, picks: Picks, look_alikes: Picks, grouped: bool) -> None:
        """Group numbers count only if they are `grouped` over the data set."""
        for alike, some in ((False, picks), (True, look_alikes)):
            numbers = some.groups * grouped
            for number, count in zip(*np.unique(numbers, return_counts=True), strict=True):
                key = alike, int(number)
                self._counts[key] += int(count)
                if len(members := self._members[key]) >= _MOST_TOMOGRAMS:
                    continue
                rows = np.flatnonzero(numbers == number)
                members.append((_light(session), some[rows[:: -(-len(rows) // _SAMPLE)]]))

    def pictures(self) -> tuple[Group | None, list[Group]]:
        """Of all the picks, and of each group where there are several."""
        total = sum(count for (alike, _), count in self._counts.items() if not alike)
        groups, whole, readers = [], [], dict[object, Reader | None]()
        scale: tuple[float, int] | None = None
        for (alike, number), count in sorted(self._counts.items()):
            wanted = max(_LEAST, 0 if alike else _SAMPLE * count // total)
            members, parts = self._members[alike, number], []
            each = -(-wanted // len(members))
            for session, picks in members[:wanted]:
                template = session.template
                scale = scale or (template.voxel_size, box_for(2 * template.radius + 10))
                if (key := session.tomogram_path) not in readers:
                    tomogram = tomogram_of(session)
                    readers[key] = None if tomogram is None else Reader(tomogram)
                if (reader := readers[key]) and abs(template.voxel_size / scale[0] - 1) < 0.01:
                    some = picks[:: max(len(picks) // each, 1)][:each]
                    middles = some.positions + some.rotations.as_matrix() @ template.offset
                    own = sum_particles(
                        reader,
                        replace(some, positions=middles),
                        session.result.settings,
                        scale[1],
                    )
                    parts.append(
                        replace(own, density=SIGNS[session.result.contrast] * own.density)
                    )
            sums = sum(parts[1:], parts[0]) if parts else None
            groups.append(
                Group(number, count, alike, _picture(sums), sums.count if sums else 0)
            )
            if sums and sums.count and not alike:
                weight = count / sums.count
                whole.append(
                    Sums(
                        weight * sums.density,
                        weight * sums.present,
                        weight * sums.measured,
                        count,
                    )
                )
        averaged = sum(group.averaged for group in groups if not group.look_alike)
        picture = _picture(sum(whole[1:], whole[0])) if whole else None
        several = len(groups) > 1 or any(group.look_alike for group in groups)
        return Group(0, total, False, picture, averaged) if total else None, groups * several


def _light(session: Session) -> Session:
    """Without its large arrays."""
    result, nothing = session.result, np.empty(0)
    result = replace(
        result,
        candidates=result.candidates[:0],
        evidence=None,
        frobenius=None,
        decoy_scores=nothing,
    )
    template = replace(
        session.template, source=Volume(session.template.density), source_mask=None
    )
    return Session(
        result, template, session.selection, session.tomogram_path,
        tomogram_fingerprint=session.tomogram_fingerprint,
    )  # fmt: skip


def _picture(sums: Sums | None) -> bytes | None:
    if sums is None or sums.count == 0:
        return None
    cube = ndimage.gaussian_filter(sums.average(), 0.8)
    middle = len(cube) // 2
    sections = grey(np.hstack([np.take(cube, middle, axis) for axis in range(3)]))
    return encoded(sections.resize((3 * _SIDE, _SIDE), Image.Resampling.BICUBIC), "PNG")
