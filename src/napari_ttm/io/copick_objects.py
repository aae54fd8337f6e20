"""Which of a copick project's pickable objects each kind of particle is."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from napari_ttm.errors import InputError


@dataclass(frozen=True)
class CopickObject:
    """`entries` are its codes in the EMDB and the PDB."""

    name: str
    is_particle: bool = True
    entries: tuple[str, ...] = ()


def objects_of(config: dict[str, Any]) -> tuple[CopickObject, ...]:
    """The objects that the content of a configuration lists."""
    listed = config.get("pickable_objects")
    return tuple(
        CopickObject(
            str(entry["name"]),
            bool(entry.get("is_particle", True)),
            tuple(str(entry[key]) for key in ("emdb_id", "pdb_id") if entry.get(key)),
        )
        for entry in (listed if isinstance(listed, list) else ())
        if isinstance(entry, dict) and entry.get("name")
    )


def choose_objects(
    kinds: Sequence[str], choices: Sequence[str], known: Sequence[CopickObject] = ()
) -> dict[str, str]:
    """The object of each kind, by the user's `choices`: OBJECT, or KIND=OBJECT.

    Otherwise a kind is the `known` object that has its name or code, or the only particle.
    """
    chosen = {}
    for choice in choices:
        kind, sign, name = choice.rpartition("=")
        if not name.strip() or (kind not in kinds if sign else len(kinds) > 1):
            raise InputError(
                f"{choice} does not say which kind is which object; write KIND=OBJECT, where "
                f"KIND is one of {', '.join(kinds)}.",
                "object",
            )
        chosen[kind if sign else next(iter(kinds), "")] = name.strip()
    particles = [each.name for each in known if each.is_particle]
    for kind in kinds if known else ():
        wanted = chosen.get(kind, kind)
        fits = [o.name for o in known if o.name == wanted] or [
            o.name for o in known if _letters(wanted) in map(_letters, (o.name, *o.entries))
        ]
        if not fits and kind not in chosen and len(kinds) == len(particles) == 1:
            fits = particles
        if not fits:
            raise InputError(
                f"The copick project has no object {wanted}; choose one of "
                f"{', '.join(particles or [each.name for each in known])}.",
                "object",
            )
        chosen[kind] = fits[0]
    return chosen


def _letters(name: str) -> str:
    """EMD-3883 and emd_3883 are one name."""
    return re.sub(r"[\W_]", "", name).casefold()
