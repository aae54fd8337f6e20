"""Where a batch's tasks run: on this machine's threads, or on a Dask cluster."""

from __future__ import annotations

import logging
import time
from collections.abc import Generator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_ttm import __version__
from napari_ttm.batch.tasks import Task, run_task
from napari_ttm.errors import InputError
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.result import MatchResult
from napari_ttm.matching.workers import Workers
from napari_ttm.template.tensorial import TensorialTemplate

_THREADS_PER_TOMOGRAM = 4  # beyond this, more tomograms at once scale better
_POLL = 0.1  # seconds


class Order(NamedTuple):
    """The arguments of `run_task`."""

    task: Task
    template: TensorialTemplate
    map_path: Path


Finished = dict[int, MatchResult | InputError]
Reports = Generator[tuple[float, Finished], None, None]
"""How many orders' worth of work is done, and the newly finished ones by index."""


def as_input_error(error: BaseException) -> InputError:
    """Whatever goes wrong with one tomogram must not stop the others."""
    if isinstance(error, InputError):
        return error
    return InputError(f"{type(error).__name__}: {error}")


def run_locally(orders: Sequence[Order]) -> Reports:
    """Share the threads among as many tomograms at a time as pays."""
    threads = orders[0].task.settings.threads or usable_cores()
    at_once = min(max(threads // _THREADS_PER_TOMOGRAM, 1), len(orders))
    fractions = [0.0] * len(orders)
    with Workers(at_once) as workers:

        def run(index: int) -> MatchResult | InputError:
            def report(fraction: float) -> None:
                workers.checkpoint()
                fractions[index] = fraction

            task, template, map_path = orders[index]
            try:
                return run_task(
                    _with_threads(task, threads // at_once), template, map_path, report
                )
            except Exception as error:
                return as_input_error(error)
            finally:
                fractions[index] = 1.0

        for finished in workers.each(run, range(len(orders))):
            yield sum(fractions), finished


def run_on_cluster(orders: Sequence[Order], address: str) -> Reports:
    """Dask gives the task of a worker that dies to another."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A cluster needs Dask's distributed package; install napari-ttm with its cluster "
            "extra.",
            "scheduler",
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}; start one with 'dask scheduler', and "
            "give its address.",
            "scheduler",
        ) from error
    with client:
        # A template is a task's result rather than scattered data, so that it is sent
        # once and outlives any worker.
        distinct = {id(order.template): order.template for order in orders}
        sent = {key: client.submit(_unchanged, t, pure=False) for key, t in distinct.items()}
        pending: dict[int, Any] = {
            index: client.submit(
                _run_on_worker, task, sent[id(template)], map_path, __version__, pure=False
            )
            for index, (task, template, map_path) in enumerate(orders)
        }
        while pending:
            time.sleep(_POLL)
            finished: Finished = {}
            for index in [i for i, future in pending.items() if future.done()]:
                try:
                    finished[index] = pending.pop(index).result()
                except Exception as error:
                    finished[index] = as_input_error(error)
            yield len(orders) - len(pending), finished


def _with_threads(task: Task, threads: int) -> Task:
    return replace(task, settings=replace(task.settings, threads=threads))


def _unchanged(template: TensorialTemplate) -> TensorialTemplate:
    return template


def _run_on_worker(
    task: Task, template: TensorialTemplate, map_path: Path, version: str
) -> MatchResult | InputError:
    if version != __version__:
        return InputError(f"A worker has napari-ttm {__version__}; install {version} there.")
    try:
        # A worker runs one task on each of its threads.
        return run_task(_with_threads(task, task.settings.threads or 1), template, map_path)
    except InputError as error:
        return error
