"""From the search's poses to assemblies that do not overlap; template and decoy alike."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from napari_ttm.matching.assemblies.assembly import Assembly
from napari_ttm.matching.assemblies.lattices import connected_lattices, grow_lattice
from napari_ttm.matching.assemblies.matcher import Matcher
from napari_ttm.matching.assemblies.register import Register
from napari_ttm.matching.assemblies.significance import are_real, expected_false
from napari_ttm.matching.assemblies.space import Space
from napari_ttm.matching.assemblies.tracing import join_pieces, trace_filament

_FIRST_TRIES = 12  # assemblies grown for each side; doubled for as long as that finds more


def grow_all(
    matchers: Sequence[Matcher], seeds: Sequence[np.ndarray], spacing: float | None
) -> list[Assembly]:
    """The assemblies of the template and the decoy, from each one's (N, 4, 4) seeds.

    Seeds are taken in the order of their fit with their neighbours, equally many for
    both. Each place goes to the assembly that fits it best. `spacing` is in Å.
    """
    kind = matchers[0].repeat.kind
    grow = trace_filament if kind == "filament" else grow_lattice
    fits = [_with_neighbours(*pair) for pair in zip(matchers, seeds, strict=True)]
    waiting = [
        Assembly(frames, own, own, own, bool(role))[row : row + 1]
        for role, (frames, own) in enumerate(zip(seeds, fits, strict=True))
        for row in range(len(own))
    ]
    waiting.sort(key=lambda seed: -seed.scores[0])
    space, grown = Space(matchers[0]), []
    joiners = [_joiner(matcher, spacing) for matcher in matchers]
    tries, allowed, real = [0, 0], _FIRST_TRIES, 0
    while True:
        later = []
        for seed in waiting:
            if tries[seed.decoy] >= allowed:
                later.append(seed)
            elif not space.explains_seed(seed):
                tries[seed.decoy] += 1
                assembly = grow(matchers[seed.decoy], seed.frames[0])
                if len(assembly):
                    grown.append(replace(assembly, decoy=seed.decoy))
                    space.add(assembly)
        parts = _without_overlaps(grown, matchers[0], split=True)
        found = [
            assembly
            for role, join in enumerate(joiners)
            for assembly in join([part for part in parts if part.decoy == role])
        ]
        if kind == "filament":  # putting one in register may extend it into another
            found = _without_overlaps(found, matchers[0], split=False)
        kept = are_real(found, expected_false(found, kind), kind)
        before, real = real, sum(map(len, compress(found, kept)))
        if real <= before or not later:
            return found
        waiting, allowed = later, 2 * allowed


def _joiner(
    matcher: Matcher, spacing: float | None
) -> Callable[[list[Assembly]], list[Assembly]]:
    """A function that makes whole assemblies of one side's parts."""
    if matcher.repeat.kind == "lattice":
        return partial(connected_lattices, matcher)
    register = Register(matcher)
    known: dict[bytes, Assembly] = {}  # most traces come again when more seeds are tried

    def registered(trace: Assembly) -> Assembly:
        if (key := trace.centres.tobytes()) not in known:
            known[key] = register(trace, spacing)
        return known[key]

    voxel_size = matcher.tiles.voxel_size
    return lambda parts: [registered(t) for t in join_pieces(parts, voxel_size) if len(t) > 1]


def _with_neighbours(matcher: Matcher, frames: np.ndarray) -> np.ndarray:
    """(N,) the mean fit of each frame and its predicted neighbours."""
    steps = np.concatenate([np.eye(4)[None], matcher.steps])
    around = (frames[:, None] @ steps).reshape(-1, 4, 4)
    return matcher.polish(around, 0)[1].reshape(-1, len(steps)).mean(axis=1)


def _without_overlaps(grown: list[Assembly], matcher: Matcher, split: bool) -> list[Assembly]:
    """The runs of repeats that no stronger assembly explains; unless `split`, only ends go."""
    space, parts = Space(matcher), []
    for assembly in sorted(grown, key=lambda assembly: -assembly.strength):
        free = np.flatnonzero(~space.explains(assembly))
        if len(free):
            free = free if split else np.arange(free[0], free[-1] + 1)
            space.add(assembly[free])
            parts += [
                assembly[run] for run in np.split(free, np.flatnonzero(np.diff(free) > 1) + 1)
            ]
    return parts
