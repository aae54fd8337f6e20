"""Put a filament's repeats in register along its centre line: polarity, phase, turn and ends.

The filament is straightened and unrolled, so that one correlation scores a slab of the
template, one stride thick, at every height and turn. The slabs do not overlap, and their
evidence adds. Dynamic programming (Viterbi) then finds the likeliest chain of slabs, in
which each follows the last by the template's screw, give or take a little slip.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit, stdtr

from napari_ttm.matching.assemblies.assembly import Assembly
from napari_ttm.matching.assemblies.centre_line import CentreLine, smoothed
from napari_ttm.matching.assemblies.cylinder import Rings, correlate
from napari_ttm.matching.assemblies.matcher import Matcher
from napari_ttm.matching.assemblies.motions import HALF_TURN, screw, wrapped

_STIFFNESS = 120.0  # Å over which a filament's course and twist are smoothed
_SLIP = 3.0  # Å for each stride; actin's twist wanders that much, and voxel sizes err so
_FINER = 3  # heights and turns tried for each sample
_SLIPS = np.arange(-3, 4)  # in those finer cells
_BEYOND = 3  # strides that are tried past each end of the trace
_FILLED = 0.625  # of a slab's evidence; blur gives the first empty slab a quarter
_GAP = 12.0  # log odds that a stretch beyond a gap needs, to be part of the filament
_LEAST_VARIANCE = 0.1  # as in the search


class _Chain(NamedTuple):
    """Slabs a stride apart: (N,) arc lengths, turns and evidence, in their own order."""

    lengths: np.ndarray
    turns: np.ndarray
    evidence: np.ndarray


class Register:
    """A slab of one template, ready to be laid along centre lines."""

    def __init__(self, matcher: Matcher) -> None:
        self._matcher = matcher
        radii = np.hypot(*matcher.body[:, :2].T)
        self._rings = rings = Rings(radii.min() - 1, np.percentile(radii, 99) + 1, 1.2)
        self._rows = int(np.ceil(matcher.stride))
        self._pitch = matcher.stride / self._rows
        rows = np.arange(-(self._rows // 2), self._rows // 2 + 1)
        density, mask = matcher.density(rings.at(screw(rows * self._pitch, 0.0)))
        cells = rings.radii[:, None] * rings.turns[1] * self._pitch
        within = np.clip(self._rows / 2 + 0.5 - np.abs(rows), 0, 1)[:, None, None]
        weights = mask * cells * within
        density = density - np.average(density, weights=weights)
        self._kernel = weights * density / np.sqrt(np.sum(weights * density**2) * weights.sum())
        self._ring_weights = weights.sum(axis=(0, 2)) / weights.sum()
        self._deviation = matcher.raw_deviation_under(weights.sum())
        self._score_deviation = matcher.deviation_under(weights.sum())
        self._arm = np.sqrt(self._ring_weights @ rings.radii**2)

    def __call__(self, trace: Assembly, spacing: float | None) -> Assembly:
        """The filament along a trace of two or more repeats, every `spacing` Å."""
        matcher = self._matcher
        width = _STIFFNESS / matcher.tiles.voxel_size
        line = CentreLine(trace.centres, width)
        margin = _BEYOND * matcher.stride
        lengths = np.arange(-margin, line.length + margin, self._pitch)
        values = self._unrolled(line.frames(lengths))
        level = float(np.median(trace.scores)) / self._score_deviation
        forward = self._chain(values, lengths, level)
        backward = self._chain(np.roll(values[::-1, :, ::-1], 1, axis=2), lengths[::-1], level)
        # The ends are set before the polarity, so that both are judged on the same stretch.
        better = max(forward, backward, key=lambda chain: chain.evidence.sum())
        traced = (better.lengths > -matcher.stride) & (better.lengths < line.length + 1)
        level = max(float(np.median(better.evidence[traced])), 1.0)
        seen = matcher.tiles.holds(line.frames(better.lengths)[:, :3, 3])
        kept = _best_stretch(level * (better.evidence * seen - _FILLED * level))
        chain = _Chain(*(column[kept] for column in better))
        other = backward if better is forward else forward
        order = np.argsort(other.lengths)
        leads = chain.evidence - np.interp(
            chain.lengths, other.lengths[order], other.evidence[order]
        )
        sign = 1 if better is forward else -1
        at, turns, rows = self._sampled(chain, sign, spacing, width / matcher.stride)
        frames = line.frames(at) @ (np.eye(4) if sign > 0 else HALF_TURN) @ screw(0.0, turns)
        return Assembly(
            frames,
            matcher.scores(frames),
            chain.evidence[rows],
            _chances(chain.evidence, level)[rows],
            trace.decoy,
            _reversed_chance(leads, level),
            trace.rim * len(frames) / len(chain.evidence),  # so that no spacing adds strength
        )

    def _unrolled(self, frames: np.ndarray) -> np.ndarray:
        """(S, R, A) the tomogram about (S, 4, 4) frames, at unit variance in each slab."""
        values = self._matcher.tiles.values(frames[:, :3, 3], self._rings.at(frames))
        energies = np.mean(values**2, axis=2) @ self._ring_weights
        energies = ndimage.uniform_filter1d(energies, 2 * self._rows + 1)
        return values / np.sqrt(np.maximum(energies, _LEAST_VARIANCE))[:, None, None]

    def _chain(self, values: np.ndarray, lengths: np.ndarray, level: float) -> _Chain:
        """The likeliest chain, if a slab of the filament scores `level` deviations."""
        matcher, first = self._matcher, _FINER * (len(self._kernel) // 2)
        evidence = correlate(values, self._kernel, _FINER)[first:-first] / self._deviation
        stride, cell = _FINER * self._rows, 2 * np.pi / evidence.shape[1]
        twist = matcher.rises * matcher.twist / cell
        turns = round(twist) + _SLIPS
        slip = _SLIP / matcher.tiles.voxel_size
        rise_costs = (_SLIPS * self._pitch / _FINER / slip) ** 2 / 2
        turn_costs = ((turns - twist) * cell * self._arm / slip) ** 2 / 2
        if matcher.repeat.smooth:
            rise_costs[_SLIPS != 0] = np.inf
        # Each slab adds its log-likelihood ratio, so an extra one is no gain by itself.
        totals = level * (evidence - level / 2)
        reach = _SLIPS[-1]
        totals = np.vstack([np.full((reach, totals.shape[1]), -np.inf), totals])
        for start in range(reach + stride, len(totals), stride - reach):
            rows = np.arange(start, min(start + stride - reach, len(totals)))
            before = (totals[rows[:, None] - stride - _SLIPS] - rise_costs[:, None]).max(axis=1)
            totals[rows] += np.max(
                [
                    np.roll(before, t, axis=1) - c
                    for t, c in zip(turns, turn_costs, strict=True)
                ],
                axis=0,
            )
        row, column = np.unravel_index(totals[-stride:].argmax(), totals[-stride:].shape)
        path = [(len(totals) - stride + int(row), int(column))]
        while path[-1][0] >= reach + stride:
            rows, columns = (
                path[-1][0] - stride - _SLIPS,
                (path[-1][1] - turns) % totals.shape[1],
            )
            options = totals[rows[:, None], columns] - rise_costs[:, None] - turn_costs
            i, j = np.unravel_index(options.argmax(), options.shape)
            path.append((int(rows[i]), int(columns[j])))
        rows, columns = np.transpose(path[::-1])
        rows = rows - reach
        at = np.interp(rows / _FINER, np.arange(len(lengths)), lengths)
        return _Chain(at, columns * cell, evidence[rows, columns])

    def _sampled(
        self, chain: _Chain, sign: int, spacing: float | None, width: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(M,) even arc lengths, the turn at each, and the nearest slab of the chain."""
        matcher, count = self._matcher, len(chain.lengths)
        # Rises are counted from the first slab. What the screw leaves over is smoothed.
        rises = np.arange(count) * matcher.rises
        slips = np.unwrap(wrapped(chain.turns - rises * matcher.twist))
        rests = np.column_stack([sign * chain.lengths - rises * matcher.distance, slips])
        # In a gap the chain follows noise, so a slab weighs as much as it shows the filament.
        weights = np.clip(chain.evidence / np.percentile(chain.evidence, 75), 0.1, 1) ** 4
        shifts, slips = smoothed(rests, weights, 2 * width).T
        along = rises * matcher.distance + shifts
        every = matcher.repeat.rises_between_picks(spacing)
        if spacing is None or every is not None:
            nearest = _centred(rises[-1], every or matcher.rises)
            at = np.interp(nearest, rises, along)
        else:
            at = along[0] + _centred(along[-1] - along[0], spacing / matcher.tiles.voxel_size)
            # Between two repeats, a pick takes the nearer one's turn.
            nearest = np.interp(at, along, rises).round()
        turns = nearest * matcher.twist + np.interp(nearest, rises, slips)
        return sign * at, turns, (nearest / matcher.rises).round().astype(int)


