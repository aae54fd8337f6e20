"""Run a batch's orders on this machine's threads."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import Any

from napari_ttm.batch.orders import Order, run_order
from napari_ttm.errors import InputError
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.workers import Workers

_THREADS_PER_TOMOGRAM = 4  # beyond this, more tomograms at once scale better
_QUEUED = 256  # orders handed to the threads at a time, since each wait looks at them all

Finished = dict[int, Any]
"""What each order gave, or its InputError, by index."""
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

        def run(index: int) -> Any:
            def report(fraction: float) -> None:
                workers.checkpoint()
                fractions[index] = fraction

            try:
                return run_order(orders[index], threads // at_once, report)
            except Exception as error:
                return as_input_error(error)
            finally:
                fractions[index] = 1.0

        for start in range(0, len(orders), _QUEUED):
            part = slice(start, start + _QUEUED)
            for finished in workers.each(run, range(len(orders))[part]):
                done = start + sum(fractions[part])
                yield done, {start + index: value for index, value in finished.items()}
