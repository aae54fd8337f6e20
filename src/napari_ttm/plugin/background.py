"""Work on a thread, with its results handed to the Qt thread.

napari's workers swallow a generator's RuntimeError and do not close it on quitting, and
their signals outlive the widgets that they call.
"""

from __future__ import annotations

import logging
import queue
import threading
from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QObject, QTimer

from napari_ttm.errors import InputError

_POLL = 25  # ms
_log = logging.getLogger(__name__)


class CancelledError(Exception):
    """Unwinds work that is no longer wanted."""


class Ticket:
    """What running work holds."""

    def __init__(self) -> None:
        self.cancelled = threading.Event()
        self.messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()

    def checkpoint(self) -> None:
        """Raise if the work was cancelled, or the program is ending."""
        if self.cancelled.is_set() or not threading.main_thread().is_alive():
            raise CancelledError

    def report(self, news: Any) -> None:
        """Send news to `on_news`."""
        self.checkpoint()
        self.messages.put(("news", news))


class Background(QObject):
    """Runs one piece of work at a time; starting another cancels the first.

    `on_error` receives every failure as an InputError. No callback runs after `cancel`.
    """

    def __init__(self, on_error: Callable[[InputError], None]) -> None:
        super().__init__()
        self._on_error = on_error
        self._ticket: Ticket | None = None
        self._callbacks: dict[str, Callable[[Any], None] | None] = {}
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL)
        self._timer.timeout.connect(self._deliver)

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return self._ticket is not None

    def start(
        self,
        work: Callable[[Ticket], Any],
        on_done: Callable[[Any], None],
        on_news: Callable[[Any], None] | None = None,
    ) -> None:
        """Call `work` on a new thread."""
        self.cancel()
        self._ticket = Ticket()
        self._callbacks = {"done": on_done, "news": on_news, "error": self._on_error}
        threading.Thread(target=_run, args=(work, self._ticket), name="napari-ttm").start()
        self._timer.start()

    def cancel(self) -> None:
        """Stop at the work's next checkpoint, without waiting for it."""
        if self._ticket is not None:
            self._ticket.cancelled.set()
            self._ticket = None
            self._timer.stop()

    def _deliver(self) -> None:
        """One message a tick, so that the window can redraw between them."""
        if self._ticket is None or self._ticket.messages.empty():
            return
        kind, value = self._ticket.messages.get()
        if kind != "news":
            self.cancel()
        if callback := self._callbacks[kind]:
            callback(value)


def _run(work: Callable[[Ticket], Any], ticket: Ticket) -> None:
    try:
        ticket.messages.put(("done", work(ticket)))
    except CancelledError:
        pass
    except InputError as error:
        ticket.messages.put(("error", error))
    except Exception as error:
        _log.info("Background work failed", exc_info=error)
        failure = InputError(f"The work stopped on {type(error).__name__}: {error}")
        ticket.messages.put(("error", failure))