def _centred(length: float, spacing: float) -> np.ndarray:
    """Even steps within a length, with about as much left over at either end."""
    steps = np.arange(int(length / spacing + 1e-6) + 1) * spacing
    return steps + (length - steps[-1]) // 2


def _best_stretch(odds: np.ndarray) -> slice:
    """The run of (N,) log odds with the highest sum, if no gap in it costs over `_GAP`."""
    current, best, stop = (0.0, 0), (-np.inf, 0), 1  # each a sum and where its run starts
    for row, value in enumerate(odds.tolist()):
        total, start = max(current, (0.0, row), (best[0] - _GAP, best[1]))
        current = total + value, start
        if current[0] > best[0]:
            best, stop = current, row + 1
    return slice(best[1], stop)


def _chances(evidence: np.ndarray, level: float) -> np.ndarray:
    """(N,) that the filament reaches each slab from the side of its nearer end."""
    odds = level * (evidence - _FILLED * level)
    from_start, from_end = np.cumsum(odds), np.cumsum(odds[::-1])[::-1]
    onward, backward = np.maximum.accumulate(from_start), np.maximum.accumulate(from_end[::-1])
    return expit(np.minimum(onward, backward[::-1]))


def _reversed_chance(leads: np.ndarray, level: float) -> float:
    """From (N,) leads of each slab over the other polarity, in deviations.

    It is the larger of what the noise model and the leads' own scatter give.
    """
    if len(leads) < 3:
        return 0.5
    t = leads.mean() / max(leads.std(ddof=1) / np.sqrt(len(leads)), 1e-9)
    return float(min(max(expit(-level * leads.sum()), stdtr(len(leads) - 1, -t)), 0.5))
