"""How the package tells users that their input is at fault."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_holder: ContextVar[list[list[str]]] = ContextVar("holder")  # empty once its block has ended


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix.

    `field` says which input is at fault: "tomogram", "template", "mask", "region",
    "output" or the name of a `Settings` field. It is None when the raiser cannot tell.
    """

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class InputWarning(UserWarning):
    """Input that can be used, but that the user should look at."""


def warn(message: str) -> None:
    """Give an InputWarning, unless the caller holds them."""
    if holder := _holder.get([]):
        holder[0].append(message)
    else:
        warnings.warn(message, InputWarning, stacklevel=3)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect the block's InputWarnings, in place of showing them.

    Unlike `warnings.catch_warnings`, this leaves those of other threads alone.
    """
    token = _holder.set(holder := [list[str]()])
    try:
        yield holder[0]
    finally:
        holder.clear()
        _holder.reset(token)


@contextmanager
def blamed_on(field: str) -> Iterator[None]:
    """Give this `field` to the block's InputErrors that have none."""
    try:
        yield
    except InputError as error:
        error.field = error.field or field
        raise
