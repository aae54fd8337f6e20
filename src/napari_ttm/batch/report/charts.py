"""The charts of an overview, as SVG that browsers and Qt draw. They hold no user's text."""

from __future__ import annotations

import numpy as np

WIDTH, HEIGHT = 360, 210
_LEFT, _TOP, _RIGHT, _BOTTOM = 44, 24, 350, 172
_PICKS, _OTHERS, _DECOYS, _INK = "#1478b8", "#b9c4cc", "#d9480f", "#222222"
_BINS = 48
DIRECTION_BINS = (6, 12)
"""Of equal area: along the cosine of the angle to z, and along the azimuth."""


def score_chart(picks: np.ndarray, others: np.ndarray, decoys: np.ndarray, label: str) -> str:
    """Counts, on a logarithmic axis, of the picks over the other candidates and the decoys."""
    values = np.concatenate([picks, others, decoys])
    low, high = (np.percentile(values, 2), values.max()) if len(values) else (0.0, 1.0)
    low = float(picks.min(initial=low))
    edges = np.linspace(low, max(high, low + 1e-3), _BINS + 1)
    counts = [
        np.histogram(own, edges)[0] for own in (np.concatenate([picks, others]), picks, decoys)
    ]
    decades = max(int(np.ceil(np.log10(max(np.max(counts), 1) + 0.5))), 1)
    xs = np.linspace(_LEFT, _RIGHT, _BINS + 1)

    def height(count: np.ndarray) -> np.ndarray:
        share = (np.log10(np.maximum(count, 0.5)) + np.log10(2)) / (decades + np.log10(2))
        return _BOTTOM - share * (_BOTTOM - _TOP)

    def steps(count: np.ndarray) -> str:
        corners = zip(
            np.repeat(xs, 2), [_BOTTOM, *np.repeat(height(count), 2), _BOTTOM], strict=True
        )
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in corners)

    parts = [
        f'<polygon points="{steps(counts[0])}" fill="{_OTHERS}"/>',
        f'<polygon points="{steps(counts[1])}" fill="{_PICKS}"/>',
        f'<polyline points="{steps(counts[2])}" fill="none" stroke="{_DECOYS}"/>',
        _text(_LEFT, 15, "picks", "start", _PICKS),
        _text(_LEFT + 45, 15, "other candidates", "start", "#66727c"),
        _text(_LEFT + 160, 15, "decoys", "start", _DECOYS),
    ]
    for count in 10 ** np.arange(decades + 1):
        words = f"{count:,}" if count < 10_000 else f"{count // 1000}k"
        parts.append(_text(_LEFT - 4, float(height(np.asarray(count))) + 4, words, "end"))
    for x, value in zip(xs[:: _BINS // 4], edges[:: _BINS // 4], strict=True):
        parts.append(_text(min(x, WIDTH - 14), _BOTTOM + 15, f"{value:.3g}"))
    return _svg(parts, label)


def count_directions(axes: np.ndarray) -> np.ndarray:
    """`DIRECTION_BINS` counts of (N, 3) xyz unit vectors; +z is in the first row."""
    angles = np.clip(-axes[:, 2], -1, 1), np.arctan2(axes[:, 1], axes[:, 0])
    return np.histogram2d(*angles, DIRECTION_BINS, [(-1, 1), (-np.pi, np.pi)])[0]


def direction_chart(counts: np.ndarray) -> str:
    """A map of `count_directions`, which is even where particles lie at random."""
    rows, columns = counts.shape
    width, height, most = (
        (_RIGHT - _LEFT) / columns,
        (_BOTTOM - _TOP) / rows,
        max(counts.max(), 1),
    )
    parts = [
        f'<rect x="{_LEFT + column * width:.1f}" y="{_TOP + row * height:.1f}" '
        f'width="{width:.1f}" height="{height:.1f}" '
        f'fill="{_PICKS}" fill-opacity="{count / most:.2f}"/>'
        for (row, column), count in np.ndenumerate(counts)
    ]
    parts.append(_text(_LEFT, 15, f"white: no picks; darkest: {most:,.0f}", "start"))
    for y, words in ((_TOP + 10, "+z"), ((_TOP + _BOTTOM) / 2 + 4, "xy"), (_BOTTOM, "−z")):
        parts.append(_text(_LEFT - 4, y, words, "end"))
    for x, words in zip(
        np.linspace(_LEFT, _RIGHT, 5), ("−x", "−y", "+x", "+y", "−x"), strict=True
    ):
        parts.append(_text(x, _BOTTOM + 15, words))
    return _svg(parts, "where the template's z axis points")


def _text(x: float, y: float, words: str, anchor: str = "middle", colour: str = _INK) -> str:
    return (
        f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}">{words}</text>'
    )


def _svg(parts: list[str], label: str) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{HEIGHT}" '
        f'viewBox="0 0 {WIDTH} {HEIGHT}" font-family="sans-serif" font-size="11">'
        f'<rect width="{WIDTH}" height="{HEIGHT}" fill="white"/>{"".join(parts)}'
        f'<rect x="{_LEFT}" y="{_TOP}" width="{_RIGHT - _LEFT}" height="{_BOTTOM - _TOP}" '
        f'fill="none" stroke="#888888"/>{_text((_LEFT + _RIGHT) / 2, HEIGHT - 6, label)}</svg>'
    )
