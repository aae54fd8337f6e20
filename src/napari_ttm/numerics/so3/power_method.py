"""The rotation that a tensor prefers, by the shifted symmetric power method."""

from __future__ import annotations

from functools import cache

import numpy as np

from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.so3.sampling import even_quaternions
from napari_ttm.numerics.so3.tensors import (
    MULTIPLICITIES,
    cartesian_from_wigner,
    dense,
    tensor_power,
)

_TRIAL_COUNT = 1000
_FIRST, _SECOND = np.triu_indices(4)
_PAIR_WEIGHTS = np.where(_FIRST == _SECOND, 1.0, np.sqrt(2))


def dominant_quaternions(
    tensors: np.ndarray, max_steps: int = 20_000, tolerance: float = 1e-8
) -> np.ndarray:
    """(T, 4) unit quaternions that maximise C · q⁴ for (T, 35) tensors (SS-HOPM).

    The start is the better of the unfolding's eigenvector (Kofidis and Regalia) and
    1000 even trials. The shift comes from the unfolding's lowest eigenvalue.
    """
    trials, trial_monomials, isotropic = _constants()
    # The isotropic part is the same for every q, and would only shorten the steps.
    tensors = tensors - np.outer(tensors @ (isotropic * MULTIPLICITIES), isotropic)
    full = np.ascontiguousarray(dense(tensors))
    unfolded = full[:, _FIRST, _SECOND][:, :, _FIRST, _SECOND]
    values, vectors = np.linalg.eigh(unfolded * np.outer(_PAIR_WEIGHTS, _PAIR_WEIGHTS))

    starts = _leading_factor(vectors[:, :, -1])
    forms = tensors @ trial_monomials
    start_forms = (tensors * MULTIPLICITIES * tensor_power(starts)).sum(axis=1)
    beaten = forms.max(axis=1) > start_forms
    starts[beaten] = trials[forms.argmax(axis=1)[beaten]]

    # Three times the lowest eigenvalue makes the shifted form convex.
    shifts = 3 * np.maximum(-values[:, 0], 0)
    _iterate(full, shifts, starts, max_steps, tolerance)
    return starts


@cache
def _constants() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    trials = even_quaternions(_TRIAL_COUNT)
    isotropic = cartesian_from_wigner()[:, 0]
    isotropic = isotropic / np.sqrt(isotropic**2 @ MULTIPLICITIES)
    return trials, (tensor_power(trials) * MULTIPLICITIES).T.copy(), isotropic


def _leading_factor(pairs: np.ndarray) -> np.ndarray:
    """(T, 4) q whose q ⊗ q is nearest to each of (T, 10) packed symmetric matrices."""
    matrices = np.empty((len(pairs), 4, 4))
    matrices[:, _FIRST, _SECOND] = matrices[:, _SECOND, _FIRST] = pairs / _PAIR_WEIGHTS
    values, vectors = np.linalg.eigh(matrices)
    return vectors[np.arange(len(pairs)), :, np.abs(values).argmax(axis=1)]


@compiled
def _iterate(
    tensors: np.ndarray,
    shifts: np.ndarray,
    quaternions: np.ndarray,
    max_steps: int,
    tolerance: float,
) -> None:
    cubes = np.empty(64)
    following = np.empty(4)
    for index in range(len(tensors)):
        rows = tensors[index].reshape(4, 64)
        q = quaternions[index]
        for _ in range(max_steps):
            for entry in range(64):
                cubes[entry] = q[entry >> 4] * q[(entry >> 2) & 3] * q[entry & 3]
            length = 0.0
            for i in range(4):
                total = shifts[index] * q[i]
                for entry in range(64):
                    total += rows[i, entry] * cubes[entry]
                following[i] = total
                length += total * total
            if length == 0:
                break
            change = 0.0
            for i in range(4):
                value = following[i] / np.sqrt(length)
                change += (value - q[i]) ** 2
                q[i] = value
            if change < tolerance**2:
                break
