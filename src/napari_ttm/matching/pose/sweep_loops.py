"""The compiled loops of `sweep`. They work on `TILE` sites at a time, in the cache."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.lanes import (
    MOST_WIDTH,
    RUN,
    TILE,
    WIDTH,
    filled,
    load,
    load_run,
    maximum,
    multiply_tile,
    reverse,
    store,
    store_sum_and_difference,
    store_tile,
    tagged,
)

CLASSES = MOST_WIDTH
"""The tilts are dealt into so many classes, and a site reports the best rotation of each."""
FIELD = 63
"""A value's lowest six bits hold its spin, and the next six its tilt's rank in its class."""


class Kernels(NamedTuple):
    """K kernels, sorted by parity, on the P points of an octant of a patch.

    Bit i of a parity is set when a kernel is odd along axis i, xyz.
    """

    runs: (
        np.ndarray
    )  # (R, 5) of up to RUN points in a row: z, y, x, whether odd, and their place
    panels: np.ndarray  # (K / WIDTH, P, WIDTH)
    parities: np.ndarray  # (K / WIDTH,)


class Turns(NamedTuple):
    """T terms of each of C templates at D tilts; and A spins α, a multiple of 12.

    The terms are sorted by |m|, and then by whether their degree is odd.
    """

    panels: np.ndarray  # (C, D / WIDTH, T, WIDTH)
    starts: np.ndarray  # (2 L + 3,) the first term of each such run, and T
    terms: np.ndarray  # (T, 3) the kernel, the kernel at −m, and the sign of m
    waves: np.ndarray  # (A / 4, L + 1, 2) cos mα and sin mα, for the first quarter of the spins


@compiled
def _fold(
    grid: np.ndarray, centres: np.ndarray, runs: np.ndarray, out: np.ndarray, site: int
) -> None:
    """Put the parts of each parity of a patch in `out[:, site]`.

    `centres` are the addresses of its site and of the next site along the diagonal. Every
    kernel is even or odd along each axis, so it needs one octant of one part.
    """
    row, plane = grid.shape[3], grid.shape[3] * grid.shape[2]
    step = out.shape[1] * out.shape[2]
    for run in range(len(runs)):
        odd = runs[run, 3]
        up, down = runs[run, 0] * plane, -(runs[run, 0] + odd) * plane
        front, back = runs[run, 1] * row, -(runs[run, 1] + odd) * row
        right, left = centres[odd] + runs[run, 2], centres[odd] - runs[run, 2] - odd - RUN + 1
        a, b = load_run(grid, right + up + front), load_run(grid, right + up + back)
        c, d = load_run(grid, right + down + front), load_run(grid, right + down + back)
        e, f = load_run(grid, left + up + front), load_run(grid, left + up + back)
        g, h = load_run(grid, left + down + front), load_run(grid, left + down + back)
        a, b, c, d = a + b, a - b, c + d, c - d
        e, f, g, h = e + f, e - f, g + h, g - h
        a, b, c, d = a + c, b + d, a - c, b - d
        e, f, g, h = e + g, f + h, e - g, f - h
        e, f, g, h = reverse(e), reverse(f), reverse(g), reverse(h)
        # Lanes past the end of a row are overwritten by the next run.
        at = site * out.shape[2] + runs[run, 4]
        store(out, at, a + e)
        store(out, at + step, a - e)
        store(out, at + 2 * step, b + f)
        store(out, at + 3 * step, b - f)
        store(out, at + 4 * step, c + g)
        store(out, at + 5 * step, c - g)
        store(out, at + 6 * step, d + h)
        store(out, at + 7 * step, d - h)


@compiled
def expand_patches(
    grid: np.ndarray, centres: np.ndarray, kernels: Kernels, folded: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (N, K) with the kernels' products with the patches at (N, 2) `centres`.

    N is a multiple of `TILE`, and `folded` (8, TILE, P + RUN) is scratch space.
    """
    panels, points, length = kernels.panels, kernels.panels.shape[1], folded.shape[2]
    for group in range(0, len(centres), TILE):
        for site in range(TILE):
            _fold(grid, centres[group + site], kernels.runs, folded, site)
        for panel in range(len(panels)):
            first = kernels.parities[panel] * TILE * length
            tile = multiply_tile(folded, first, length, panels, panel * points * WIDTH, points)
            store_tile(out, group * out.shape[1] + panel * WIDTH, out.shape[1], tile)


