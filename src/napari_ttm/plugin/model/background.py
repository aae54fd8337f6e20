"""Work on threads and after delays, with every callback on the thread that polls.

napari's workers swallow a generator's RuntimeError and do not close it on quitting, and
their signals outlive the widgets that they call.
"""

from __future__ import annotations

import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from psygnal import Signal

from napari_ttm.errors import InputError

_NICENESS = 10  # the window gets a core before the work does
_log = logging.getLogger(__name__)


class CancelledError(Exception):
    """Unwinds work that is no longer wanted."""


class Scheduler:
    """Holds the tasks and delays that are under way. Call `poll` until it is `idle`."""

    woken = Signal()

    def __init__(self) -> None:
        self.waiting: dict[Task | Delay, None] = {}
        self.closed = False

    @property
    def idle(self) -> bool:
        """Whether no callback is still to come."""
        return not self.waiting

    def add(self, item: Task | Delay) -> None:
        """Poll this too."""
        if not self.closed:
            self.waiting[item] = None
            self.woken.emit()

    def poll(self) -> None:
        """Make the callbacks that are due."""
        for item in list(self.waiting):
            if item in self.waiting:
                item.poll()

    def close(self) -> None:
        """Cancel everything, and start nothing more."""
        self.closed = True
        for item in list(self.waiting):
            item.cancel()


class Delay:
    """Calls `action` once, `seconds` after the latest `start`."""

    def __init__(
        self, scheduler: Scheduler, seconds: float, action: Callable[[], object]
    ) -> None:
        self._scheduler, self._seconds, self._action = scheduler, seconds, action
        self._due = 0.0

    @property
    def busy(self) -> bool:
        """Whether the call is still to come."""
        return self in self._scheduler.waiting

    def start(self) -> None:
        """Wait anew."""
        self._due = time.monotonic() + self._seconds
        self._scheduler.add(self)

    def cancel(self) -> None:
        """Do not call."""
        self._scheduler.waiting.pop(self, None)

    def poll(self) -> None:
        """Call, if it is time."""
        if time.monotonic() >= self._due:
            self.cancel()
            self._action()


class Ticket:
    """What running work holds."""

    def __init__(self) -> None:
        self.cancelled = threading.Event()
        self.news: deque[Any] = deque(maxlen=1)
        self.outcome: Future[Any] = Future()

    def checkpoint(self) -> None:
        """Raise if the work was cancelled, or the program is ending."""
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise CancelledError

    def report(self, news: Any) -> None:
        """Send news to `on_news`, in place of any that still waits."""
        self.checkpoint()
        self.news.append(news)


class Task:
    """Runs one piece of work at a time on a thread; starting another cancels the first.

    `on_error` receives every failure as an InputError, also one that `on_done` raises.
    No callback runs after `cancel`.
    """

    def __init__(self, scheduler: Scheduler, on_error: Callable[[InputError], None]) -> None:
        self._scheduler, self._on_error = scheduler, on_error
        self._ticket = Ticket()

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return self in self._scheduler.waiting

    def start(
        self,
        work: Callable[[Ticket], Any],
        on_done: Callable[[Any], object],
        on_news: Callable[[Any], object] = lambda _: None,
    ) -> None:
        """Call `work` on a new thread."""
        self.cancel()
        if not self._scheduler.closed:
            self._ticket, self._on_done, self._on_news = Ticket(), on_done, on_news
            threading.Thread(target=_run, args=(work, self._ticket), name="napari-ttm").start()
            self._scheduler.add(self)

    def cancel(self) -> None:
        """Stop at the work's next checkpoint, without waiting for it."""
        self._ticket.cancelled.set()
        self._scheduler.waiting.pop(self, None)

    def poll(self) -> None:
        """Deliver the news, or else the outcome."""
        ticket = self._ticket
        ended = ticket.outcome.done()  # asked first, as news may precede the end
        if ticket.news:
            self._on_news(ticket.news.pop())
        elif ended:
            self.cancel()
            try:
                self._on_done(ticket.outcome.result())
            except InputError as error:
                self._on_error(error)


def _run(work: Callable[[Ticket], Any], ticket: Ticket) -> None:
    if sys.platform == "linux":  # where it holds for this thread, and those it starts
        with suppress(OSError):
            os.nice(_NICENESS)
    try:
        ticket.outcome.set_result(work(ticket))
    except (CancelledError, InputError) as error:
        ticket.outcome.set_exception(error)
    except Exception as error:
        _log.info("Background work failed", exc_info=error)
        ticket.outcome.set_exception(
            InputError(f"The work stopped on {type(error).__name__}: {error}")
        )
