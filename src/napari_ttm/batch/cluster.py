"""Run a batch's orders on a Dask cluster."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from napari_ttm import __version__
from napari_ttm.batch.attempts import Attempts
from napari_ttm.batch.local import Finished, Reports, as_input_error
from napari_ttm.batch.orders import Order, run_order
from napari_ttm.errors import InputError, held_warnings, warn

_POLL = 0.1  # seconds
_ROLL_CALL = 2.0  # seconds between looks at who the workers are
_AHEAD = 2  # orders for each thread of the cluster: one in work, and the next
_SILENCE = 60  # seconds after which a scheduler counts as lost


def run_on_cluster(orders: Sequence[Order], address: str) -> Reports:
    """The task of a worker that dies, or that fails it, goes to another."""
    client = _connect(address)
    try:
        _check_release(f"The scheduler at {address}", client.run_on_scheduler(_release()))
        yield from _Dispatcher(client, orders).run()
    except InputError:
        raise
    except Exception as error:
        lost = isinstance(error, OSError) or client.status != "running"
        cause = "was lost" if lost else f"failed ({type(error).__name__}: {error})"
        raise InputError(
            f"The Dask scheduler at {address} {cause}; start it again, and the same command "
            "will go on where this one stopped.",
            "scheduler",
        ) from error
    finally:
        with suppress(Exception):
            client.close(timeout=2)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A cluster needs Dask's distributed package; install napari-ttm with its cluster "
            "extra.",
            "scheduler",
        ) from None
    # These log tracebacks of lost links, and some of their children set their own level.
    noisy = ("distributed", "tornado", "asyncio")
    for name in (*noisy, *logging.root.manager.loggerDict):
        if name.partition(".")[0] in noisy:
            logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}; start one with 'dask scheduler', and "
            "give its address.",
            "scheduler",
        ) from error


class _Dispatcher:
    """Hands out the orders, and hands out again those that a worker fails."""

    def __init__(self, client: Any, orders: Sequence[Order]) -> None:
        self._client, self._orders, self._attempts = client, orders, Attempts()
        self._roll = _Roll(client, self._attempts)
        self._waiting = list(range(len(orders)))
        self._futures: dict[int, Any] = {}
        self._restricted: dict[int, set[str]] = {}  # the workers that an order may go to
        self._common: dict[tuple[int, int], Any] = {}
        self._ended = SimpleQueue[int]()
        self._resent: set[int] = set()
        self._avoided: set[str] = set()

    def run(self) -> Reports:
        while self._waiting or self._futures:
            if time.monotonic() > self._roll.due:
                self._roll.call()
            finished = self._collect()
            self._withdraw()
            finished |= self._hand_out()
            yield len(self._orders) - len(self._waiting) - len(self._futures), finished
            time.sleep(_POLL)

    def _collect(self) -> Finished:
        finished: Finished = {}
        while not self._ended.empty():
            index = self._ended.get()
            if index not in self._futures or not self._futures[index].done():
                continue  # it was withdrawn
            self._restricted.pop(index, None)
            if (outcome := self._outcome(index, self._futures.pop(index))) is None:
                self._waiting.append(index)
            else:
                finished[index] = outcome
        return finished

    def _outcome(self, index: int, future: Any) -> Any:
        """None if the order is to be tried again."""
        from distributed import KilledWorker

        try:
            worker, outcome, doubts = future.result()
        except Exception as error:
            self._roll.call()  # the fault may be the cluster's rather than the tomogram's
            # Dask has already tried an order that kills its worker on several.
            if isinstance(error, KilledWorker) or index in self._resent:
                return as_input_error(error)
            self._resent.add(index)
            return None
        if worker not in self._roll.releases:
            self._roll.call()
        if self._roll.releases.get(worker, __version__) != __version__:
            return None
        if isinstance(outcome, InputError):
            self._attempts.failed(index, worker, outcome)
            return None
        self._attempts.succeeded(index, worker)
        for doubt in doubts:
            warn(doubt)
        return outcome

    def _withdraw(self) -> None:
        """Take back the orders that wait for workers who are gone, or could go to a bad one."""
        usable = self._roll.usable()
        stale = [i for i, allowed in self._restricted.items() if not allowed & usable.keys()]
        if self._avoided != self._attempts.left_out:
            self._avoided = set(self._attempts.left_out)
            taken = self._client.processing()
            begun = {key for worker in usable for key in taken.get(worker, ())}
            stale += [i for i, f in self._futures.items() if not (f.key in begun or f.done())]
        for index in set(stale):
            self._futures.pop(index).cancel()
            self._restricted.pop(index, None)
            self._waiting.append(index)

    def _hand_out(self) -> Finished:
        """Submit what can be submitted; return the orders that nobody is left to try."""
        usable, finished, waiting = self._roll.usable(), Finished(), []
        for index in sorted(self._waiting):
            if not (self._attempts.left_out or self._attempts.has_failed(index)):
                self._submit(index, None)
            elif usable and not (allowed := self._attempts.candidates(index, usable)):
                finished[index] = self._attempts.verdict(index)
            # Only a few are tied to today's workers, so that later ones find work too.
            elif usable and len(self._restricted) < _AHEAD * sum(usable.values()):
                self._restricted[index] = allowed
                self._submit(index, sorted(allowed))
            else:
                waiting.append(index)
        self._waiting = waiting
        return finished

    def _submit(self, index: int, workers: list[str] | None) -> None:
        order, client = self._orders[index], self._client
        # Templates and averages are a task's result rather than scattered data, so that they
        # are sent once and outlive any worker.
        key = id(order.templates), id(order.shared) if order.shared else 0
        sent = self._common.get(key)
        if sent is None or sent.status == "error":
            where = {"workers": workers, "allow_other_workers": True} if workers else {}
            sent = self._common[key] = client.submit(_unchanged, [order], pure=False, **where)
        bare = replace(order, templates={}, shared={})
        future = client.submit(_run_on_worker, bare, sent, pure=False, workers=workers)
        future.add_done_callback(lambda _: self._ended.put(index))
        self._futures[index] = future


class _Roll:
    """Checks each worker's release as it joins, and says when there is none to work."""

    def __init__(self, client: Any, attempts: Attempts) -> None:
        self._client, self._attempts, self.due = client, attempts, 0.0
        self._threads: dict[str, int] = {}
        self.releases: dict[str, str] = {}

    def usable(self) -> dict[str, int]:
        """The number of threads of each worker that is not left out."""
        return {w: n for w, n in self._threads.items() if w not in self._attempts.left_out}

    def call(self) -> None:
        client = self._client
        if client.status != "running":
            raise ConnectionError
        self._threads = client.sync(client.scheduler.ncores, callback_timeout=_SILENCE)
        if new := sorted(self._threads.keys() - self.releases.keys()):
            self.releases |= client.run(_release(), workers=new, on_error="ignore")
            for worker in self.releases.keys() & new:
                if __version__ not in self.releases.values():
                    _check_release(f"The worker at {worker}", self.releases[worker])
                if self.releases[worker] != __version__:
                    self._attempts.leave_out(worker, _lack(self.releases[worker]))
        if not self.usable():
            warn(
                f"The Dask cluster has no workers{' that work' * bool(self._threads)}, so the "
                f"batch waits for some; start them with 'dask worker "
                f"{client.scheduler.address}', or stop with Ctrl-C."
            )
        self.due = time.monotonic() + _ROLL_CALL


def _release() -> Callable[[], str]:
    """A nested function travels as code, so it also runs where this package is missing."""

    def release() -> str:
        try:
            import napari_ttm

            return str(napari_ttm.__version__)
        except Exception:
            return ""

    return release


def _check_release(who: str, release: str) -> None:
    if release != __version__:
        raise InputError(f"{who} {_lack(release)}", "scheduler")


def _lack(release: str) -> str:
    has = f"has napari-ttm {release}" if release else "lacks napari-ttm"
    return f"{has}; install napari-ttm {__version__} there, and start it again."


def _unchanged(boxed: list[Order]) -> Order:
    return boxed[0]


def _run_on_worker(order: Order, common: Order) -> tuple[str, Any, list[str]]:
    """The worker's address, the outcome, and the warnings that would stay in its log."""
    from distributed import get_worker

    outcome: Any
    with held_warnings() as doubts:
        try:
            # A worker runs one task on each of its threads.
            threads = order.task.settings.threads or 1
            order = replace(order, templates=common.templates, shared=common.shared)
            outcome = run_order(order, threads, lambda _: None)
        except Exception as error:
            outcome = as_input_error(error)
    return get_worker().address, outcome, doubts
