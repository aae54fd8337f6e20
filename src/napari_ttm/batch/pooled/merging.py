"""The picks of a pooled folder, with what its merged file needs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_ttm.batch import records
from napari_ttm.batch.gather import Gathered, common_settings, in_project
from napari_ttm.io.session import Session
from napari_ttm.picks import Picks, concatenate


class Merger:
    """Collects what the merged file needs."""

    def __init__(self) -> None:
        self._lists: list[Picks] = []
        self._settings: set[Any] = set()
        self._kinds: dict[str, None] = {}
        self._geometries: dict[str, Any] = {}
        self._pixels: set[float | None] = set()
        self._objects: dict[str, str] = {}
        self.format = ""

    def add(
        self,
        paths: Mapping[str, Path],
        sessions: Mapping[str, Session],
        parts: Mapping[str, Picks],
    ) -> Picks:
        """One tomogram's picks of all kinds, as they are merged."""
        picks, first = concatenate([*parts.values()]).best_first(), next(iter(paths))
        session = sessions[first]
        name, geometry, pixel = in_project(
            paths[first], picks, session.tomogram_path, session.tomogram_fingerprint
        )
        if geometry and geometry.as_stored:
            picks, geometry = geometry.upright(picks), replace(geometry, as_stored=False)
        self._lists.append(replace(picks, tomogram_name=name))
        self._settings.add(session.result.settings)
        self._kinds |= dict.fromkeys(paths)
        self._geometries |= {name: geometry} if geometry else {}
        self._pixels.add(pixel)
        if record := records.record_of_session(paths[first]):
            self._objects |= record.objects
            self.format = record.format or self.format
        return self._lists[-1]

    def gathered(self) -> Gathered:
        """Of all that were added."""
        pixel = next(iter(self._pixels)) if len(self._pixels) == 1 else None
        settings, kinds = common_settings(self._settings), list(self._kinds)
        return Gathered(
            self._lists, settings, kinds, self._geometries, pixel, [], self._objects
        )
