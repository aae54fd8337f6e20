"""Grow a lattice from one subunit, ring by ring."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import expit

from napari_ttm.matching.assemblies.assembly import Assembly, joined
from napari_ttm.matching.assemblies.matcher import Matcher
from napari_ttm.matching.assemblies.motions import HALF_TURN, halfway, motion, screw
from napari_ttm.matching.decision.selection import exclude

_SAME_SITE = 0.3  # of the spacing; no polish may move a subunit further
_CLASH = 0.65  # of the spacing; no two subunits lie closer
_ADJACENT = 1.25  # of the longest step
_MOST_TILT = np.cos(np.radians(20))  # from the predicted normal
_MOST_BEND = np.cos(np.radians(40))  # between the normals of adjacent subunits
_ENCLOSED_ODDS = 3.0  # log odds that a site is filled when all its neighbours are: 20 to 1
_LEAST_LEVEL = 2.5  # deviations; fainter subunits could not be told from holes
_HOLE = 0.25  # of a subunit's score; blur and the polish let a hole score that much
_POLLED = 12  # subunits that are tried in other poses
_AS_GOOD = 0.9  # of their fit, which had the advantage of choosing them
_RIM = 12  # the sites around a subunit and its neighbours
_SWEEPS = 4


class _Sites(NamedTuple):
    """N sites that were tried; see `Matcher.subunit`. `support` subunits predicted each."""

    frames: np.ndarray
    fits: np.ndarray
    evidence: np.ndarray
    visibility: np.ndarray
    support: np.ndarray


def grow_lattice(matcher: Matcher, seed: np.ndarray) -> Assembly:
    """The subunits that can be reached from a (4, 4) frame; there may be none.

    One faint subunit may fit better inside out, or one layer too high, so its neighbours
    settle that.
    """
    lattice = _grow(matcher, seed)
    if len(lattice) < _POLLED:
        return lattice
    some = lattice[:: len(lattice) // _POLLED][:_POLLED]
    frames = some.frames[:, None] @ _ghosts(matcher)
    fits = matcher.polish(frames.reshape(-1, 4, 4), 0)[1].reshape(frames.shape[:2])
    frames, fits = matcher.polish(frames[:, fits.mean(axis=0).argmax()])
    if fits.mean() < _AS_GOOD * some.scores.mean():
        return lattice
    other = _grow(matcher, frames[fits.argmax()])
    weaker, better = sorted([lattice, other], key=lambda own: own.strength)
    is_close = weaker.strength > _AS_GOOD * better.strength
    return replace(better, reversed_chance=0.5 * is_close)


def _ghosts(matcher: Matcher) -> np.ndarray:
    """(G, 4, 4) motions to other heights on a subunit's axis, on the same side or flipped."""
    half = np.abs(matcher.body[:, 2]).max().round()
    spins = np.radians(np.arange(0, 360 / matcher.repeat.symmetry, 20))
    screws = screw(np.arange(-half, half + 1)[:, None], spins).reshape(-1, 4, 4)
    return np.concatenate([screws[np.abs(screws[:, 2, 3]) > 2], screws @ HALF_TURN])


def _grow(matcher: Matcher, seed: np.ndarray) -> Assembly:
    """Every site beside a subunit is tried, and tried again whenever it gains a neighbour."""
    spacing = matcher.distance
    sites = _try(matcher, seed[None], np.zeros(1, dtype=int))
    members = fresh = np.ones(1, dtype=bool)
    while fresh.any():
        starts, support = _predictions(matcher, sites.frames[members], fresh[members])
        away, known = KDTree(sites.frames[:, :3, 3]).query(starts[:, :3, 3])
        is_new = away >= _CLASH * spacing
        again = ~is_new & ~members[known] & (support > sites.support[known])
        wanted = (again | is_new) & matcher.tiles.holds(starts[:, :3, 3])
        stay = ~np.isin(np.arange(len(members)), known[again & wanted])
        tried = _try(matcher, starts[wanted], support[wanted])
        sites = _Sites(
            *(np.concatenate([a[stay], b]) for a, b in zip(sites, tried, strict=True))
        )
        members = np.r_[members[stay], np.zeros(wanted.sum(), dtype=bool)]
        fresh = ~members & (_log_odds(sites, members) + _prior(matcher, sites.support) > 0)
        members = members | fresh
    chances = _occupancy(matcher, sites, members)
    rows = np.argsort(-chances, kind="stable")[: np.sum(chances > 0.5)]
    rows = rows[exclude(sites.frames[rows, :3, 3], _CLASH * spacing)]
    frames = sites.frames[rows]
    evidence = _periodicity(matcher, frames)
    return Assembly(frames, sites.fits[rows], evidence, chances[rows], rim=_RIM)


