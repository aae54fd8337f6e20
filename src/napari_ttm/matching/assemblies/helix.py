"""Recognise a piece of a filament: its axis, rise and twist."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ttm.matching.assemblies.cylinder import Rings, correlate
from napari_ttm.matching.assemblies.motions import (
    HALF_TURN,
    apply,
    frame_along,
    scaled,
    screw,
    small_motion,
    wrapped,
)
from napari_ttm.matching.assemblies.repeat import USUAL_SPACING, Repeat
from napari_ttm.matching.assemblies.self_fit import Piece, Sampler, fit_motion, peaks, some_of
from napari_ttm.numerics.grids import box_offsets

_ENDS = 0.8  # of the half length; further out, the box's edge or a mask has changed the piece
_WORTH_FITTING = 0.5  # correlation about a rough axis
_REPEATS = 0.7  # correlation of the subunits with those further along; proteins reach 0.4
_SMOOTH = 0.03  # of the variance; a rod that varies less along its axis needs no subunits
_VISIBLE = 1e-3  # of the variance; a fainter pattern is one of interpolation
_AS_GOOD = 0.1  # of correlation; a screw that fits so nearly as the best is a symmetry too
_STRAIGHT = np.radians(3)  # a smaller twist leaves protofilaments parallel to the axis
_FINER = 4


class Helix(NamedTuple):
    """A piece as a filament, and the `margin` by which it passes as one."""

    repeat: Repeat
    margin: float


class _Unrolled:
    """A piece as rings along the z of a frame, without its ends.

    Attributes
    ----------
    pattern : (S, R, A) what is left of the density without its mean along the axis.
    subunits : the pattern's share of the variance.
    """

    def __init__(self, piece: Piece, sampler: Sampler, frame: np.ndarray) -> None:
        self.frame, body = frame, apply(np.linalg.inv(frame), piece.body)
        radii = np.hypot(body[:, 0], body[:, 1])
        inner, self.outer = np.percentile(radii, [2, 97]) + np.array([-1.5, 1.5])
        rim = body[radii >= np.median(radii), 2]
        self.half = max(int(_ENDS * np.abs(np.percentile(rim, [1, 99])).min()), 2)
        self.rings = Rings(inner, self.outer)
        heights = np.arange(-self.half, self.half + 1.0)
        self.values = sampler(self.rings.at(frame @ screw(heights, 0.0)))
        weights = np.sqrt(self.rings.radii)[:, None]
        # A soft mask makes the piece fade towards its ends.
        strengths = np.linalg.norm(self.values * weights, axis=(1, 2))
        fading = np.polyval(np.polyfit(heights, strengths, 2), heights)
        self.values /= np.maximum(fading, 0.3 * strengths.max() + 1e-9)[:, None, None]
        self.values -= np.average(self.values.mean(axis=(0, 2)), weights=self.rings.radii)
        self.values *= weights
        self.pattern = self.values - self.values.mean(axis=0)
        self.subunits = float(np.sum(self.pattern**2) / np.sum(self.values**2))

    def fits(self, values: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        """Correlations by shift, from −`half` to `half`, and by turn; in `_FINER` steps."""
        sums = correlate(values, kernel, _FINER)[
            _FINER * self.half : 3 * _FINER * self.half + 1
        ]
        ones, lags = np.ones(len(values)), np.arange(1 - len(values), len(values))
        own, theirs = (np.sum(a**2, axis=(1, 2)) for a in (values, kernel))
        norms = np.correlate(own, ones, "full") * np.correlate(ones, theirs, "full")
        shifts = np.arange(len(sums)) / _FINER - self.half
        return sums / np.sqrt(np.interp(shifts, lags, norms) + 1e-20)[:, None]

    def screws(self) -> np.ndarray:
        """(K, 3) the rise, twist and correlation of the screws that fit, the best first."""
        values = self.values - self.values.mean(axis=(0, 2), keepdims=True)
        fits, patterns = (
            self.fits(own, own)[_FINER * self.half :] for own in (values, self.pattern)
        )
        rows, columns = peaks(fits, ("nearest", "wrap")).T
        real = (rows >= _FINER / 2) & (rows < len(fits) - 1)
        rows, columns = rows[real], columns[real]
        twists = wrapped(columns * (2 * np.pi / fits.shape[1]))
        found = np.column_stack(
            [rows / _FINER, twists, np.minimum(fits, patterns)[rows, columns]]
        )
        return found[np.argsort(-found[:, 2], kind="stable")]

    def flip(self) -> np.ndarray:
        """(4, 4) the half turn under which it fits itself best, within a short shift."""
        turned = np.roll(self.values[::-1, :, ::-1], 1, axis=2)
        fits = self.fits(self.values, turned)
        shifts = np.arange(len(fits)) / _FINER - self.half
        # Of equivalent half turns, the nearest moves the picks least.
        fits = fits - _AS_GOOD * np.abs(shifts[:, None]) / self.half
        row, column = np.unravel_index(fits.argmax(), fits.shape)
        return screw(shifts[row], column * 2 * np.pi / fits.shape[1]) @ HALF_TURN


def as_filament(piece: Piece) -> Helix:
    """The best reading of a piece as a filament, in Å about its middle."""
    sampler = Sampler(piece.density)
    readings = []
    for axis in _likely_axes(piece):
        view = _Unrolled(piece, sampler, _centred(piece, axis))
        screws = view.screws()
        if len(screws) and screws[0, 2] > _WORTH_FITTING:
            view = _Unrolled(piece, sampler, _fit(piece, sampler, view, *screws[0, :2])[0])
            screws = view.screws()
        readings.append((_margin(piece, view, screws), view, screws))
    margin, view, screws = max(readings, key=lambda reading: reading[0])
    smooth = _far_fit(view, screws) < _WORTH_FITTING
    step = screw(USUAL_SPACING / piece.voxel_size, 0.0)
    if not smooth:
        step = screw(*_unit_screw(piece, sampler, view, screws))
    frame, step, flip = (scaled(m, piece.voxel_size) for m in (view.frame, step, view.flip()))
    return Helix(Repeat("filament", frame, step[None], flip, smooth=smooth), margin)


def _likely_axes(piece: Piece) -> list[np.ndarray]:
    """The body's longest direction, and that in which its middle changes least."""
    longest = np.linalg.eigh(np.cov(piece.body.T))[1][:, 2]
    slopes = np.stack(np.gradient(ndimage.gaussian_filter(piece.density, 1.5))[::-1], axis=-1)
    distances = np.linalg.norm(box_offsets(len(slopes)), axis=-1)
    slopes = (slopes * np.clip(_ENDS - distances / piece.radius, 0, 0.2)[..., None]).reshape(
        -1, 3
    )
    evenest = np.linalg.eigh(slopes.T @ slopes)[1][:, 0].astype(float)
    axes = [evenest, longest]
    # The sign is free. A template along z keeps its own.
    return [axis * np.sign(axis[np.abs(axis).argmax()]) for axis in axes]


