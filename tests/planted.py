"""Scenes with known poses, and checks against them that use none of our scoring."""

import numpy as np
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from napari_ttm import Picks, Settings, Volume, simulate
from napari_ttm.cli import app

PARTICLE = simulate.lumpy_particle(seed=1, radius=8)
TEMPLATE = Volume(PARTICLE, 10.0)


def poses(positions, seed=0):
    positions = np.array(positions, dtype=float)
    return Picks(
        positions, Rotation.random(len(positions), rng=seed), np.ones(len(positions)), 10.0
    )


def row_of(count, off_voxel=False, spacing=30):
    """Poses along x, and the zyx shape that holds them."""
    positions = np.array(
        [[spacing * (i + 0.5), spacing / 2, spacing / 2] for i in range(count)]
    )
    positions += off_voxel * np.random.default_rng(1).uniform(-0.5, 0.5, positions.shape)
    return poses(positions), (spacing, spacing, spacing * count)


def render(truth, shape, particle=PARTICLE, noise=0.0, settings=None, extra=0.0):
    density = np.zeros(shape, dtype=np.float32) + extra
    simulate.plant(density, particle, truth.positions, truth.rotations)
    if noise or settings:
        density = simulate.image(
            density, settings or Settings(), noise, np.random.default_rng(2)
        )
    return Volume(density.astype(np.float32), 10.0)


def errors(picks, truth, group=None):
    """For each true pose, the voxels and degrees to the nearest pick."""
    distances = np.linalg.norm(truth.positions[:, None] - picks.positions, axis=2)
    turns = truth.rotations.inv() * picks.rotations[distances.argmin(axis=1)]
    angles = np.min(
        [(turns * twin).magnitude() for twin in group or [Rotation.identity()]], axis=0
    )
    return distances.min(axis=1), np.degrees(angles)


def assert_found(picks, truth, voxels=1.0, degrees=10.0, group=None):
    """Exactly the true particles, each within these errors."""
    assert len(picks) == len(truth)
    distances, angles = errors(picks, truth, group)
    assert distances.max() <= voxels
    assert angles.max() <= degrees


def run(*words):
    """The command line, in this process. It must never end in a traceback."""
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
