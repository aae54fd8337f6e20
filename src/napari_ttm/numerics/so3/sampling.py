"""Even sets of directions and rotations."""

from __future__ import annotations

import numpy as np


def even_directions(count: int) -> np.ndarray:
    """(count, 3) xyz unit vectors on a Fibonacci spiral, from +z to −z."""
    steps = np.arange(count) + 0.5
    return _unit_vectors(1 - 2 * steps / count, np.pi * (1 + np.sqrt(5)) * steps)


def sphere_quadrature(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """(N, 3) xyz directions and (N,) weights, exact for polynomials up to `degree`."""
    heights, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
    turns = degree + 1
    azimuths = 2 * np.pi * np.arange(turns) / turns
    directions = _unit_vectors(np.repeat(heights, turns), np.tile(azimuths, len(heights)))
    return directions, np.repeat(weights, turns) * 2 * np.pi / turns


def even_quaternions(count: int) -> np.ndarray:
    """(count, 4) unit quaternions on a super-Fibonacci spiral (Alexa, CVPR 2022)."""
    steps = np.arange(count) + 0.5
    inner, outer = np.sqrt(steps / count), np.sqrt(1 - steps / count)
    first = 2 * np.pi * steps / np.sqrt(2)
    second = 2 * np.pi * steps / 1.533751168755204  # the root of x⁴ = x + 4
    return np.column_stack(
        [
            inner * np.sin(first),
            inner * np.cos(first),
            outer * np.sin(second),
            outer * np.cos(second),
        ]
    )


def _unit_vectors(heights: np.ndarray, azimuths: np.ndarray) -> np.ndarray:
    widths = np.sqrt(1 - heights**2)
    return np.column_stack([widths * np.cos(azimuths), widths * np.sin(azimuths), heights])
