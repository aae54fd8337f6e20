"""Follow a filament from one pose, and join the pieces of one that was lost in between."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.assemblies.assembly import Assembly, joined
from napari_ttm.matching.assemblies.matcher import Matcher
from napari_ttm.matching.assemblies.motions import small_motion, unit

_BLIND = 350.0  # Å that a trace goes on without seeing the filament
_LONGEST_GAP = 800.0  # Å between pieces that may be joined
_SIDEWAYS = 25.0  # Å by which a repeat may lie off its prediction
_MOST_TILT = np.cos(np.radians(15))  # likewise
_PRESENT = 0.6  # of the typical score; half of it is what the template scores at an end
_TRUST = 0.7  # in a polished pose over its prediction, which averages the repeats before it
_MOST_BEND = np.radians(30)  # across a gap


def trace_filament(matcher: Matcher, seed: np.ndarray) -> Assembly:
    """The repeats that are seen in both directions from a (4, 4) frame, in order."""
    frame, score = matcher.polish(seed[None])
    frames, scores = [frame[0]], [float(score[0])]
    stride = matcher.stride * matcher.tiles.voxel_size
    for step in matcher.steps:
        current, blind = frame[0], 0.0
        while blind <= _BLIND:
            current = current @ step
            passed = np.array(frames)[:, :3, 3] - current[:3, 3]
            is_closed = np.linalg.norm(passed, axis=1).min() < matcher.stride / 2
            if is_closed or not matcher.tiles.holds(current[:3, 3]):
                break
            (found,), (value,) = matcher.polish(current[None])
            change = np.linalg.solve(current, found)
            sideways = np.hypot(*change[:2, 3]) * matcher.tiles.voxel_size
            is_near = sideways < _SIDEWAYS and change[2, 2] > _MOST_TILT
            blind += stride
            if is_near and value > _PRESENT * max(np.median(scores), _PRESENT * score[0]):
                frames.append(found)
                scores.append(value)
                turn = Rotation.from_matrix(change[:3, :3]).as_rotvec()
                current, blind = current @ small_motion(_TRUST * np.r_[change[:3, 3], turn]), 0
        frames.reverse()
        scores.reverse()
    # Until it is put in register, the scores are all the evidence there is.
    return Assembly(np.array(frames), np.array(scores), np.array(scores), np.ones(len(scores)))


def join_pieces(pieces: list[Assembly], voxel_size: float) -> list[Assembly]:
    """Join pieces end to end, the shortest gap first, whatever their polarity."""
    pieces = list(pieces)
    while True:
        gaps = [
            (_gap(first, second, voxel_size), i, j, first, second)
            for i, j in _close_pairs(pieces, _LONGEST_GAP / voxel_size)
            for first in (pieces[i], pieces[i][::-1])
            for second in (pieces[j], pieces[j][::-1])
        ]
        if not gaps or (best := min(gaps, key=lambda gap: gap[0]))[0] > _LONGEST_GAP:
            return pieces
        _, i, j, first, second = best
        pieces[i] = joined([first, second])
        del pieces[j]


def _close_pairs(pieces: list[Assembly], distance: float) -> list[tuple[int, int]]:
    """Pairs whose ends are within a distance, and that score alike."""
    ends = [piece.centres[[0, -1]] for piece in pieces]
    levels = [float(np.median(piece.scores)) for piece in pieces]
    return [
        (i, j)
        for i, j in combinations(range(len(pieces)), 2)
        if min(levels[i], levels[j]) > _PRESENT * max(levels[i], levels[j])
        and np.linalg.norm(ends[i][:, None] - ends[j], axis=-1).min() < distance
    ]


def _gap(first: Assembly, second: Assembly, voxel_size: float) -> float:
    """Å from the end of one piece to the next; infinite if no even bend links them."""
    chord = second.centres[0] - first.centres[-1]
    length = float(np.linalg.norm(chord)) * voxel_size
    leaving, arriving = _heading(first, chord), -_heading(second[::-1], -chord)
    # On an arc, the chord is the mean of the two headings.
    sideways = np.linalg.norm(np.cross(chord, unit(leaving + arriving))) * voxel_size
    is_smooth = leaving @ arriving > np.cos(_MOST_BEND) and chord @ leaving > 0
    # Headings are known to about 3°, a twentieth of a radian.
    return length if is_smooth and sideways < _SIDEWAYS + length / 20 else np.inf


def _heading(piece: Assembly, onward: np.ndarray) -> np.ndarray:
    """The direction in which a piece leaves its last repeat; a single one faces `onward`."""
    last = piece[-3:]
    onward = last.centres[-1] - last.centres[0] if len(last) > 1 else onward
    return unit(np.sign(last.axes @ onward) @ last.axes)
