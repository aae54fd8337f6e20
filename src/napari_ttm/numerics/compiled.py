"""The one way in which inner loops are compiled."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, NullCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Everything but the assumption that there is no NaN, which marks missing voxels.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}


def compiled(function: _Function) -> _Function:
    """Compile with Numba: cached on disk, vectorised, and free of the GIL."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    options |= {"no_cfunc_wrapper": True, "no_rewrites": True}  # unused, and slow to compile
    dispatcher: Any = numba.njit(**options)(function)
    # This is what cache=True does, but Numba's own cache raises on a full disk.
    try:
        dispatcher._cache = _TolerantCache(function)
    except (RuntimeError, OSError):  # no writable folder, as in read-only containers
        dispatcher._cache = _NoCache()
    return cast(_Function, dispatcher)


def awaits_caching(function: Any) -> bool:
    """Whether a compiled function is neither in memory nor on disk, and could be stored."""
    if function.signatures or not isinstance(function._cache, _TolerantCache):
        return False
    with suppress(Exception):  # as in `load_overload`
        return not function._cache._cache_file._load_index()
    return False


class _TolerantCache(FunctionCache):
    """A cache that cannot be read or written costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a file that was cut short can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:  # it reads the index first
            _note_once()


class _NoCache(NullCache):
    def save_overload(self, sig: Any, cres: Any) -> None:
        _note_once()


@cache
def _note_once() -> None:
    warnings.warn(
        "Compiled code cannot be cached, so every run compiles it again; set NUMBA_CACHE_DIR "
        "to a folder that has room and may be written to.",
        RuntimeWarning,
        stacklevel=1,
    )
