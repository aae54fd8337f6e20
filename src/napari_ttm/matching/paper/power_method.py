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
_PAIR_COUNTS = np.where(_FIRST == _SECOND, 1.0, 2.0)
_PAIR_WEIGHTS = np.sqrt(_PAIR_COUNTS)
_UNFOLDING = dense(np.arange(35)[None])[0][_FIRST, _SECOND][:, _FIRST, _SECOND]
_NEWTON_REACH = 0.2  # on the unit sphere; a paraboloid describes a quartic this far
_NEWTON_EVERY = 4  # steps, as a try costs several of them
_DAMPINGS = 8  # tries, each three times stronger
_Vector = tuple[float, float, float, float]


def dominant_quaternions(
    tensors: np.ndarray, max_steps: int = 20_000, tolerance: float = 1e-8
) -> np.ndarray:
    """(T, 4) unit quaternions that maximise C · q⁴ for (T, 35) tensors (SS-HOPM).

    The start is the better of the unfolding's eigenvector (Kofidis and Regalia) and
    1000 even trials. The shift comes from the unfolding's lowest eigenvalue. The
    power method crawls near a flat maximum, so Newton's method finishes the climb.
    """
    trials, trial_monomials, isotropic = _constants()
    # The isotropic part is the same for every q, and would only shorten the steps.
    tensors = tensors - np.outer(tensors @ (isotropic * MULTIPLICITIES), isotropic)
    unfolded = np.ascontiguousarray(tensors[:, _UNFOLDING])
    values, vectors = np.linalg.eigh(unfolded * np.outer(_PAIR_WEIGHTS, _PAIR_WEIGHTS))

    starts = _leading_factor(vectors[:, :, -1])
    forms = tensors @ trial_monomials
    best = forms.argmax(axis=1)
    start_forms = (tensors * MULTIPLICITIES * tensor_power(starts)).sum(axis=1)
    beaten = forms[np.arange(len(forms)), best] > start_forms
    starts[beaten] = trials[best[beaten]]

    # Three times the lowest eigenvalue makes the shifted form convex.
    shifts = 3 * np.maximum(-values[:, 0], 0)
    _iterate(unfolded, shifts, starts, max_steps, tolerance)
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
    unfolded: np.ndarray,
    shifts: np.ndarray,
    quaternions: np.ndarray,
    max_steps: int,
    tolerance: float,
) -> None:
    """Climb from each of `quaternions`, in place; `unfolded` is (T, 10, 10)."""
    pairs, packed, following = np.empty(10), np.empty(10), np.empty(4)
    for index in range(len(unfolded)):
        rows, q = unfolded[index], quaternions[index]
        for step in range(max_steps):
            for entry in range(10):
                pairs[entry] = q[_FIRST[entry]] * q[_SECOND[entry]] * _PAIR_COUNTS[entry]
            for entry in range(10):
                total = 0.0
                for other in range(10):
                    total += rows[entry, other] * pairs[other]
                packed[entry] = total
            here = (q[0], q[1], q[2], q[3])
            if not (step % _NEWTON_EVERY == 0 and _newton_step(packed, here, following)):
                gradient = _times(packed, here)
                for i in range(4):
                    following[i] = gradient[i] + shifts[index] * q[i]
            length = np.sqrt(_dot(following, following))
            if length == 0:
                break
            change = 0.0
            for i in range(4):
                change += (following[i] / length - q[i]) ** 2
                q[i] = following[i] / length
            if change < tolerance**2:
                break


@compiled
def _newton_step(packed: np.ndarray, q: _Vector, following: np.ndarray) -> bool:
    """Put Newton's next point in `following`, damped until it is near and uphill.

    `packed` is the symmetric matrix C · q², and u, v and w span the sphere's tangent.
    """
    u, v, w = (q[3], q[2], -q[1], -q[0]), (-q[2], q[3], q[0], -q[1]), (q[1], -q[0], q[3], -q[2])
    gradient, along_u, along_v = _times(packed, q), _times(packed, u), _times(packed, v)
    height = _dot(gradient, q)
    slope_u, slope_v, slope_w = _dot(gradient, u), _dot(gradient, v), _dot(gradient, w)
    uu, uv, uw = -3 * _dot(along_u, u), -3 * _dot(along_u, v), -3 * _dot(along_u, w)
    vv, vw, ww = -3 * _dot(along_v, v), -3 * _dot(along_v, w), -3 * _dot(_times(packed, w), w)
    least = np.sqrt(slope_u**2 + slope_v**2 + slope_w**2) / _NEWTON_REACH
    damping = 0.0
    for _ in range(_DAMPINGS):
        # The negated Hessian is factored as L D Lᵀ; it is definite if D is positive.
        first = height + damping + uu
        second = height + damping + vv - uv * uv / first
        mixed = vw - uv * uw / first
        third = height + damping + ww - uw * uw / first - mixed * mixed / second
        rest_v = slope_v - uv / first * slope_u
        c = (slope_w - uw / first * slope_u - mixed / second * rest_v) / third
        b = (rest_v - mixed * c) / second
        a = (slope_u - uv * b - uw * c) / first
        if min(first, second, third) > 0 and a * a + b * b + c * c < _NEWTON_REACH**2:
            for i in range(4):
                following[i] = q[i] + a * u[i] + b * v[i] + c * w[i]
            return True
        damping = max(3 * damping, least / 3)
    return False


@compiled
def _times(m: np.ndarray, q: _Vector) -> _Vector:
    """A symmetric 4×4 matrix, packed as its upper triangle, times a vector."""
    return (
        m[0] * q[0] + m[1] * q[1] + m[2] * q[2] + m[3] * q[3],
        m[1] * q[0] + m[4] * q[1] + m[5] * q[2] + m[6] * q[3],
        m[2] * q[0] + m[5] * q[1] + m[7] * q[2] + m[8] * q[3],
        m[3] * q[0] + m[6] * q[1] + m[8] * q[2] + m[9] * q[3],
    )


@compiled
def _dot(a: _Vector | np.ndarray, b: _Vector | np.ndarray) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]