def _predictions(
    matcher: Matcher, frames: np.ndarray, fresh: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(M, 4, 4) the sites beside the `fresh` frames, and (M,) how many frames predict each."""
    every = (frames[:, None] @ matcher.steps).reshape(-1, 4, 4)
    rows = np.flatnonzero(fresh.repeat(len(matcher.steps)))
    centres = every[:, :3, 3]
    groups = KDTree(centres).query_ball_point(centres[rows], _CLASH * matcher.distance)
    taken, starts, support = np.zeros(len(every), dtype=bool), [], []
    for row, group in zip(rows, groups, strict=True):
        if not taken[row]:
            taken[group] = True
            starts.append(motion(every[row, :3, :3], centres[group].mean(axis=0)))
            support.append(len(group))
    return np.array(starts), np.array(support)


def _try(matcher: Matcher, starts: np.ndarray, support: np.ndarray) -> _Sites:
    """Polish predicted frames, unless that takes them too far."""
    frames, fits = matcher.polish(starts)
    moved = np.linalg.norm(frames[:, :3, 3] - starts[:, :3, 3], axis=1)
    tilts = np.sum(frames[:, :3, 2] * starts[:, :3, 2], axis=1)
    strayed = (moved > _SAME_SITE * matcher.distance) | (tilts < _MOST_TILT)
    frames[strayed], fits[strayed] = matcher.polish(starts[strayed], 0)
    return _Sites(frames, fits, *matcher.subunit(frames), support)


def _periodicity(matcher: Matcher, frames: np.ndarray) -> np.ndarray:
    """(N,) how much better the pattern fits one and two steps on than half a step before.

    Those poses were not polished, and whatever does not repeat, such as a bare membrane,
    fits them alike. Each subunit tries two directions. A sharp pattern gains more from
    any fit, also from one to noise, and that is divided out.
    """
    steps, between = matcher.steps, halfway(matcher.steps)
    onward = np.linalg.norm((steps[:, None] @ steps)[..., :3, 3], axis=-1).argmax(axis=1)
    directions = np.arange(2 * len(frames)) % len(steps)
    poses, fits = frames.repeat(2, axis=0), np.zeros(len(directions))
    for _ in range(2):
        fits -= matcher.pattern(poses @ between[directions])
        poses, directions = poses @ steps[directions], onward[directions]
        fits += matcher.pattern(poses)
    return fits.reshape(-1, 2).mean(axis=1) / (1 - matcher.likeness_halfway)


def _log_odds(sites: _Sites, members: np.ndarray) -> np.ndarray:
    """(N,) of a subunit against a hole, if subunits score as the `members` do."""
    level = np.median((sites.evidence / sites.visibility)[members])
    levels = max(level, _LEAST_LEVEL) * sites.visibility
    return (1 - _HOLE) * levels * (sites.evidence - (1 + _HOLE) * levels / 2)


def _prior(matcher: Matcher, neighbours: np.ndarray) -> np.ndarray:
    """(N,) log odds that sites with so many neighbours are filled; even, with half of them."""
    return _ENCLOSED_ODDS * (2 * neighbours / len(matcher.steps) - 1)


def _occupancy(matcher: Matcher, sites: _Sites, members: np.ndarray) -> np.ndarray:
    """(N,) each site's chance of being filled, from its own evidence and its neighbours'."""
    links = adjacency(sites.frames, reach(matcher.steps))
    own, chances = _log_odds(sites, members), members.astype(float)
    for _ in range(_SWEEPS):
        chances = expit(own + _prior(matcher, links @ chances))
    return chances


def reach(steps: np.ndarray) -> float:
    """The greatest distance between adjacent subunits, in the unit of (K, 4, 4) steps."""
    return _ADJACENT * float(np.linalg.norm(steps[:, :3, 3], axis=1).max())


def adjacency(frames: np.ndarray, distance: float) -> sparse.csr_array:
    """(N, N) 1 for subunits that lie side by side, within a distance."""
    i, j = adjacent_pairs(frames[:, :3, 3], frames[:, :3, 2], distance).T
    entries = np.ones(2 * len(i)), (np.r_[i, j], np.r_[j, i])
    return sparse.csr_array(entries, shape=(len(frames),) * 2)


def adjacent_pairs(centres: np.ndarray, normals: np.ndarray, distance: float) -> np.ndarray:
    """(P, 2) rows of (N, 3) subunits that lie side by side, within a distance."""
    pairs = KDTree(centres).query_pairs(distance, output_type="ndarray")
    i, j = pairs.T
    heights = np.sum((centres[i] - centres[j]) * (normals[i] + normals[j]), axis=1) / 2
    alike = np.sum(normals[i] * normals[j], axis=1) > _MOST_BEND
    return pairs[alike & (np.abs(heights) < _SAME_SITE * distance)]


def connected_lattices(matcher: Matcher, parts: list[Assembly]) -> list[Assembly]:
    """The same subunits, with one assembly for each set that hangs together."""
    if not parts:
        return []
    whole = joined(parts)
    count, labels = connected_components(adjacency(whole.frames, reach(matcher.steps)))
    doubts = np.concatenate([np.full(len(part), part.reversed_chance) for part in parts])
    return [
        replace(whole[rows], reversed_chance=float(np.median(doubts[rows])))
        for rows in labels == np.arange(count)[:, None]
    ]
