"""What the user has chosen to match, and the tensorial templates built from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from psygnal import Signal

from napari_ttm import descriptions
from napari_ttm.errors import InputError
from napari_ttm.io.names import series_name
from napari_ttm.io.projects import find_metadata
from napari_ttm.io.projects.metadata import Metadata
from napari_ttm.io.recipe import Recipe
from napari_ttm.plugin.model.background import Scheduler, Task
from napari_ttm.plugin.model.inputs.choices import (
    OF_ONE_TEMPLATE,
    Area,
    TemplateChoice,
    choices_of,
    common_settings,
    recipe_of,
)
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_DEFAULTS = Settings()
_OF_ONE_TOMOGRAM = ("voxel_size", "tilt_range", "defocus")
TYPED = "typed"


class MatchInputs:
    """The form of the Match page. It describes the next run, never one that has been.

    Attributes
    ----------
    settings : common to all templates; `origins` say where some of them came from.
    is_edited : whether the user has changed it since it was last run or filled in.
    """

    changed = Signal()

    def __init__(self, scheduler: Scheduler) -> None:
        self.tomogram: Volume | None = None
        self.tomogram_name = ""
        self._unusable: InputError | None = None
        self._metadata: Metadata | None = None
        self.templates: list[TemplateChoice] = []
        self.selected: TemplateChoice | None = None
        self.mask: Area | None = None
        self.settings, self.is_edited = _DEFAULTS, False
        self.origins: dict[str, str] = {}
        self._options_in_advance: dict[str, Any] = {}
        self._builder = Task(scheduler, lambda error: self._take(None, error))
        self._building: tuple[TemplateChoice, object] | None = None

    @property
    def voxel_size(self) -> float | None:
        """Å, as typed or else as the tomogram has it."""
        return self.settings.voxel_size or (self.tomogram.voxel_size if self.tomogram else None)

    @property
    def error(self) -> InputError | None:
        """Why no match can start. The field "start" marks what is merely not chosen yet."""
        if self.tomogram is None:
            lacking = InputError("Choose a tomogram, or drop one on the viewer.", "start")
            return self._unusable or lacking
        if self.voxel_size is None:
            return InputError(
                "The tomogram's voxel size is unknown; enter it in Å.", "voxel_size"
            )
        if not self.templates:
            return InputError("Add a template, or drop one on the viewer.", "start")
        if all(choice.competitor for choice in self.templates):
            return InputError("All templates only compete; seek at least one.", "template")
        return next((choice.error for choice in self.templates if choice.error), None)

    def settings_of(self, choice: TemplateChoice | None) -> Settings:
        """The common settings with a template's own."""
        return replace(
            self.settings, **(choice.options if choice else self._options_in_advance)
        )

    def describe_origins(self) -> str:
        """Where the voxel size, the tilt range and the defocus in use came from."""
        if self.tomogram is None:
            return ""
        header = "from the file" if self.tomogram.path else "from the layer"
        unset = {
            "voxel_size": header if self.tomogram.voxel_size else "unknown",
            "tilt_range": "to be read from the spectrum",
            "defocus": "not given, so no CTF",
        }
        return " ".join(
            f"{descriptions.ALL[name].label} "
            f"{self.origins.get(name, TYPED) if getattr(self.settings, name) else otherwise}."
            for name, otherwise in unset.items()
        )

    def offered(self) -> dict[str, tuple[Any, str]]:
        """The values in the files beside the tomogram that are not in use, and their files."""
        found = self._metadata
        if found is None or self.tomogram is None:
            return {}
        header_counts = self.tomogram.voxel_size and not found.overrides_header
        return {
            name: (value, found.sources[name])
            for name, value in found.values.items()
            if value != getattr(self.settings, name)
            and not (name == "voxel_size" and header_counts)
        }

    def use_metadata(self, names: Sequence[str]) -> None:
        """Take some of the values that are `offered`."""
        for name, (value, source) in self.offered().items():
            if name in names:
                self.set_values({name: value}, f"from {source}")

    def set_tomogram(self, tomogram: Volume | InputError | None, name: str = "") -> None:
        """Choose a tomogram, or say why the user's choice is none."""
        before = self.tomogram
        self._unusable = tomogram if isinstance(tomogram, InputError) else None
        self.tomogram = tomogram if isinstance(tomogram, Volume) else None
        is_other = getattr(before, "data", None) is not getattr(self.tomogram, "data", None)
        if is_other:
            path = self.tomogram.path if self.tomogram else None
            self._metadata = find_metadata(path) if path else None
        self.tomogram_name = self._metadata.name if self._metadata else series_name(name)
        if before and is_other:
            # What was true of one tomogram must not pass to the next unseen.
            stale = {n for n, origin in self.origins.items() if origin != TYPED} | {
                "voxel_size"
            }
            self.settings = replace(self.settings, **{n: getattr(_DEFAULTS, n) for n in stale})
            self.origins = {n: origin for n, origin in self.origins.items() if n not in stale}
        if is_other:
            untouched = [
                n for n in self.offered() if getattr(self.settings, n) == getattr(_DEFAULTS, n)
            ]
            self.use_metadata(untouched)
            self.mask, self.is_edited = None, False
            for choice in self.templates:
                choice.membranes = None
        self._update()

    def set_values(self, values: dict[str, Any], origin: str = TYPED) -> None:
        """Change settings. Those of a template go to the selected one, or the next added."""
        checked = replace(self.settings_of(self.selected), **values)
        before = self.settings_of(self.selected)
        self.is_edited |= checked != before
        own = {name: getattr(checked, name) for name in OF_ONE_TEMPLATE}
        for name in values.keys() - own.keys():
            if origin != TYPED or values[name] != getattr(before, name):
                self.origins[name] = origin
        self.settings = common_settings(checked)
        if self.selected:
            self.selected.options = own
        else:
            self._options_in_advance = own
        self._update()

    def set_settings(self, settings: Settings, origin: str = TYPED) -> None:
        """Take all of these settings; `origin` is noted for those that describe a tomogram."""
        self.set_values(vars(settings))
        self.origins = dict.fromkeys(_OF_ONE_TOMOGRAM, origin)
        self.changed.emit()

    def add_template(
        self, source: Volume | TensorialTemplate | str, name: str
    ) -> TemplateChoice:
        """Add a template to those that are matched together, and select it."""
        choice = TemplateChoice(source, name, self._options_in_advance)
        if any(other.kind == choice.kind for other in self.templates):
            raise InputError(
                f"There is a template called {choice.kind} already; remove it first, or "
                "rename one.",
                "template",
            )
        self.templates.append(choice)
        self._options_in_advance, self.is_edited = {}, True
        self.select(choice)
        return choice

    def remove_template(self, choice: TemplateChoice) -> None:
        """Leave a template out of the next match."""
        self.templates.remove(choice)
        self.is_edited = True
        self.select(self.templates[-1] if self.templates else None)

    def select(self, choice: TemplateChoice | None) -> None:
        """Choose the template whose settings and slices are shown."""
        self.selected = choice
        self._update()

    def set_competitor(self, competitor: bool) -> None:
        """Let the selected template only take density from the others."""
        if self.selected:
            self.selected.competitor, self.is_edited = competitor, True
        self._update()

    def area(self, role: str) -> Area | None:
        """The "mask", or the selected template's "membranes"."""
        if role == "mask":
            return self.mask
        return self.selected.membranes if self.selected else None

    def set_area(self, role: str, area: Area | None) -> None:
        """See `area`."""
        if role == "mask":
            self.mask = area
        elif self.selected is None:
            raise InputError("Membranes belong to a template; add it first.", "membranes")
        else:
            self.selected.membranes = area
        self.is_edited = True
        self._update()

    def drop_area(self, area: Area) -> None:
        """Use it nowhere any more."""
        self.mask = None if self.mask is area else self.mask
        for choice in self.templates:
            choice.membranes = None if choice.membranes is area else choice.membranes
        self._update()

    def note_painting(self, area: Area) -> None:
        """An area is no longer as the last run used it."""
        area.packed, self.is_edited = {}, True
        area.strokes += 1
        self.changed.emit()

    def choice_for(self, recipe: Recipe) -> TemplateChoice | None:
        """The listed template that seeks what a recipe sought."""
        sought = (choice for choice in self.templates if not choice.competitor)
        return next((c for c in sought if c.name == recipe.template_name), None)

    def changes_from(self, recipe: Recipe) -> list[str]:
        """How a run would differ from one that has been, in this tomogram."""
        choice, size = self.choice_for(recipe), recipe.template.voxel_size
        own = recipe_of(choice, self.templates, self.settings, self.mask) if choice else None
        if own is None:
            is_same = abs((self.voxel_size or size) / size - 1) < 1e-4
            return [] if is_same else [f"voxel size {size:g} → {self.voxel_size:g} Å"]
        # Further rounds are made by matching again, which leaves the form as it is.
        rounds = max(own.settings.rounds, recipe.settings.rounds)
        return replace(own, settings=replace(own.settings, rounds=rounds)).changes_from(recipe)

    def fill_from(self, recipe: Recipe) -> None:
        """Set everything up to repeat a match in this tomogram."""
        size = recipe.template.voxel_size
        typed = (
            recipe.settings.voxel_size
            or self.tomogram is None
            or self.tomogram.voxel_size != size
        )
        # The limits stay with the session, and no field here would show them.
        unset = {name: getattr(_DEFAULTS, name) for name in (*descriptions.SELECTION, "rounds")}
        unset["threads"] = self.settings.threads  # the run may have been on another machine
        self.settings = replace(
            common_settings(recipe.settings), voxel_size=size if typed else None, **unset
        )
        self.origins = dict.fromkeys(_OF_ONE_TOMOGRAM, "from the session")
        self.templates, self.mask = choices_of(recipe), Area.stored(recipe.mask)
        for choice in self.templates:
            choice.built_for = self._wanted(choice)
        self._options_in_advance, self.is_edited = {}, False
        self.select(self.templates[0])

    def _wanted(self, choice: TemplateChoice) -> object:
        settings = self.settings_of(choice)
        own = [getattr(settings, name) for name in descriptions.TEMPLATE]
        return self.voxel_size, settings.voxel_size, own

    def _update(self) -> None:
        for choice in self.templates:
            if choice.built_for != self._wanted(choice):
                choice.built = choice.error = choice.built_for = None
        waiting = next((c for c in self.templates if c.built_for is None), None)
        voxel_size, settings = self.voxel_size, self.settings
        if waiting is None or voxel_size is None:
            self._builder.cancel()
        elif not self._builder.busy or self._building != (waiting, self._wanted(waiting)):
            self._building, copy = (waiting, self._wanted(waiting)), replace(waiting)
            self._builder.start(lambda _: copy.build(voxel_size, settings), self._take)
        self.changed.emit()

    def _take(self, built: TensorialTemplate | None, error: InputError | None = None) -> None:
        assert self._building is not None
        choice, wanted = self._building
        if error is not None:
            error.field = error.field or "template"
        choice.built, choice.error, choice.built_for = built, error, wanted
        self._update()
