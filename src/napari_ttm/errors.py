"""How the package tells users that their input is at fault."""

from collections.abc import Iterator
from contextlib import contextmanager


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


@contextmanager
def blamed_on(field: str) -> Iterator[None]:
    """Give this `field` to the block's InputErrors that have none."""
    try:
        yield
    except InputError as error:
        error.field = error.field or field
        raise
