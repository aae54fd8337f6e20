"""A tomogram with its truth, and an easy one for quick tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.simulate.particles import lumpy_particle
from napari_ttm.simulate.rendering import VOXEL_SIZE, image, plant, scatter
from napari_ttm.volume import Volume


@dataclass(frozen=True, eq=False)
class Scene:
    """A tomogram, the template to find in it, its true poses and how it was imaged."""

    tomogram: Volume
    template: Volume
    truth: Picks
    settings: Settings


def small_scene(seed: int = 0) -> Scene:
    """Eight dark particles in a noisy 48×96×96 tomogram that is quick to match."""
    rng = np.random.default_rng(seed)
    density = np.zeros((48, 96, 96), dtype=np.float32)
    template = lumpy_particle(seed=1, radius=8)
    positions, rotations = (scatter((48, 96, 96), 8, 22, 11, rng), Rotation.random(8, rng=rng))
    plant(density, template, positions, rotations)
    settings = Settings(tilt_range=(-60, 60))
    tomogram = Volume(image(-density, settings, 0.5, rng), VOXEL_SIZE)
    truth = Picks(positions, rotations, np.ones(len(positions)), VOXEL_SIZE, tomogram.shape)
    return Scene(tomogram, Volume(template, VOXEL_SIZE), truth, settings)
