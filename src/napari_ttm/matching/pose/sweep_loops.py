"""The compiled loops of `sweep`. They work on `GROUP` sites at a time, in the cache."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from napari_ttm.numerics.compiled import compiled
from napari_ttm.numerics.lanes import (
    WIDTH,
    add,
    add_product,
    filled,
    load,
    load_one,
    magnitude,
    maximum,
    reverse,
    store,
    subtract,
)

GROUP = 12
"""Sites; a multiple of the six rows that `_multiply` holds in registers."""
PANEL = 2 * WIDTH
"""The columns of a matrix that `_multiply` takes at once."""


class Kernels(NamedTuple):
    """K kernels, sorted by parity, on the P points of an octant of a patch.

    Bit i of a parity is set when a kernel is odd along axis i, xyz.
    """

    runs: np.ndarray  # (R, 5) of up to 8 points in a row: z, y, x, whether odd, and their place
    panels: np.ndarray  # (K / PANEL, P, PANEL)
    parities: np.ndarray  # (K / PANEL,)


class Turns(NamedTuple):
    """T terms, sorted by |m|, of each of C templates at D tilts; and A spins α."""

    panels: np.ndarray  # (C D / PANEL, T, PANEL)
    rows: np.ndarray  # (C D, T) the same, a tilt at a time
    order_starts: np.ndarray  # (L + 2,) the first term of each |m|
    terms: np.ndarray  # (T, 3) the kernel, the kernel at −m, and the sign of m
    waves: np.ndarray  # (A, L + 1, 2) cos mα and sin mα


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
        right, left = centres[odd] + runs[run, 2], centres[odd] - runs[run, 2] - odd - WIDTH + 1
        a, b = load(grid, right + up + front), load(grid, right + up + back)
        c, d = load(grid, right + down + front), load(grid, right + down + back)
        e, f = load(grid, left + up + front), load(grid, left + up + back)
        g, h = load(grid, left + down + front), load(grid, left + down + back)
        a, b, c, d = add(a, b), subtract(a, b), add(c, d), subtract(c, d)
        e, f, g, h = add(e, f), subtract(e, f), add(g, h), subtract(g, h)
        a, b, c, d = add(a, c), add(b, d), subtract(a, c), subtract(b, d)
        e, f, g, h = add(e, g), add(f, h), subtract(e, g), subtract(f, h)
        e, f, g, h = reverse(e), reverse(f), reverse(g), reverse(h)
        # Lanes past the end of a row are overwritten by the next run.
        at = site * out.shape[2] + runs[run, 4]
        store(out, at, add(a, e))
        store(out, at + step, subtract(a, e))
        store(out, at + 2 * step, add(b, f))
        store(out, at + 3 * step, subtract(b, f))
        store(out, at + 4 * step, add(c, g))
        store(out, at + 5 * step, subtract(c, g))
        store(out, at + 6 * step, add(d, h))
        store(out, at + 7 * step, subtract(d, h))


@compiled
def _multiply(
    rows: np.ndarray, first: int, panels: np.ndarray, start: int, count: int,
    out: np.ndarray, at: int,
) -> None:  # fmt: skip
    """Six rows from element `first`, times `count` rows of a panel from element `start`.

    The product goes to six rows of `out` from element `at`. All arrays are 3D.
    """
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = e0 = e1 = f0 = f1 = filled(0)
    step = rows.shape[2]
    for k in range(count):
        low, high = load(panels, start + k * PANEL), load(panels, start + k * PANEL + WIDTH)
        v = load_one(rows, first + k)
        a0, a1 = add_product(a0, v, low), add_product(a1, v, high)
        v = load_one(rows, first + step + k)
        b0, b1 = add_product(b0, v, low), add_product(b1, v, high)
        v = load_one(rows, first + 2 * step + k)
        c0, c1 = add_product(c0, v, low), add_product(c1, v, high)
        v = load_one(rows, first + 3 * step + k)
        d0, d1 = add_product(d0, v, low), add_product(d1, v, high)
        v = load_one(rows, first + 4 * step + k)
        e0, e1 = add_product(e0, v, low), add_product(e1, v, high)
        v = load_one(rows, first + 5 * step + k)
        f0, f1 = add_product(f0, v, low), add_product(f1, v, high)
    step = out.shape[2]
    store(out, at, a0)
    store(out, at + WIDTH, a1)
    store(out, at + step, b0)
    store(out, at + step + WIDTH, b1)
    store(out, at + 2 * step, c0)
    store(out, at + 2 * step + WIDTH, c1)
    store(out, at + 3 * step, d0)
    store(out, at + 3 * step + WIDTH, d1)
    store(out, at + 4 * step, e0)
    store(out, at + 4 * step + WIDTH, e1)
    store(out, at + 5 * step, f0)
    store(out, at + 5 * step + WIDTH, f1)


@compiled
def expand_patches(
    grid: np.ndarray, centres: np.ndarray, kernels: Kernels, folded: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (1, N, K) with the kernels' products with the patches at (N, 2) `centres`.

    N is a multiple of `GROUP`, and `folded` (8, GROUP, P + WIDTH) is scratch space.
    """
    points, length = kernels.panels.shape[1], folded.shape[2]
    for group in range(0, len(centres), GROUP):
        for site in range(GROUP):
            _fold(grid, centres[group + site], kernels.runs, folded, site)
        for panel in range(len(kernels.panels)):
            for site in range(0, GROUP, 6):
                first = (kernels.parities[panel] * GROUP + site) * length
                at = (group + site) * out.shape[2] + panel * PANEL
                _multiply(
                    folded, first, kernels.panels, panel * points * PANEL, points, out, at
                )


