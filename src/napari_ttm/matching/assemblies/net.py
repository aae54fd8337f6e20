"""Recognise a piece of a lattice: its neighbours, normal and symmetry."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.distance import cdist

from napari_ttm.matching.assemblies.motions import (
    HALF_TURN,
    apply,
    frame_along,
    motion,
    scaled,
    screw,
    small_motion,
    unit,
)
from napari_ttm.matching.assemblies.repeat import Repeat
from napari_ttm.matching.assemblies.self_fit import Piece, Sampler, fit_motion, peaks, some_of
from napari_ttm.numerics.grids import box_distances, box_offsets

_MIDDLE = 0.4  # of the radius; the part that is sought again beside itself
_OUTLINE = 0.12  # of the radius; coarser detail is the piece's shape, not its subunits'
_HOLLOW = 0.1  # of the body's variance; an emptier middle is the lumen of a tube or a cage
_LEAST_SPACING = 30.0  # Å
_WORTH_FITTING = 0.45  # correlation after a plain shift, which ignores curvature
_REPEATS = 0.75  # correlation of the middle with a neighbour
_SAME_PLACE = 2.5  # voxels
_MOST_TRIED = 14
_MOST_BEND = np.cos(np.radians(35))  # between neighbours; more is a cage or a ring
_LOPSIDED = 0.4  # the mean direction to the neighbours; curvature alone gives under 0.3
_WIDEST_GAP = np.radians(150)  # between neighbours; a honeycomb has 120°
_CENTRAL = 0.3  # of the spacing; an axis further from the middle is not the subunit's own


class _Middle:
    """The middle of a piece, and the places where it fits again."""

    def __init__(self, piece: Piece) -> None:
        self._radius = _MIDDLE * piece.radius
        blurred = ndimage.gaussian_filter(piece.density, _OUTLINE * piece.radius)
        self._detail = piece.density - blurred
        self._offsets = box_offsets(len(self._detail))
        self._ball = box_distances(len(self._detail)) <= self._radius
        self._grid = (fft.next_fast_len(len(self._detail), real=True),) * 3
        self._spectrum = fft.rfftn(self._detail, self._grid)
        energies = self._sums(fft.rfftn(self._detail**2, self._grid), self._ball)
        # Where the piece has faded to a tenth, a likeness means nothing.
        self._norms = np.sqrt(np.maximum(energies, 0.1 * np.sum(self._detail[self._ball] ** 2)))
        self._reach = piece.radius - self._radius / 2
        body = tuple((piece.body[:, ::-1] + len(blurred) // 2).astype(int).T)
        own, typical = (np.mean(self._detail[where] ** 2) for where in (self._ball, body))
        self.is_hollow = own < _HOLLOW * typical
        self._sampler = Sampler(self._detail)
        self._points = self._offsets[self._ball].astype(float)

    def _sums(self, spectrum: np.ndarray, kernel: np.ndarray) -> np.ndarray:
        size = len(kernel)
        product = spectrum * fft.rfftn(kernel.astype(np.float32), self._grid).conj()
        sums = np.roll(fft.irfftn(product, self._grid), size // 2, axis=(0, 1, 2))
        return sums[:size, :size, :size]

    def places(self, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(K, 3) shifts at which the middle fits after a 3×3 turn, and how well; best first."""
        kernel = np.zeros_like(self._detail)
        kernel[self._ball] = self._sampler(self._points @ turn)
        norms = self._norms * np.linalg.norm(kernel) + 1e-20
        fits = self._sums(self._spectrum, kernel) / norms
        found = tuple(peaks(fits, "nearest").T)
        within = np.linalg.norm(self._offsets[found], axis=1) < self._reach
        return self._offsets[found][within].astype(float), fits[found][within]

    def fit(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        """The motion near `start` that fits best, and its correlation."""
        best, fit = fit_motion(
            self._sampler,
            some_of(self._points),
            lambda p: start @ small_motion(p),
            np.repeat([1, self._radius / 2], 3),
        )
        return start @ small_motion(best), fit

    def flip(self, frame: np.ndarray) -> np.ndarray:
        """The half turn that reverses a frame's z and fits best, in that frame."""
        heights = np.arange(-self._radius, self._radius).round()[:, None]
        flips = screw(heights, np.radians(np.arange(0, 360, 7.5))).reshape(-1, 4, 4) @ HALF_TURN
        points = some_of(self._points)[::3]
        turned = self._sampler(apply(frame @ flips, points))
        return flips[np.argmax(turned @ self._sampler(apply(frame, points)))]


def as_lattice(piece: Piece, lenient: bool) -> Repeat | None:
    """A piece as a lattice, in Å about its middle; None if it shows no ring of neighbours.

    `lenient` takes any likeness for a neighbour.
    """
    middle = _Middle(piece)
    if middle.is_hollow:
        return None
    # In a honeycomb, the nearest neighbours are turned about the normal.
    thinnest = np.linalg.eigh(np.cov(piece.body.T))[1][:, 0]
    starts: list[np.ndarray] = []
    for turn in (np.eye(3), 2 * np.outer(thinnest, thinnest) - np.eye(3)):
        shifts, fits = middle.places(turn)
        worth = fits > _WORTH_FITTING * (0.5 if lenient else 1)
        worth &= np.linalg.norm(shifts, axis=1) * piece.voxel_size > _LEAST_SPACING
        known = np.reshape([start[:3, 3] for start in starts], (-1, 3))
        worth &= cdist(shifts, known).min(axis=1, initial=np.inf) > _SAME_PLACE
        starts += list(motion(turn, shifts[worth][:_MOST_TRIED]))
    if len(starts) < 3 or _lie_in_a_row(np.array(starts)[:, :3, 3]):
        return None
    fitted = [middle.fit(start) for start in starts]
    best = max(fit for _, fit in fitted)
    least = _REPEATS * best if lenient else max(_REPEATS, 0.85 * best)
    steps = np.reshape([step for step, fit in fitted if fit >= least], (-1, 4, 4))
    steps = _nearest(np.concatenate([steps, np.linalg.inv(steps)]))
    if len(steps) < 3 or _lie_in_a_row(steps[:, :3, 3]):
        return None
    normal = np.linalg.eigh(np.cov(steps[:, :3, 3].T))[1][:, 0]
    normal *= np.sign(normal[np.abs(normal).argmax()])
    if (
        not _surround(steps[:, :3, 3], normal)
        or np.min(steps[:, :3, :3] @ normal @ normal) < _MOST_BEND
    ):
        return None
    frame, symmetry = _subunit(middle, frame_along(normal, np.zeros(3)), steps[:, :3, 3], least)
    back = np.linalg.inv(frame)
    flip = middle.flip(frame)
    frame, steps, flip = (
        scaled(m, piece.voxel_size) for m in (frame, back @ steps @ frame, flip)
    )
    return Repeat("lattice", frame, steps, flip, symmetry)


def _surround(shifts: np.ndarray, normal: np.ndarray) -> bool:
    """Whether (K, 3) neighbours lie all around; those along the arms of a bent rod do not."""
    x, y, _ = (shifts @ frame_along(normal, np.zeros(3))[:3, :3]).T
    angles = np.sort(np.arctan2(y, x))
    gap = np.diff(angles, append=angles[0] + 2 * np.pi).max()
    return bool(gap < _WIDEST_GAP and np.linalg.norm(unit(shifts).mean(axis=0)) < _LOPSIDED)


def _lie_in_a_row(shifts: np.ndarray) -> bool:
    directions = unit(shifts)
    return bool(np.abs(directions @ directions.T).min() > np.cos(np.radians(30)))


def _nearest(steps: np.ndarray) -> np.ndarray:
    """The distinct steps to adjacent subunits: those with no other subunit on the way."""
    steps = steps[np.argsort(np.linalg.norm(steps[:, :3, 3], axis=1), kind="stable")]
    kept: list[np.ndarray] = []
    for step in steps:
        shift = step[:3, 3]
        # Another lies on the way if it is within the sphere that has this step as diameter.
        if all(other[:3, 3] @ (other[:3, 3] - shift) > 0.15 * shift @ shift for other in kept):
            kept.append(step)
    return np.reshape(kept, (-1, 4, 4))


def _subunit(
    middle: _Middle, frame: np.ndarray, neighbours: np.ndarray, least: float
) -> tuple[np.ndarray, int]:
    """The frame moved to the axis of highest order near the middle, and that order.

    The axis must also map the (K, 3) neighbours onto each other.
    """
    spacing = float(np.linalg.norm(neighbours, axis=1).min())
    for order in (6, 4, 3, 2):
        turn = (frame @ screw(0.0, 2 * np.pi / order) @ frame.T)[:3, :3]
        if cdist(neighbours @ turn.T, neighbours).min(axis=1).max() > _CENTRAL * spacing:
            continue
        shifts, _ = middle.places(turn)
        shifts = shifts[np.linalg.norm(shifts, axis=1) < 2 * _CENTRAL * spacing]
        if len(shifts):
            found, fit = middle.fit(motion(turn, shifts[0]))
            local = frame.T @ found @ frame
            centre = np.linalg.solve(np.eye(2) - local[:2, :2], local[:2, 3])
            if fit >= least and np.linalg.norm(centre) < _CENTRAL * spacing:
                return motion(frame[:3, :3], apply(frame, np.r_[centre, 0][None])[0]), order
    return frame, 1
