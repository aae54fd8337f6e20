"""All that went into one template's match, so that it can be repeated and compared."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from napari_ttm import descriptions
from napari_ttm.io.names import kind_name
from napari_ttm.io.packed_mask import PackedMask
from napari_ttm.settings import SELECTION_FIELDS, Settings
from napari_ttm.template.tensorial import TensorialTemplate

_NOT_COMPARED = {"threads", "voxel_size", *SELECTION_FIELDS, *descriptions.TEMPLATE}
"""Settings that change no result, or that the built template already shows."""


@dataclass(frozen=True, eq=False)
class Rival:
    """Another template of the same match. `name` is its file, shape or layer."""

    name: str
    template: TensorialTemplate
    competitor: bool

    @property
    def kind(self) -> str:
        """What its picks are called."""
        return kind_name(self.name)


def rivals_of(
    kind: str,
    names: Mapping[str, str],
    templates: Mapping[str, TensorialTemplate],
    competitors: Collection[str],
) -> tuple[Rival, ...]:
    """The other templates of a match, whose `names` and `templates` are given by kind."""
    return tuple(
        Rival(names[other], template, other in competitors)
        for other, template in templates.items()
        if other != kind
    )


@dataclass(frozen=True, eq=False)
class Recipe:
    """What a match is given beside its tomogram, whose voxel size is the template's."""

    template_name: str
    template: TensorialTemplate
    settings: Settings
    mask: PackedMask | None = None
    membranes: PackedMask | None = None
    rivals: tuple[Rival, ...] = ()

    def changes_from(self, old: Recipe) -> list[str]:
        """A few words on each difference that can change the result."""
        changes, sizes = [], (old.template.voxel_size, self.template.voxel_size)
        is_rescaled = not np.isclose(*sizes, rtol=1e-4)
        if is_rescaled:
            changes.append(f"voxel size {sizes[0]:g} → {sizes[1]:g} Å")
        elif not same_template(old.template, self.template):
            changes.append(_template_change(old.template, self.template))
        for name in (field.name for field in fields(Settings)):
            before, after = getattr(old.settings, name), getattr(self.settings, name)
            unused = name in descriptions.MEMBRANES and not (self.membranes and old.membranes)
            if before != after and name not in _NOT_COMPARED and not unused:
                label = descriptions.ALL[name].label.lower()
                changes.append(f"{label} {as_text(before)} → {as_text(after)}")
        for role in ("mask", "membranes"):
            before, after = getattr(old, role), getattr(self, role)
            if before != after:
                words = (
                    f"{role} {after.name.removeprefix(role).strip()}" if after else f"no {role}"
                )
                changes.append(words.strip())
        had, has = ({r.kind: r.template for r in own.rivals} for own in (old, self))
        changes += [f"without {kind}" for kind in had if kind not in has]
        for kind, template in has.items():
            if kind not in had:
                changes.append(f"with {kind}")
            elif not is_rescaled and not same_template(had[kind], template):
                changes.append(f"another {kind}")
        return changes


def same_template(one: TensorialTemplate, other: TensorialTemplate) -> bool:
    """Whether two templates give the same match."""
    values = ("voxel_size", "radius", "symmetry", "mirrored", "density", "envelope", "offset")
    return one is other or all(
        np.array_equal(getattr(one, name), getattr(other, name)) for name in values
    )


def as_text(value: Any) -> str:
    """A setting's value as one would type it."""
    parts = value if isinstance(value, tuple) else ("none" if value is None else value,)
    return " ".join(f"{part:.6g}" if isinstance(part, float) else str(part) for part in parts)


def _template_change(old: TensorialTemplate, new: TensorialTemplate) -> str:
    if old.symmetry != new.symmetry:
        return f"symmetry {old.symmetry} → {new.symmetry}"
    if old.mirrored != new.mirrored:
        return "mirrored" if new.mirrored else "not mirrored"
    return "another density or template mask"
