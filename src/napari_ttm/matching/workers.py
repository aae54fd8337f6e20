"""Threads that work while their generator keeps reporting."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import copy_context
from threading import Event, Lock
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_HEARTBEAT = 0.1  # seconds


class _CancelledError(Exception):
    """Unwinds a task whose result is no longer wanted."""


class Workers:
    """A pool of threads. Leaving the `with` block stops them at their next checkpoint."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="napari-ttm")
        self._stopped = Event()

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def checkpoint(self) -> None:
        """Called by tasks, often."""
        if self._stopped.is_set():
            raise _CancelledError

    def _submit(self, task: Callable[..., _Value], *arguments: object) -> Future[_Value]:
        """In the caller's context, so that whoever holds its warnings gets the task's too."""
        return self._pool.submit(copy_context().run, task, *arguments)

    def each(
        self, task: Callable[[_Item], _Value], items: Sequence[_Item]
    ) -> Iterator[dict[int, _Value]]:
        """Yield, several times a second, the newly finished values by item index."""
        indices = {self._submit(task, item): i for i, item in enumerate(items)}
        while indices:
            done, _ = wait(indices, _HEARTBEAT, FIRST_COMPLETED)
            yield {indices.pop(future): future.result() for future in done}

    def one(
        self, task: Callable[[], _Value], heartbeat: _Item
    ) -> Generator[_Item, None, _Value]:
        """Yield `heartbeat` until the task's value can be returned."""
        future = self._submit(task)
        yield heartbeat
        while not wait([future], _HEARTBEAT).done:
            yield heartbeat
        return future.result()


_blas_lock = Lock()
_blas_limits: list[Any] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS from starting threads inside ours. Uses may overlap in any order."""
    with _blas_lock:
        first = not _blas_limits
        _blas_limits.append(_on_new_thread(threadpool_limits, 1, "blas") if first else None)
    try:
        yield
    finally:
        # At the interpreter's exit no thread can start, and nothing needs restoring.
        with _blas_lock, suppress(RuntimeError):
            if (limits := _blas_limits.pop()) is not None:
                _on_new_thread(limits.restore_original_limits)


def _on_new_thread(task: Callable[..., _Value], *arguments: object) -> _Value:
    """From 3.8, threadpoolctl ignores other threads while one that has set a limit lives."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(task, *arguments).result()
