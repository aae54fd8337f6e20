"""Point groups, and the axes on which a density has one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.numerics.so3.sampling import even_directions

Similarity = Callable[[Rotation], np.ndarray]
"""How well an object matches itself under each of a stack of rotations."""

_AXIS_TRIALS = 1200
_SPIN_TRIALS = 90
_CONTENDERS = 4


def place_group(name: str, similarity: Similarity) -> Rotation:
    """The rotations of group `name` (Cn, Dn, T, O, I), turned to fit an object best."""
    group = Rotation.create_group(name)
    if len(group) == 1:
        return group
    main = smallest_turn(group)
    turning = np.flatnonzero(group.magnitude() > 1e-6)
    witnesses = group[turning[:: max(1, len(turning) // 6)]]

    def fit(frame: Rotation) -> float:
        return float(similarity(frame * witnesses * frame.inv()).mean())

    frames = []
    for axis in _likely_axes(float(np.linalg.norm(main)), similarity):
        tilt = Rotation.align_vectors(axis, main)[0]
        spins = np.linspace(0, 2 * np.pi, 1 if name[0] == "C" else _SPIN_TRIALS, False)
        trials = [Rotation.from_rotvec(spin * axis) * tilt for spin in spins]
        frames.append(_climb(max(trials, key=fit), fit))
    frame = _climb(max(frames, key=fit), fit)  # a simplex can stall, so start it anew
    return frame * group * frame.inv()


def smallest_turn(group: Rotation) -> np.ndarray:
    """(3,) rotation vector of one step about a group's axis of highest order."""
    angles = group.magnitude()
    return group.as_rotvec()[np.argmin(np.where(angles > 1e-6, angles, np.inf))]


def _likely_axes(angle: float, similarity: Similarity) -> list[np.ndarray]:
    """The best few distinct axes for a turn by `angle` and by a multiple near 120°."""
    axes = even_directions(2 * _AXIS_TRIALS)[:_AXIS_TRIALS]
    multiples = {1, max(1, round(2 * np.pi / 3 / angle))}
    fits = sum(similarity(Rotation.from_rotvec(axes * angle * k)) for k in multiples)
    chosen: list[np.ndarray] = []
    for axis in axes[np.argsort(-np.asarray(fits))]:
        if all(abs(axis @ other) < np.cos(np.radians(15)) for other in chosen):
            chosen.append(axis)
        if len(chosen) == _CONTENDERS:
            break
    return chosen


def _climb(frame: Rotation, fit: Callable[[Rotation], float]) -> Rotation:
    from scipy.optimize import minimize  # slow to import, and seldom needed

    best = minimize(
        lambda turn: -fit(Rotation.from_rotvec(turn) * frame),
        np.zeros(3),
        method="Nelder-Mead",
        options={
            "initial_simplex": np.vstack([np.zeros(3), 0.05 * np.eye(3)]),
            "xatol": 2e-4,
            "fatol": 1e-6,
        },
    )
    return Rotation.from_rotvec(best.x) * frame
