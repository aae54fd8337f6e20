"""Which workers of a cluster have failed which tomograms, and who is to try next."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection

from napari_ttm.errors import InputError, warn

_SECOND_OPINION = 2  # working workers that must fail a tomogram before it counts as bad
_NO_ACCIDENT = 2  # failures in a row that count against a worker


class Attempts:
    """Tells a bad tomogram, which fails everywhere, from a bad worker, which fails everything.

    Workers go by their addresses, and tomograms by the indices of their orders.
    """

    def __init__(self) -> None:
        self.left_out: set[str] = set()
        self._errors: dict[int, dict[str, InputError]] = defaultdict(dict)
        self._since_success: dict[str, list[int]] = defaultdict(list)
        self._proven: set[str] = set()
        self._done: set[int] = set()
        self._named: set[str] = set()

    def succeeded(self, index: int, worker: str) -> None:
        """Note a success, which clears the tomogram and so accuses those who failed it."""
        self._done.add(index)
        self._proven.add(worker)
        self._since_success[worker].clear()
        for other, error in self._errors[index].items():
            self._judge(other)
            if other not in self.left_out | self._named:
                self._named.add(other)
                _warn(f"The worker at {other} failed a tomogram that another then did: {error}")

    def failed(self, index: int, worker: str, error: InputError) -> None:
        """Note a failure."""
        self._errors[index][worker] = error
        self._since_success[worker].append(index)
        self._judge(worker)

    def has_failed(self, index: int) -> bool:
        """Whether any worker has failed a tomogram."""
        return bool(self._errors[index])

    def leave_out(self, worker: str, reason: str) -> None:
        """Give a worker no more work, and say why."""
        if worker not in self.left_out:
            self.left_out.add(worker)
            _warn(f"The worker at {worker} is left out, since it {reason}")

    def candidates(self, index: int, workers: Collection[str]) -> set[str]:
        """Those of `workers` that may still try a tomogram."""
        tried = self._errors[index].keys()
        working = [
            w for w in tried & self._proven if len(self._since_success[w]) < _NO_ACCIDENT
        ]
        return (
            set() if len(working) >= _SECOND_OPINION else set(workers) - self.left_out - tried
        )

    def verdict(self, index: int) -> InputError:
        """The error of a tomogram that nobody is left to try, from the likeliest witness."""
        errors = self._errors[index]
        worker = max(errors, key=lambda w: (w not in self.left_out, w in self._proven))
        others = f" and {len(errors) - 1} more" if len(errors) > 1 else ""
        return InputError(
            f"On the worker at {worker}{others}: {errors[worker]}", errors[worker].field
        )

    def _judge(self, worker: str) -> None:
        failures = self._since_success[worker]
        cleared = next((index for index in failures if index in self._done), None)
        if len(failures) >= _NO_ACCIDENT and cleared is not None:
            error = self._errors[cleared][worker]
            self.leave_out(
                worker, f"fails every tomogram, also those that others can do: {error}"
            )


def _warn(message: str) -> None:
    warn(message)
