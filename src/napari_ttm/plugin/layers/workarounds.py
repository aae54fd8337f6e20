"""Where the plugin has to reach behind napari's public interface."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any


def ahead_of_napari(action: Callable[[], None]) -> Callable[[], None]:
    """A callback that, connected "first", runs before napari's own.

    napari puts those of its own modules before all others.
    """

    def callback() -> None:
        action()

    callback.__module__ = "napari.ttm"
    return callback


def thin_out_thumbnail(vectors: Any) -> None:
    """napari draws a thousand vectors into the thumbnail, one by one, at every slice."""
    vectors._max_vectors_thumbnail = 20


def native_canvas(viewer: Any) -> Any:
    """The OpenGL widget. A test calls this, so that it fails if napari moves it."""
    return viewer.window._qt_viewer.canvas.native


def survive_removals(viewer: Any) -> None:
    """Under software OpenGL, a layer removed outside its context crashes the next one."""

    def enter_context() -> None:
        with suppress(AttributeError, RuntimeError):  # no canvas, or not any more
            native_canvas(viewer).makeCurrent()

    viewer.layers.events.removed.connect(ahead_of_napari(enter_context), position="first")
