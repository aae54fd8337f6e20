"""One press of Run: its inputs as they were then, and the searches that they call for."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from importlib import import_module
from typing import NamedTuple

from napari_ttm import descriptions
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.packed_mask import PackedMask
from napari_ttm.io.recipe import Recipe, Rival
from napari_ttm.io.session import Session
from napari_ttm.matching import pipeline
from napari_ttm.matching.result import MatchResult, Progress
from napari_ttm.plugin.model.inputs.choices import (
    Area,
    TemplateChoice,
    choices_of,
    common_settings,
    companions,
)
from napari_ttm.settings import Settings
from napari_ttm.volume import Region, Volume


class Report(NamedTuple):
    """`fraction` is of the whole job, and `kind` says whose result `progress` may hold."""

    kind: str
    fraction: float
    progress: Progress


class Job:
    """Made on the window's thread; `reports` then runs on another.

    Attributes
    ----------
    tomogram : with its voxel size.
    region : the part to preview, or None.
    wanted : the kinds whose results go to sessions.
    """

    def __init__(
        self,
        tomogram: Volume,
        choices: Sequence[TemplateChoice],
        settings: Settings,
        mask: Area | None,
        region: Region | None = None,
    ) -> None:
        self.tomogram, self.region, self._settings, self._mask = (
            tomogram,
            region,
            settings,
            mask,
        )
        self._choices = [replace(choice) for choice in choices]
        self.wanted = [choice.kind for choice in choices if not choice.competitor]
        areas = [mask, *(choice.membranes for choice in choices if not choice.competitor)]
        self._volumes = {area: area.read() for area in areas if area}
        self._recipes: dict[str, Recipe] = {}
        self._time, self._fingerprint = time.time(), ""

    @classmethod
    def repeating(cls, tomogram: Volume, recipe: Recipe) -> Job:
        """For the recipe's own template alone; its rivals keep the runs that they have."""
        settings, mask = common_settings(recipe.settings), Area.stored(recipe.mask)
        job = cls(tomogram, choices_of(recipe), settings, mask)
        job.wanted = job.wanted[:1]
        return job

    def reports(self, checkpoint: Callable[[], None]) -> Generator[Report, None, None]:
        """Do one search for each set of membranes, and one for the templates on none."""
        import_module("pandas")  # else the first Vectors layer does, on the window's thread
        self._fingerprint = fingerprint(self.tomogram)
        for choice in self._choices:
            choice.built = choice.built or choice.build(
                self.tomogram.voxel_size or 0, self._settings
            )
        mask = self._pack(self._mask, None, checkpoint)
        searches = {c.surface: c for c in self._choices if c.kind in self.wanted}
        for done, choice in enumerate(searches.values()):
            with closing(self._search(choice, mask, checkpoint)) as reports:
                for progress in reports:
                    fraction = (done + progress.fraction) / len(searches)
                    yield Report(progress.kind or choice.kind, fraction, progress)

    def run_of(self, kind: str, result: MatchResult) -> Session:
        """A result that was reported, with all that went into it."""
        recipe = self._recipes[kind]
        own = {name: getattr(recipe.settings, name) for name in descriptions.TEMPLATE}
        complete = result.complete and self.region is None
        return Session(
            replace(result, settings=replace(result.settings, **own), complete=complete),
            recipe.template,
            recipe.settings,
            template_name=recipe.template_name,
            tomogram_fingerprint=self._fingerprint,
            mask=recipe.mask,
            membranes=recipe.membranes,
            rivals=recipe.rivals,
            run_time=self._time,
        )

    def _pack(
        self, area: Area | None, label: int | None, checkpoint: Callable[[], None]
    ) -> PackedMask | None:
        """The search reads this copy, so what is stored is what was used."""
        if area is None:
            return None
        packed = PackedMask.of(self._volumes[area], label, area.name, checkpoint)
        area.packed[label] = packed
        return packed

    def _search(
        self, choice: TemplateChoice, mask: PackedMask | None, checkpoint: Callable[[], None]
    ) -> Generator[Progress, None, None]:
        own = Settings(**choice.options)
        membranes = self._pack(choice.membranes, own.membrane_label, checkpoint)
        members = {
            member: Rival(member.name, member.built, competes)
            for member, competes in companions(choice, self._choices).items()
            if member.built
        }
        for member, entry in members.items():
            if not entry.competitor:
                rivals = tuple(rival for rival in members.values() if rival is not entry)
                settings = replace(self._settings, **member.options)
                self._recipes[member.kind] = Recipe(
                    member.name, entry.template, settings, mask, membranes, rivals
                )
        standing = {name: getattr(own, name) for name in descriptions.MEMBRANES}
        return pipeline.iter_match_together(
            self.tomogram,
            {m.kind if len(members) > 1 else "": e.template for m, e in members.items()},
            replace(self._settings, **standing),
            competitors=[member.kind for member, entry in members.items() if entry.competitor],
            mask=Volume(mask) if mask else None,
            region=self.region,
            membranes=Volume(membranes, self.tomogram.voxel_size) if membranes else None,
        )
