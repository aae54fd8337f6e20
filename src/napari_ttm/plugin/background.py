"""Work on a thread, with its results handed to the Qt thread.

napari's workers swallow a generator's RuntimeError and do not close it on quitting, and
their signals outlive the widgets that they call.
"""

from __future__ import annotations

import gc
import logging
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from qtpy.QtCore import QObject, QTimer

from napari_ttm.errors import InputError

_POLL = 25  # ms
_NICENESS = 10  # the window gets a core before the work does
_GC_THRESHOLDS = gc.get_threshold()
_log = logging.getLogger(__name__)


class CancelledError(Exception):
    """Unwinds work that is no longer wanted."""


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


class Background(QObject):
    """Runs one piece of work at a time; starting another cancels the first.

    `on_error` receives every failure as an InputError. No callback runs after `cancel`.
    An `on_news` that is a generator takes one step a tick, so the window stays alive.
    """

    def __init__(self, on_error: Callable[[InputError], None]) -> None:
        super().__init__()
        self._on_error = on_error
        self._ticket: Ticket | None = None
        self._steps: Iterator[None] = iter(())
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._deliver)

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return self._ticket is not None

    def start(
        self,
        work: Callable[[Ticket], Any],
        on_done: Callable[[Any], None],
        on_news: Callable[[Any], Iterator[None] | None] = lambda _: None,
    ) -> None:
        """Call `work` on a new thread."""
        self.cancel()
        self._ticket, self._on_done, self._on_news = Ticket(), on_done, on_news
        threading.Thread(target=_run, args=(work, self._ticket), name="napari-ttm").start()
        self._timer.start(_POLL)

    def cancel(self) -> None:
        """Stop at the work's next checkpoint, without waiting for it."""
        if self._ticket is not None:
            self._ticket.cancelled.set()
            self._ticket, self._steps = None, iter(())
            self._timer.stop()

    def wind_up(self) -> None:
        """Cancel, but first deliver the news that there is."""
        if self._ticket is not None:
            self._ticket.cancelled.set()
        while self._step():
            pass
        self.cancel()

    def _step(self) -> bool:
        """Take a step in delivering news; return whether there was one."""
        for _ in self._steps:
            return True
        if self._ticket is None or not self._ticket.news:
            return False
        self._steps = self._on_news(self._ticket.news.pop()) or iter(())
        return True

    def _deliver(self) -> None:
        ticket = self._ticket
        assert ticket is not None
        ended = ticket.outcome.done()  # asked first, as news may precede the end
        try:
            if self._step() or not ended:
                return
        finally:
            if self.busy:
                self._timer.start(_POLL)
        self.cancel()
        if isinstance(error := ticket.outcome.exception(), InputError):
            self._on_error(error)
        elif error is None:
            self._on_done(ticket.outcome.result())


def allow_full_collections(allowed: bool) -> None:
    """The garbage collector's full pass stops every thread for 0.2 s in napari."""
    gc.set_threshold(*_GC_THRESHOLDS[:2], _GC_THRESHOLDS[2] if allowed else 10**6)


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