def _centred(piece: Piece, axis: np.ndarray) -> np.ndarray:
    """The frame along an axis through the centre of the body's middle sections."""
    heights = piece.body @ axis
    centre = piece.body[np.abs(heights) <= np.median(np.abs(heights))].mean(axis=0)
    return frame_along(axis, centre - (centre @ axis) * axis)


def _far_fit(view: _Unrolled, screws: np.ndarray) -> float:
    """The best correlation after a rise of a fifth of the piece or more."""
    far = screws[screws[:, 0] >= view.half / 2]
    return float(far[:, 2].max(initial=0)) if view.subunits > _VISIBLE else 0.0


def _margin(piece: Piece, view: _Unrolled, screws: np.ndarray) -> float:
    """Positive where the piece goes on as it began, with subunits or as a smooth rod."""
    # A barrel can be as smooth, but it ends within its box.
    cuts = (piece.body[piece.is_cut] @ view.frame[:3, 2]) / view.half
    runs_through = cuts.min(initial=0) < -1 and cuts.max(initial=0) > 1
    is_rod = runs_through and view.half / _ENDS > view.outer
    return max(_far_fit(view, screws) - _REPEATS, _SMOOTH - view.subunits if is_rod else -1)


def _fit(
    piece: Piece, sampler: Sampler, view: _Unrolled, rise: float, twist: float
) -> tuple[np.ndarray, float, float]:
    """The frame, rise and twist near those given that fit best."""
    body = apply(np.linalg.inv(view.frame), piece.body)
    body = body[(body[:, 2] >= -view.half) & (body[:, 2] <= view.half - rise + 1)]
    points = some_of(apply(view.frame, body))

    def frame(p: np.ndarray) -> np.ndarray:
        return view.frame @ small_motion(np.array([p[0], p[1], 0, p[2], p[3], 0]))

    def family(p: np.ndarray) -> np.ndarray:
        return frame(p) @ screw(rise + p[4], twist + p[5]) @ np.linalg.inv(frame(p))

    arms = np.array([1, 1, view.half, view.half, 1, view.outer])
    best, _ = fit_motion(sampler, points, family, arms)
    return frame(best), rise + best[4], twist + best[5]


def _unit_screw(
    piece: Piece, sampler: Sampler, view: _Unrolled, screws: np.ndarray
) -> tuple[float, float]:
    """The rise and twist of one repeat.

    It is the shortest plain shift that fits, since that also respects a seam, as
    microtubules have; or else the shortest screw.
    """
    good = screws[screws[:, 2] >= screws[0, 2] - _AS_GOOD]
    straight = good[np.abs(good[:, 1]) < _STRAIGHT]
    straight = straight[straight[:, 0] * piece.voxel_size < 1.5 * USUAL_SPACING]
    good = straight if len(straight) else good
    shortest = good[good[:, 0] <= good[:, 0].min() + 1 / _FINER]
    rise, twist, _ = shortest[np.abs(shortest[:, 1]).argmin()]
    # Fitting a multiple divides the error, and doubling keeps each start close enough.
    times = 1
    while times == 1 or times * rise <= view.half:
        _, rise, twist = _fit(piece, sampler, view, times * rise, times * twist)
        rise, twist, times = rise / times, twist / times, 2 * times
    return rise, float(wrapped(twist))