@compiled
def _best_of_spins(
    sums: np.ndarray, site: int, waves: np.ndarray, out: np.ndarray, at: int
) -> None:
    """The highest value over all spins, for a panel of tilts.

    The spins ±α and π ± α share their products, so the first quarter of them will do.
    """
    orders, step = len(sums), 2 * GROUP * PANEL
    for half in range(0, PANEL, WIDTH):
        first = 2 * site * PANEL + half
        best = filled(-np.inf)
        for spin in range(len(waves) // 4):
            even_cos, even_sin, odd_cos, odd_sin = (
                load(sums, first),
                filled(0),
                filled(0),
                filled(0),
            )
            for odd in range(1, orders, 2):
                wave, term = 2 * (spin * orders + odd), first + odd * step
                odd_cos = add_product(odd_cos, load_one(waves, wave), load(sums, term))
                odd_sin = add_product(
                    odd_sin, load_one(waves, wave + 1), load(sums, term + PANEL)
                )
                term += step
                even_cos = add_product(even_cos, load_one(waves, wave + 2), load(sums, term))
                even_sin = add_product(
                    even_sin, load_one(waves, wave + 3), load(sums, term + PANEL)
                )
            ahead = add(add(even_cos, odd_cos), magnitude(add(even_sin, odd_sin)))
            behind = add(subtract(even_cos, odd_cos), magnitude(subtract(even_sin, odd_sin)))
            best = maximum(best, maximum(ahead, behind))
        store(out, at + half, best)


@compiled
def turn_templates(
    coefficients: np.ndarray,
    turns: Turns,
    factors: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (N, C D) with each tilt's highest correlation over the spins.

    `coefficients` is (N, K). `factors` (GROUP, 2, T) and `sums` (L + 1, 2 GROUP, PANEL)
    are scratch space. L is even.
    """
    terms, starts, count = turns.terms, turns.order_starts, len(turns.terms)
    for group in range(0, len(coefficients), GROUP):
        for site in range(GROUP):
            for term in range(count):
                factors[site, 0, term] = coefficients[group + site, terms[term, 0]]
                partner = coefficients[group + site, terms[term, 1]]
                factors[site, 1, term] = np.float32(terms[term, 2]) * partner
        for panel in range(len(turns.panels)):
            for order in range(len(sums)):
                start, length = starts[order], starts[order + 1] - starts[order]
                for row in range(0, 2 * GROUP, 6):
                    _multiply(
                        factors, row * count + start,
                        turns.panels, (panel * count + start) * PANEL, length,
                        sums, (order * 2 * GROUP + row) * PANEL,
                    )  # fmt: skip
            for site in range(GROUP):
                at = (group + site) * out.shape[1] + panel * PANEL
                _best_of_spins(sums, site, turns.waves, out, at)


@compiled
def pick_rotations(
    coefficients: np.ndarray,
    turns: Turns,
    by_tilt: np.ndarray,
    values: np.ndarray,
    indices: np.ndarray,
) -> None:
    """Fill (N, C, n) `values` from the n best of `by_tilt` (N, C, D), which this destroys.

    `indices` receives tilt × A + spin.
    """
    terms, starts, waves = turns.terms, turns.order_starts, turns.waves
    tilts, spins = by_tilt.shape[2], len(waves)
    factors = np.empty((2, len(terms)), dtype=np.float32)
    by_spin = np.empty(spins, dtype=np.float32)
    for site in range(len(values)):
        for term in range(len(terms)):
            factors[0, term] = coefficients[site, terms[term, 0]]
            factors[1, term] = np.float32(terms[term, 2]) * coefficients[site, terms[term, 1]]
        for template in range(values.shape[1]):
            for rank in range(values.shape[2]):
                tilt = _index_of_highest(by_tilt[site, template])
                values[site, template, rank] = by_tilt[site, template, tilt]
                by_tilt[site, template, tilt] = -np.inf
                row = turns.rows[template * tilts + tilt]
                for spin in range(spins):
                    by_spin[spin] = 0
                for order in range(len(starts) - 1):
                    cos = sin = np.float32(0)
                    for term in range(np.uint64(starts[order]), np.uint64(starts[order + 1])):
                        cos += factors[0, term] * row[term]
                        sin += factors[1, term] * row[term]
                    for spin in range(spins):
                        by_spin[spin] += (
                            cos * waves[spin, order, 0] + sin * waves[spin, order, 1]
                        )
                indices[site, template, rank] = tilt * spins + _index_of_highest(by_spin)


@compiled
def _index_of_highest(values: np.ndarray) -> int:
    index, highest = 0, values[0]
    for i in range(len(values)):
        if values[i] > highest:
            index, highest = i, values[i]
    return index
