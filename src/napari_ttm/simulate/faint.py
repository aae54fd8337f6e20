"""A piece of a cell, in which particles stand just above the noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from napari_ttm.imaging import contrast_transfer, is_measured
from napari_ttm.numerics.grids import frequency_axes, frequency_radii
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.simulate.particles import lumpy_particle, membrane_particle, vesicle
from napari_ttm.simulate.rendering import VOXEL_SIZE, plant
from napari_ttm.simulate.scenes import Scene
from napari_ttm.volume import Shape, Volume

OPTICS = Settings(tilt_range=(-48, 60), defocus=3.5, amplitude_contrast=0.2)

# Lengths are in voxels.
_RADIUS, _SECOND_RADIUS = 14, 11
_CONTACT = 0.8  # of their radii; lobed particles come closer than spheres
_HALF_BILAYER = 4
_LEAFLET_EDGE = 0.1  # of the density; just under that between the two leaflets
_HEAD_HEIGHT, _HEAD_RADIUS = 11, 7  # of the membrane protein
_BYSTANDER_RADIUS = 4.5
_VOXELS_A_BYSTANDER = 2500
_B_FACTOR = 1700.0  # Å²; of dose and misalignment; linear interpolation adds 1,300
_NOISE = 2.2  # deviation a voxel before it is coloured, where protein is 1
_NOISE_BLUR = 0.65  # of the detector and the reconstruction
_TRIALS = 4000


@dataclass(frozen=True, eq=False)
class FaintScene(Scene):
    """A scene with a second kind of particle, and a vesicle that may bear a protein.

    Attributes
    ----------
    second_template, second_truth : a smaller particle of another fold.
    membrane_template, membrane_truth : the protein without its membrane. Voxel n // 2 is
        in the membrane's middle, and z is the outward normal.
    membranes : uint8 on the tomogram's grid; 1 in the vesicle's bilayer.
    """

    second_template: Volume
    second_truth: Picks
    membrane_template: Volume
    membrane_truth: Picks
    membranes: Volume


def sample_scene() -> FaintScene:
    """The demo: a faint scene with all three kinds of particle."""
    return faint_scene(
        7, (64, 224, 224), count=56, second_count=24, membrane_count=16, noise=0.75
    )


def faint_scene(
    seed: int = 0,
    shape: Shape = (64, 160, 160),
    *,
    count: int = 30,
    second_count: int = 10,
    membrane_count: int = 0,
    noise: float = 1.0,
    settings: Settings = OPTICS,
) -> FaintScene:
    """Dark particles among other proteins and a vesicle, as a lamella shows them.

    The signal fades with frequency, so the templates are sharper than the tomogram. They
    are the same for every seed.

    Parameters
    ----------
    shape : zyx voxels of 10 Å.
    count, second_count, membrane_count : copies of each kind; fewer where room runs out.
    noise : at 1, the signal over the noise is that of a good experimental tomogram in each
        shell; at 2, that of a poor one.
    settings : the tilt range and the optics.
    """
    rng = np.random.default_rng(seed)
    space = _Space(shape, rng)
    density = vesicle(shape, space.centre, space.radius)
    bilayer = density > _LEAFLET_EDGE
    density *= 2  # so that a bilayer is as dark as a large particle
    kinds = [
        (membrane_particle(detailed=True), space.on_membrane(membrane_count)),
        (lumpy_particle(3, _RADIUS, True), space.in_cytosol(count, _CONTACT * _RADIUS)),
        (
            lumpy_particle(4, _SECOND_RADIUS, True),
            space.in_cytosol(second_count, _CONTACT * _SECOND_RADIUS),
        ),
    ]
    for particle, truth in kinds:
        if len(truth):
            plant(density, particle, truth.positions, truth.rotations, order=1)
    others = space.free_places(density.size // _VOXELS_A_BYSTANDER, _BYSTANDER_RADIUS)
    density += _bystanders(shape, others, rng)

    values = _reconstruct(-density, settings, noise, rng)
    bound, first, second = ((Volume(each, VOXEL_SIZE), truth) for each, truth in kinds)
    membranes = Volume(bilayer.astype(np.uint8), VOXEL_SIZE)
    return FaintScene(Volume(values, VOXEL_SIZE), *first, settings, *second, *bound, membranes)


def _reconstruct(
    density: np.ndarray, settings: Settings, noise: float, rng: np.random.Generator
) -> np.ndarray:
    """A zyx density as weighted back-projection shows it."""
    radii = frequency_radii(density.shape)
    fading = np.exp(-_B_FACTOR / 4 * (radii / VOXEL_SIZE) ** 2)
    spectrum = fft.rfftn(density) * fading * contrast_transfer(radii / VOXEL_SIZE, settings)
    # Tilt images overlap less as frequency rises, so the noise's power grows with it.
    colour = np.sqrt(radii) * np.exp(-2 * (np.pi * _NOISE_BLUR * radii) ** 2)
    white = fft.rfftn(rng.standard_normal(density.shape, dtype=np.float32))
    spectrum += noise * _NOISE * colour * white
    if settings.tilt_range:
        kz, ky, kx = frequency_axes(density.shape)
        across = kx if settings.tilt_axis == "y" else ky
        spectrum *= is_measured(across, kz, settings.tilt_range)
    return fft.irfftn(spectrum, density.shape).astype(np.float32)


class _Space:
    """Hands out places, as xyz voxels, that overlap neither the vesicle nor each other."""

    def __init__(self, shape: Shape, rng: np.random.Generator) -> None:
        self._shape, self._rng = shape, rng
        self._size = np.array(shape[::-1])
        self.centre = self._size * np.array([0.72, 0.28, 0.5])
        self.radius = 0.16 * min(shape[1:])
        self._taken = self.centre[None]
        self._radii = np.array([self.radius + _HALF_BILAYER])

    def free_places(self, count: int, radius: float) -> np.ndarray:
        """(N, 3) centres for up to `count` balls."""
        trials = self._rng.uniform(0, self._size, (_TRIALS + 10 * count, 3))
        return trials[self._take(trials, count, radius)]

    def in_cytosol(self, count: int, radius: float) -> Picks:
        """Up to `count` poses at random."""
        positions = self.free_places(count, radius)
        return self._picks(positions, self._rng.normal(size=(len(positions), 4)))

    def on_membrane(self, count: int) -> Picks:
        """Up to `count` poses in the bilayer, with z along the outward normal."""
        quaternions = self._rng.normal(size=(_TRIALS, 4))
        normals = Rotation.from_quat(quaternions).apply([0, 0, 1])
        heads = self.centre + (self.radius + _HEAD_HEIGHT) * normals
        chosen = self._take(heads, count, _HEAD_RADIUS)
        return self._picks(self.centre + self.radius * normals[chosen], quaternions[chosen])

    def _take(self, trials: np.ndarray, count: int, radius: float) -> np.ndarray:
        """Indices of the first `count` trials that fit, which are then occupied."""
        free = np.all((trials >= radius) & (trials <= self._size - 1 - radius), axis=1)
        free &= np.all(cdist(trials, self._taken) >= self._radii + radius, axis=1)
        waiting = np.flatnonzero(free)
        chosen: list[int] = []
        while len(waiting) and len(chosen) < count:
            chosen.append(waiting[0])
            gaps = np.linalg.norm(trials[waiting] - trials[waiting[0]], axis=1)
            waiting = waiting[gaps >= 2 * radius]
        self._taken = np.vstack([self._taken, trials[chosen]])
        self._radii = np.append(self._radii, np.full(len(chosen), radius))
        return np.array(chosen, dtype=int)

    def _picks(self, positions: np.ndarray, quaternions: np.ndarray) -> Picks:
        rotations = Rotation.from_quat(quaternions)
        return Picks(positions, rotations, np.ones(len(positions)), VOXEL_SIZE, self._shape)


def _bystanders(shape: Shape, centres: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A zyx volume with a small protein at each xyz centre, no two of them alike."""
    steps = rng.normal(size=(len(centres), 7, 3))
    chains = np.cumsum(2.5 * steps / np.linalg.norm(steps, axis=2, keepdims=True), axis=1)
    domains = centres[:, None] + chains - chains.mean(axis=1, keepdims=True)
    voxels = np.clip(domains.reshape(-1, 3)[:, ::-1].round(), 0, np.array(shape) - 1)
    total = np.zeros(shape, dtype=np.float32)
    width = 1.15
    np.add.at(total, tuple(voxels.astype(int).T), (2 * np.pi * width**2) ** 1.5)
    return np.tanh(1.5 * ndimage.gaussian_filter(total, width))
