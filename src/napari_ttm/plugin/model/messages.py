"""What the plugin tells the user."""

from __future__ import annotations

from psygnal import Signal

from napari_ttm.errors import InputError


class Messages:
    """Each message replaces the one before; an empty one clears it."""

    said = Signal(str)
    warned = Signal(str)
    failed = Signal(InputError)


def counted(count: int, noun: str) -> str:
    """As "1 pick" or "1,200 picks"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
