"""Generated tomograms with planted particles, for the demo, tests and benchmarks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from napari_ttm.imaging import contrast_transfer, is_measured
from napari_ttm.numerics.grids import box_offsets, frequency_axes, frequency_radii
from napari_ttm.picks import Picks
from napari_ttm.settings import Settings
from napari_ttm.volume import Shape, Volume

VOXEL_SIZE = 10.0


@dataclass(frozen=True, eq=False)
class Scene:
    """A tomogram, the template to find in it, its true poses and how it was imaged."""

    tomogram: Volume
    template: Volume
    truth: Picks
    settings: Settings


def sample_scene() -> Scene:
    """The demo: two kinds of particle around a vesicle, in a noisy ±60° tomogram."""
    rng = np.random.default_rng(7)
    shape = (64, 224, 224)
    template = lumpy_particle(seed=3, radius=10)
    centre, vesicle_radius = np.array([160.0, 70.0, 32.0]), 42.0
    positions = scatter(shape, 110, 23, 11, rng)
    positions = positions[np.linalg.norm(positions - centre, axis=1) > vesicle_radius + 13]
    rotations = Rotation.random(len(positions), rng=rng)
    wanted = np.arange(len(positions)) % 3 > 0
    density = vesicle(shape, centre, vesicle_radius)
    plant(density, template, positions[wanted], rotations[wanted])
    plant(density, ring_particle(6, 6.5), positions[~wanted], rotations[~wanted])
    settings = Settings(tilt_range=(-60, 60), defocus=3.0, amplitude_contrast=0.15)
    return _scene(density, template, positions[wanted], rotations[wanted], settings, rng)


def small_scene(seed: int = 0) -> Scene:
    """Eight dark particles in a noisy 48×96×96 tomogram that is quick to match."""
    rng = np.random.default_rng(seed)
    density = np.zeros((48, 96, 96), dtype=np.float32)
    template = lumpy_particle(seed=1, radius=8)
    positions, rotations = (scatter((48, 96, 96), 8, 22, 11, rng), Rotation.random(8, rng=rng))
    plant(density, template, positions, rotations)
    settings = Settings(tilt_range=(-60, 60))
    return _scene(density, template, positions, rotations, settings, rng)


def _scene(
    density: np.ndarray,
    template: np.ndarray,
    positions: np.ndarray,
    rotations: Rotation,
    settings: Settings,
    rng: np.random.Generator,
) -> Scene:
    values = image(-density, settings, 0.3 if settings.defocus else 0.5, rng)
    # Reconstructions are low-passed, which is what lets the eye see particles.
    tomogram = Volume(
        ndimage.gaussian_filter(values, 0.7 if settings.defocus else 0), VOXEL_SIZE
    )
    truth = Picks(positions, rotations, np.ones(len(positions)), VOXEL_SIZE, tomogram.shape)
    return Scene(tomogram, Volume(template, VOXEL_SIZE), truth, settings)


def lumpy_particle(seed: int, radius: float) -> np.ndarray:
    """An odd zyx cube with a chiral, lobed cluster of domains, `radius` voxels in reach."""
    rng = np.random.default_rng(seed)
    domains = np.zeros((1, 3))
    while len(domains) < radius**3 / 28:
        step = rng.normal(size=3)
        grown = rng.choice(domains[-4:] if rng.random() < 0.9 else domains)
        grown = grown + 2.7 * step / np.linalg.norm(step)
        inside = np.linalg.norm(grown * (1, 1.1, 1.3)) < radius - 1.5
        if inside and np.linalg.norm(domains - grown, axis=1).min() > 2.6:
            domains = np.vstack([domains, grown])
    return _blobs(domains - domains.mean(axis=0), radius)


def ring_particle(order: int, radius: float) -> np.ndarray:
    """An odd zyx cube with a chiral ring of Cn symmetry about z."""
    subunit = np.array([[1.0, 0, -0.35], [0.85, 0.3, 0.1], [0.55, 0.35, 0.55]]) * radius
    group = Rotation.create_group(f"C{order}")
    return _blobs(np.vstack([turn.apply(subunit) for turn in group]), radius + 3)


def _blobs(centres: np.ndarray, radius: float) -> np.ndarray:
    offsets = box_offsets(2 * int(radius + 4) + 1)
    total = sum(np.exp(-np.sum((offsets - c) ** 2, axis=-1) / 2.6) for c in centres)
    return np.tanh(1.5 * total).astype(np.float32)


def vesicle(shape: Shape, centre: np.ndarray, radius: float) -> np.ndarray:
    """A zyx volume with a spherical bilayer about an xyz point; lengths in voxels."""
    z, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]
    depth = np.sqrt((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2)
    return 0.8 * np.exp(-((np.abs(depth - radius) - 2) ** 2) / 2).astype(np.float32)


def scatter(
    shape: Shape, count: int, spacing: float, margin: float, rng: np.random.Generator
) -> np.ndarray:
    """Up to `count` random xyz points, `spacing` apart and `margin` from the faces."""
    chosen = np.empty((0, 3))
    for point in rng.uniform(margin, np.array(shape[::-1]) - margin, (50 * count, 3)):
        if len(chosen) < count and np.all(np.linalg.norm(chosen - point, axis=1) > spacing):
            chosen = np.vstack([chosen, point])
    return chosen


def plant(
    volume: np.ndarray, template: np.ndarray, positions: np.ndarray, rotations: Rotation
) -> None:
    """Add copies of a zyx template to `volume`, at x = R (x_template − n // 2) + p.

    This uses SciPy's interpolation, which shares no code with the matcher's.
    """
    coefficients = ndimage.spline_filter(np.pad(template, 4), mode="mirror")
    origin = np.array(template.shape) // 2 + 4
    filled = np.argwhere(np.abs(template) > 1e-3 * np.abs(template).max()) + 4
    reach = int(np.linalg.norm(filled - origin, axis=1).max()) + 3
    for position, matrix in zip(positions[:, ::-1], rotations.as_matrix(), strict=True):
        low = np.maximum(position.round().astype(int) - reach, 0)
        high = np.minimum(position.round().astype(int) + reach + 1, volume.shape)
        inverse = matrix.T[::-1, ::-1]
        volume[tuple(map(slice, low, high))] += ndimage.affine_transform(
            coefficients,
            inverse,
            offset=origin + inverse @ (low - position),
            output_shape=tuple(high - low),
            prefilter=False,
        )


def image(
    density: np.ndarray, settings: Settings, noise: float, rng: np.random.Generator
) -> np.ndarray:
    """A zyx density under the CTF, white noise of deviation `noise`, then the wedge."""
    spectrum = fft.rfftn(density)
    spectrum *= contrast_transfer(frequency_radii(density.shape) / VOXEL_SIZE, settings)
    spectrum += fft.rfftn(noise * rng.standard_normal(density.shape, dtype=np.float32))
    if settings.tilt_range:
        kz, _, kx = frequency_axes(density.shape)
        spectrum *= is_measured(kx, kz, settings.tilt_range)
    return fft.irfftn(spectrum, density.shape).astype(np.float32)
