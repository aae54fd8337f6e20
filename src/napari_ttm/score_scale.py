"""Stored limits remember the scale of the scores that they were set for.

Release 0.2.0 changed the scores of the method "full". Scale 1 is that of 0.1.0, and
scale 2 that of every later release. The paper's methods have always had one scale.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from napari_ttm.errors import warn
from napari_ttm.settings import Settings

CURRENT = 2
_LIMITS = ("threshold", "max_score")
_RELEASES = {1: "0.1.0", 2: "0.2.0 or later"}


class _OnScale1(float):
    """A limit. One that a user types or drags is a plain float, and is taken as meant."""


class _OnScale2(float):
    """As `_OnScale1`."""


_SCALES: dict[type, int] = {_OnScale1: 1, _OnScale2: 2}
_MARKS = {scale: mark for mark, scale in _SCALES.items()}


def marked(settings: Settings, scale: int) -> Settings:
    """The settings, whose limits on the score now count as set for `scale`."""
    limits: dict[str, Any] = {
        name: _MARKS[scale](value)
        for name in _LIMITS
        if isinstance(value := getattr(settings, name), int | float)
    }
    return replace(settings, **limits) if limits else settings


def foreign_limits(settings: Settings, scale: int = CURRENT) -> list[str]:
    """The names of the limits that were set for another scale than this."""
    others = (n for n in _LIMITS if _SCALES.get(type(getattr(settings, n)), scale) != scale)
    return list(others) if settings.method == "full" else []


def warn_of_foreign_limits(settings: Settings, scale: int = CURRENT) -> None:
    """For where these settings' limits meet scores of `scale`."""
    for name in foreign_limits(settings, scale):
        value = getattr(settings, name)
        remedy = 'use threshold = "auto" or fdr' if name == "threshold" else "remove it"
        warn(
            f"The stored {name} = {value:g} was set for the scores of napari-ttm "
            f"{_RELEASES[_SCALES[type(value)]]}, and these are of {_RELEASES[scale]}. The "
            "scale of scores changed in 0.2.0, so it now selects other picks; choose it "
            f"again, or {remedy if scale == CURRENT else 'match again'}."
        )
