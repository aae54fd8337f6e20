"""Run a batch's orders on a Dask cluster."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from napari_ttm import __version__
from napari_ttm.batch.local import Finished, Reports, as_input_error
from napari_ttm.batch.search import Results, Templates
from napari_ttm.batch.tasks import Order, run_order
from napari_ttm.errors import InputError, InputWarning

_POLL = 0.1  # seconds
_ROLL_CALL = 2.0  # seconds between looks at who the workers are
_SILENCE = 60  # seconds after which a scheduler counts as lost


def run_on_cluster(orders: Sequence[Order], address: str) -> Reports:
    """Dask gives the task of a worker that dies to another."""
    client = _connect(address)
    try:
        _check_release(f"The scheduler at {address}", client.run_on_scheduler(_release()))
        yield from _run(client, orders)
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


def _run(client: Any, orders: Sequence[Order]) -> Reports:
    roll = _Roll(client)
    roll.call()
    # Templates are a task's result rather than scattered data, so that they are sent
    # once and outlive any worker.
    distinct = {id(order.templates): order.templates for order in orders}
    sent = {key: client.submit(_unchanged, [t], pure=False) for key, t in distinct.items()}
    pending, ended = {}, SimpleQueue[int]()
    for index, order in enumerate(orders):
        bare, templates = replace(order, templates={}), sent[id(order.templates)]
        pending[index] = client.submit(_run_on_worker, bare, templates, pure=False)
        pending[index].add_done_callback(lambda _, index=index: ended.put(index))
    while pending:
        time.sleep(_POLL)
        finished: Finished = {}
        while not ended.empty():
            index = ended.get()
            try:
                finished[index], doubts = pending.pop(index).result()
            except Exception as error:
                roll.call()  # the fault may be the cluster's rather than the tomogram's
                finished[index], doubts = as_input_error(error), []
            for doubt in doubts:
                warnings.warn(doubt, InputWarning, stacklevel=1)
        yield len(orders) - len(pending), finished
        if pending and time.monotonic() > roll.due:
            roll.call()


class _Roll:
    """Checks each worker as it joins, and says when there is none."""

    def __init__(self, client: Any) -> None:
        self._client, self._checked, self.due = client, set[str](), 0.0

    def call(self) -> None:
        client = self._client
        if client.status != "running":
            raise ConnectionError
        workers = client.sync(client.scheduler.ncores, callback_timeout=_SILENCE)
        if not workers:
            warnings.warn(
                "The Dask cluster has no workers, so the batch waits for some; start them "
                f"with 'dask worker {client.scheduler.address}', or stop with Ctrl-C.",
                InputWarning,
                stacklevel=1,
            )
        if new := sorted(workers.keys() - self._checked):
            found = client.run(_release(), workers=new, on_error="ignore")
            for address, release in found.items():
                _check_release(f"The worker at {address}", release)
            self._checked.update(found)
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
        has = f"has napari-ttm {release}" if release else "lacks napari-ttm"
        raise InputError(
            f"{who} {has}; install napari-ttm {__version__} there, and start it again.",
            "scheduler",
        )


def _unchanged(boxed: list[Templates]) -> Templates:
    return boxed[0]


def _run_on_worker(
    order: Order, templates: Templates
) -> tuple[Results | InputError, list[str]]:
    """The outcome, and the warnings that would otherwise stay in the worker's log."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        outcome: Results | InputError
        try:
            # A worker runs one task on each of its threads.
            threads = order.task.settings.threads or 1
            outcome = run_order(replace(order, templates=templates), threads, lambda _: None)
        except InputError as error:
            outcome = error
    return outcome, [str(each.message) for each in caught or []]
