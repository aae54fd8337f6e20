"""Keep the window alive while a match runs, and then leave the interpreter as it was."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL = 0.001  # s; the window waits this long for the GIL, many times a frame
_NEVER = 10**6
_found: list[tuple[float, tuple[int, ...]]] = []


@contextmanager
def favouring_the_window() -> Iterator[None]:
    """Switch threads often, and put off full collections, which take 0.2 s in napari.

    The blocks of several viewers may overlap; the last to end restores the settings.
    """
    _found.append(_found[0] if _found else (sys.getswitchinterval(), gc.get_threshold()))
    sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))
    gc.set_threshold(*gc.get_threshold()[:2], _NEVER)
    try:
        yield
    finally:
        interval, thresholds = _found.pop()
        if not _found:
            sys.setswitchinterval(interval)
            gc.set_threshold(*thresholds)
