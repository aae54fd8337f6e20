"""What the user has chosen to match, and the tensorial templates built from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from psygnal import Signal

from napari_ttm import descriptions
from napari_ttm.errors import InputError
from napari_ttm.io.names import kind_name, series_name
from napari_ttm.io.projects import find_metadata
from napari_ttm.io.projects.metadata import Metadata
from napari_ttm.io.templates import load_template
from napari_ttm.plugin.model.background import Scheduler, Task
from napari_ttm.plugin.model.sessions.open_session import OpenSession
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

_DEFAULTS = Settings()
_OF_ONE_TOMOGRAM = ("voxel_size", "tilt_range", "defocus")
TYPED = "typed"


@dataclass(eq=False)
class TemplateChoice:
    """One template of the next match.

    Attributes
    ----------
    source : anything that `load_template` takes.
    name : its file, shape or layer.
    options : its own values of the template settings.
    built, error : the tensorial template once it is ready, or why it is not.
    """

    source: Volume | TensorialTemplate | str
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    competitor: bool = False
    built: TensorialTemplate | None = None
    error: InputError | None = None
    recipe: object = None

    @property
    def kind(self) -> str:
        """What its picks are called."""
        return kind_name(self.name)


class MatchInputs:
    """`settings` are common to all templates; `origins` say where some of them came from."""

    changed = Signal()

    def __init__(self, scheduler: Scheduler) -> None:
        self.tomogram: Volume | None = None
        self.tomogram_name = ""
        self._unusable: InputError | None = None
        self._metadata: Metadata | None = None
        self.templates: list[TemplateChoice] = []
        self.selected: TemplateChoice | None = None
        self.settings = _DEFAULTS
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
        self._update()

    def set_values(self, values: dict[str, Any], origin: str = TYPED) -> None:
        """Change settings. Those of a template go to the selected one, or the next added."""
        checked = replace(self.settings_of(self.selected), **values)
        own = {name: getattr(checked, name) for name in descriptions.TEMPLATE}
        for name in values:
            if name not in own and (
                origin != TYPED or values[name] != getattr(self.settings, name)
            ):
                self.origins[name] = origin
        self.settings = replace(checked, **{name: getattr(_DEFAULTS, name) for name in own})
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
        self._options_in_advance = {}
        self.select(choice)
        return choice

    def remove_template(self, choice: TemplateChoice) -> None:
        """Leave a template out of the next match."""
        self.templates.remove(choice)
        self.select(self.templates[-1] if self.templates else None)

    def select(self, choice: TemplateChoice | None) -> None:
        """Choose the template whose settings and slices are shown."""
        self.selected = choice
        self._update()

    def set_competitor(self, competitor: bool) -> None:
        """Let the selected template only take density from the others."""
        if self.selected:
            self.selected.competitor = competitor
        self._update()

    def take_from(self, sessions: Sequence[OpenSession]) -> None:
        """Set everything up to repeat the match of one tomogram's sessions."""
        choices = {choice.kind: choice for choice in self.templates if choice.competitor}
        for session in sessions:
            built = session.template
            options = {"symmetry": built.symmetry, "mirror": built.mirrored}
            choices[session.kind] = TemplateChoice(built, session.template_name, options)
        self.templates, self.selected = list(choices.values()), None
        # Its limits stay with the session; no field would show them here.
        limits = {name: getattr(_DEFAULTS, name) for name in descriptions.SELECTION}
        self.set_settings(replace(sessions[0].settings, **limits), "from the session")
        self._options_in_advance = {}
        self.select(choices[sessions[0].kind])

    def _recipe(self, choice: TemplateChoice) -> object:
        settings = self.settings_of(choice)
        own = [getattr(settings, name) for name in descriptions.TEMPLATE]
        return self.voxel_size, settings.voxel_size, own

    def _update(self) -> None:
        for choice in self.templates:
            if choice.recipe != self._recipe(choice):
                choice.built = choice.error = choice.recipe = None
        waiting = [choice for choice in self.templates if choice.recipe is None]
        voxel_size = self.voxel_size
        if not waiting or voxel_size is None:
            self._builder.cancel()
        elif not self._builder.busy or self._building != (waiting[0], self._recipe(waiting[0])):
            self._building = waiting[0], self._recipe(waiting[0])
            source, settings = waiting[0].source, self.settings_of(waiting[0])
            self._builder.start(
                lambda _: load_template(source, voxel_size, settings), self._take
            )
        self.changed.emit()

    def _take(self, built: TensorialTemplate | None, error: InputError | None = None) -> None:
        assert self._building is not None
        choice, recipe = self._building
        if error is not None:
            error.field = error.field or "template"
        choice.built, choice.error, choice.recipe = built, error, recipe
        self._update()