@compiled
def _best_of_four(
    even_cos: Any, even_sin: Any, odd_cos: Any, odd_sin: Any, spin: int, half: int
) -> Any:
    """The spins ±α and π ± α share the sums over the even and over the odd orders."""
    ahead, right = even_cos + odd_cos, even_sin + odd_sin
    behind, left = even_cos - odd_cos, even_sin - odd_sin
    return maximum(
        maximum(
            tagged(ahead + right, spin, FIELD),
            tagged(ahead - right, 2 * half - 1 - spin, FIELD),
        ),
        maximum(
            tagged(behind + left, half + spin, FIELD),
            tagged(behind - left, half - 1 - spin, FIELD),
        ),
    )


@compiled
def turn_templates(
    coefficients: np.ndarray, turns: Turns, factors: np.ndarray, sums: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    """Raise `out` (N, C, 2, CLASSES) to the highest tagged values of each template's hands.

    The second hand is the first inverted through its centre, which negates the odd degrees.
    `coefficients` is (N, K). `factors` (TILE, T) and `sums` (L + 1, 2, TILE, WIDTH) are
    scratch space. L is even.
    """
    panels, starts, terms, waves = turns
    templates, per_template, count = panels.shape[0], panels.shape[1], len(terms)
    orders, step, half = len(sums), 2 * TILE * WIDTH, 2 * len(waves)
    for group in range(0, len(coefficients), TILE // 2):
        for site in range(TILE // 2):
            for term in range(count):
                own, partner = np.uint64(terms[term, 0]), np.uint64(terms[term, 1])
                sign = np.float32(terms[term, 2])
                factors[2 * site, term] = coefficients[group + site, own]
                factors[2 * site + 1, term] = sign * coefficients[group + site, partner]
        for panel in range(templates * per_template):
            for order in range(orders):
                low, mid, high = starts[2 * order], starts[2 * order + 1], starts[2 * order + 2]
                at = panel * count * WIDTH
                even = multiply_tile(factors, low, count, panels, at + low * WIDTH, mid - low)
                odd = multiply_tile(factors, mid, count, panels, at + mid * WIDTH, high - mid)
                store_sum_and_difference(sums, order * step, even, odd)
            template, tilt = panel // per_template, panel % per_template * WIDTH
            for row in range(TILE):
                hand, site = row // (TILE // 2), group + row % (TILE // 2)
                first, best = 2 * row * WIDTH, filled(-np.inf)
                for spin in range(0, len(waves), 3):  # twelve sums fill the registers
                    a0 = a1 = a2 = load(sums, first)
                    b0 = b1 = b2 = c0 = c1 = c2 = d0 = d1 = d2 = filled(0)
                    for m in range(np.uint64(1), np.uint64(orders), np.uint64(2)):
                        n, at = m + np.uint64(1), first + int(np.intp(m)) * step
                        value = load(sums, at)
                        c0 = c0 + value * waves[spin, m, 0]
                        c1 = c1 + value * waves[spin + 1, m, 0]
                        c2 = c2 + value * waves[spin + 2, m, 0]
                        value = load(sums, at + WIDTH)
                        d0 = d0 + value * waves[spin, m, 1]
                        d1 = d1 + value * waves[spin + 1, m, 1]
                        d2 = d2 + value * waves[spin + 2, m, 1]
                        value = load(sums, at + step)
                        a0 = a0 + value * waves[spin, n, 0]
                        a1 = a1 + value * waves[spin + 1, n, 0]
                        a2 = a2 + value * waves[spin + 2, n, 0]
                        value = load(sums, at + step + WIDTH)
                        b0 = b0 + value * waves[spin, n, 1]
                        b1 = b1 + value * waves[spin + 1, n, 1]
                        b2 = b2 + value * waves[spin + 2, n, 1]
                    best = maximum(best, _best_of_four(a0, b0, c0, d0, spin, half))
                    best = maximum(best, _best_of_four(a1, b1, c1, d1, spin + 1, half))
                    best = maximum(best, _best_of_four(a2, b2, c2, d2, spin + 2, half))
                best = tagged(best, tilt // CLASSES * (FIELD + 1), FIELD * (FIELD + 1))
                at = ((site * templates + template) * 2 + hand) * CLASSES + tilt % CLASSES
                store(out, at, maximum(best, load(out, at)))
