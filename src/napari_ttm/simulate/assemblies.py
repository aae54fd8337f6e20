"""Filaments and a lattice, with templates that are pieces of them. Lengths are in voxels."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_ttm.numerics.grids import box_distances, box_offsets, soft_step
from napari_ttm.picks import Picks, concatenate
from napari_ttm.settings import Settings
from napari_ttm.simulate.rendering import VOXEL_SIZE, image
from napari_ttm.simulate.scenes import Scene
from napari_ttm.volume import Shape, Volume

OPTICS = Settings(tilt_range=(-60, 60), defocus=3.0)
RISE, TWIST = 2.75, -166.6
"""Of the filament, which are actin's; the twist is in degrees."""
SPACING = 8.0
"""Of the lattice."""

_FILAMENT_DOMAINS = np.array([(1.0, 0, 0), (3.0, 0.6, 0.6), (3.2, 2.0, 2.2), (1.4, -1.6, -0.6)])
_LATTICE_DOMAINS = np.array([(2.9, 0.5, 2.5), (2.2, -1.3, 0.0), (1.0, 0.5, -2.5)])
_DOMAIN_WIDTH = 1.0
_TUBE_RADIUS, _MEMBRANE_HEIGHT = 34.0, 8.0


def filament_template(size: int = 28) -> Volume:
    """A piece of a straight filament along z, which runs through the whole box."""
    rows = np.arange(-size // 2, size // 2)
    turns = Rotation.from_euler("z", rows[:, None] * TWIST, degrees=True)
    places = np.outer(rows * RISE, (0, 0, 1)) + size // 2
    return Volume(_draw((size,) * 3, places, turns, _FILAMENT_DOMAINS), VOXEL_SIZE)


def filament_scene(seed: int = 0, noise: float = 0.35) -> Scene:
    """Two dark filaments that cross. The first is bent, and has 400 Å missing.

    The truth has a row for each subunit, also for those in the gap.
    """
    rng, shape = np.random.default_rng(seed), (36, 160, 96)
    bent = _filament((40, 80, 13), 80, 1 / 260, 25, rng)
    straight = _filament((50, 55, 22), 215, 0, 15, rng)
    truth = _numbered([bent, straight], shape)
    rows = np.arange(len(truth))
    seen = truth[(rows < 28) | (rows >= 42)]
    density = _draw(shape, seen.positions, seen.rotations, _FILAMENT_DOMAINS)
    return Scene(_imaged(density, noise, rng), filament_template(), truth, OPTICS)


def _filament(
    middle: tuple[float, ...], heading: float, bend: float, half: int, rng: np.random.Generator
) -> tuple[np.ndarray, Rotation]:
    """2 × `half` + 1 subunits in the xy plane; degrees from x, and radians a voxel."""
    rows = np.arange(-half, half + 1)[:, None]
    headings = np.radians(heading) + bend * RISE * rows
    spins = np.radians(rows * TWIST + rng.uniform(0, 360))
    turns = Rotation.from_euler("ZYZ", np.hstack([headings, 0 * rows + np.pi / 2, spins]))
    steps = RISE * turns.apply([0, 0, 1])
    places = np.cumsum(steps, axis=0) - steps / 2
    return places - places[half] + middle, turns


def lattice_template(size: int = 32) -> Volume:
    """A hexamer with its neighbours and their membrane; z is the tube's outward normal."""
    places, turns = _tube(3, 3)
    density = _draw((size,) * 3, places + size // 2, turns, _hexamer()) + _bilayer(
        box_offsets(size)
    )
    return Volume(density * soft_step(box_distances(size), 11, 15).astype("f4"), VOXEL_SIZE)


def lattice_scene(seed: int = 0, noise: float = 0.6, coated: bool = True) -> Scene:
    """Dark hexamers, with three holes, under part of a membrane that curves about y."""
    rng, shape = np.random.default_rng(seed), (52, 104, 88)
    top = np.array([44, 44, 36])
    places, turns = _tube(4, 4)
    inner = np.flatnonzero(np.linalg.norm(places, axis=1) < 2.5 * SPACING)
    filled = ~np.isin(np.arange(len(places)), rng.choice(inner, 3, replace=False)) & coated
    places = places + top + rng.normal(0, 0.15, places.shape)
    truth = _numbered([(places, turns)], shape)[filled]
    density = _bilayer(np.moveaxis(np.indices(shape)[::-1], 0, -1) - top)
    if coated:
        density += _draw(shape, truth.positions, truth.rotations, _hexamer())
    return Scene(_imaged(density, noise, rng), lattice_template(), truth, OPTICS)


def _hexamer() -> np.ndarray:
    turns = Rotation.create_group("C6")
    return np.concatenate(_LATTICE_DOMAINS @ turns.as_matrix())


def _tube(across: int, along: int) -> tuple[np.ndarray, Rotation]:
    """So many subunits to each side of the origin, on a tube along y whose top is there."""
    sites = np.array(list(product(range(-across, across + 1), range(-along, along + 1))))
    arcs, lengths = SPACING * (sites[:, 0] + sites[:, 1] % 2 / 2), SPACING * 0.866 * sites[:, 1]
    turns = Rotation.from_euler("y", arcs[:, None] / _TUBE_RADIUS)
    axis = np.outer(lengths, (0, 1, 0)) - (0, 0, _TUBE_RADIUS)
    return axis + turns.apply([0, 0, _TUBE_RADIUS]), turns


def _bilayer(points: np.ndarray) -> np.ndarray:
    """The density at (..., 3) xyz points about the tube's top."""
    radii = np.hypot(points[..., 0], points[..., 2] + _TUBE_RADIUS)
    depths = np.abs(radii - _TUBE_RADIUS - _MEMBRANE_HEIGHT)
    return (0.8 * np.exp(-((depths - 2) ** 2) / 2)).astype(np.float32)


def _draw(shape: Shape, places: np.ndarray, turns: Rotation, domains: np.ndarray) -> np.ndarray:
    """A zyx volume with a blob of height 1 at each xyz domain of each posed subunit."""
    points = (domains @ turns.inv().as_matrix() + places[:, None]).reshape(-1, 3)[:, ::-1]
    volume = np.zeros(shape, dtype=np.float32)
    for corner in np.ndindex(2, 2, 2):
        cells = np.floor(points).astype(int) + corner
        inside = np.all((cells >= 0) & (cells < shape), axis=1)
        weights = np.prod(1 - np.abs(points - cells), axis=1)
        np.add.at(volume, tuple(cells[inside].T), weights[inside])
    return (
        ndimage.gaussian_filter(volume, _DOMAIN_WIDTH) * (2 * np.pi * _DOMAIN_WIDTH**2) ** 1.5
    )


def _numbered(assemblies: list[tuple[np.ndarray, Rotation]], shape: Shape) -> Picks:
    return concatenate(
        [
            Picks(p, r, np.ones(len(p)), VOXEL_SIZE, shape, assembly=np.full(len(p), number))
            for number, (p, r) in enumerate(assemblies, start=1)
        ]
    )


def _imaged(density: np.ndarray, noise: float, rng: np.random.Generator) -> Volume:
    return Volume(image(-density, OPTICS, noise, rng), VOXEL_SIZE)
