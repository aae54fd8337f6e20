"""The templates, masks and membranes that a match may be given."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from napari_ttm import descriptions
from napari_ttm.errors import InputError
from napari_ttm.io.names import kind_name
from napari_ttm.io.packed_mask import PackedMask
from napari_ttm.io.recipe import Recipe, Rival
from napari_ttm.io.templates import load_template
from napari_ttm.plugin.model.inputs.watched_file import in_memory
from napari_ttm.settings import Settings
from napari_ttm.template.tensorial import TensorialTemplate
from napari_ttm.volume import Volume

OF_ONE_TEMPLATE = (*descriptions.TEMPLATE, *descriptions.MEMBRANES)
"""The settings that each template has for itself."""


@dataclass(eq=False)
class Area:
    """A mask or a segmentation, from a layer or from a session.

    Attributes
    ----------
    read : gives it on the tomogram's grid, as it is now. Call it on the window's thread.
    packed : as runs have used it since it was last painted on, by the label that they chose.
    strokes : counts its changes.
    """

    name: str
    read: Callable[[], Volume]
    packed: dict[int | None, PackedMask] = field(default_factory=dict)
    strokes: int = 0

    @classmethod
    def stored(cls, packed: PackedMask | None, label: int | None = None) -> Area | None:
        """That of a session, if it has one."""
        return cls(packed.name, lambda: Volume(packed), {label: packed}) if packed else None

    def for_comparison(self, label: int | None = None) -> PackedMask:
        """What the last run used, or else a mask that equals none of a session's."""
        return self.packed.get(label) or PackedMask((0, 0, 0), (), name=self.name)


@dataclass(eq=False)
class TemplateChoice:
    """One template of a match.

    Attributes
    ----------
    source : anything that `load_template` takes.
    name : its file, shape or layer.
    options : its values of the settings `OF_ONE_TEMPLATE`.
    membranes : those on which it is sought. A competitor is sought everywhere.
    built, error : the tensorial template once it is ready, or why it is not.
    built_for : the voxel size and the settings that `built` or `error` came from.
    """

    source: Volume | TensorialTemplate | str
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    competitor: bool = False
    membranes: Area | None = None
    built: TensorialTemplate | None = None
    error: InputError | None = None
    built_for: object = None

    @property
    def kind(self) -> str:
        """What its picks are called."""
        return kind_name(self.name) or "template"

    @property
    def surface(self) -> tuple[Any, ...] | None:
        """Equal for templates that stand on the same membranes in the same way."""
        if self.membranes is None or self.competitor:
            return None
        own = Settings(**self.options)
        return self.membranes, *(getattr(own, name) for name in descriptions.MEMBRANES)

    def build(self, voxel_size: float, common: Settings) -> TensorialTemplate:
        """Slow; `voxel_size` is the tomogram's, in Å."""
        settings = replace(common, **self.options)
        return in_memory(load_template(self.source, voxel_size, settings))


def companions(
    choice: TemplateChoice, choices: Sequence[TemplateChoice]
) -> dict[TemplateChoice, bool]:
    """The templates of the search that finds `choice`, and whether each only competes.

    Membranes belong to a template, and one search has one set of them. So templates on
    different membranes are searched apart, and those on none compete in every search.
    """
    return {
        other: other.competitor or other.surface != choice.surface
        for other in choices
        if other.surface in (None, choice.surface)
    }


def recipe_of(
    choice: TemplateChoice,
    choices: Sequence[TemplateChoice],
    common: Settings,
    mask: Area | None,
) -> Recipe | None:
    """What a run would give one of `choices`; None until their templates are built."""
    others = {
        c: competes for c, competes in companions(choice, choices).items() if c is not choice
    }
    rivals = [Rival(c.name, c.built, competes) for c, competes in others.items() if c.built]
    if choice.built is None or len(rivals) < len(others):
        return None
    settings, area = replace(common, **choice.options), choice.membranes
    inside = mask.for_comparison() if mask else None
    membranes = area.for_comparison(settings.membrane_label) if area else None
    return Recipe(choice.name, choice.built, settings, inside, membranes, tuple(rivals))


def choices_of(recipe: Recipe) -> list[TemplateChoice]:
    """The templates that repeat a recipe, already built. Its own comes first."""
    membranes = Area.stored(recipe.membranes, recipe.settings.membrane_label)

    def choice(name: str, built: TensorialTemplate, competitor: bool) -> TemplateChoice:
        shared = OF_ONE_TEMPLATE if built is recipe.template else descriptions.MEMBRANES
        options = {key: getattr(recipe.settings, key) for key in shared} | {
            "symmetry": built.symmetry,
            "mirror": built.mirrored,
            "mask_radius": built.requested_radius,
        }
        # A built template keeps its symmetry and hand, so changes start from its source.
        source = built.source if built.source_mask is None else built
        own = None if competitor else membranes
        return TemplateChoice(source, name, options, competitor, own, built)

    return [
        choice(recipe.template_name, recipe.template, False),
        *(choice(rival.name, rival.template, rival.competitor) for rival in recipe.rivals),
    ]


def common_settings(settings: Settings) -> Settings:
    """Without those that belong to one template."""
    return replace(settings, **{name: getattr(Settings, name) for name in OF_ONE_TEMPLATE})
