"""Densities of made-up particles and membranes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_ttm.volume import Shape


def lumpy_particle(seed: int, radius: float, detailed: bool = False) -> np.ndarray:
    """An odd zyx cube with a chiral, lobed cluster of domains, `radius` voxels in reach.

    A `detailed` one has a real molecule's spectrum, with much of its signal at 25 to 50 Å.
    """
    return (_detailed if detailed else _blobs)(_domains(seed, radius), radius)


def _domains(seed: int, radius: float) -> np.ndarray:
    """(N, 3) xyz centres of a folded chain of domains, about their mean."""
    rng = np.random.default_rng(seed)
    domains = np.zeros((1, 3))
    while len(domains) < radius**3 / 28:
        step = rng.normal(size=3)
        grown = rng.choice(domains[-4:] if rng.random() < 0.9 else domains)
        grown = grown + 2.7 * step / np.linalg.norm(step)
        inside = np.linalg.norm(grown * (1, 1.1, 1.3)) < radius - 1.5
        if inside and np.linalg.norm(domains - grown, axis=1).min() > 2.6:
            domains = np.vstack([domains, grown])
    return domains - domains.mean(axis=0)


def ring_particle(order: int, radius: float) -> np.ndarray:
    """An odd zyx cube with a chiral ring of Cn symmetry about z."""
    subunit = np.array([[1.0, 0, -0.35], [0.85, 0.3, 0.1], [0.55, 0.35, 0.55]]) * radius
    group = Rotation.create_group(f"C{order}")
    return _blobs(np.vstack([turn.apply(subunit) for turn in group]), radius + 3)


def membrane_particle(detailed: bool = False) -> np.ndarray:
    """An odd zyx cube with a chiral head on a stalk, as an ATP synthase has.

    Voxel n // 2 lies in the membrane's middle, which is left out, and +z points outwards.
    """
    head = _domains(seed=5, radius=9) + np.array([1.0, 0, 11])
    stalk = [[0, 0, z] for z in (-2.0, 0.5, 3.0, 5.5)] + [[4, 1, z] for z in (-1.0, 2.0, 5.0)]
    return (_detailed if detailed else _blobs)(np.vstack([head, stalk]), 17)


def _blobs(centres: np.ndarray, radius: float) -> np.ndarray:
    return np.tanh(1.5 * _gaussians(centres, radius, 2.6)).astype(np.float32)


def _detailed(centres: np.ndarray, radius: float) -> np.ndarray:
    """Sharp domains, with the gaps between them partly filled, as a protein's are."""
    body = np.tanh((5 * ndimage.gaussian_filter(_blobs(centres, radius), 1.6)) ** 2)
    return (2.35 * _gaussians(centres, radius, 1.0) + 0.35 * body).astype(np.float32)


def _gaussians(centres: np.ndarray, radius: float, twice_variance: float) -> np.ndarray:
    steps = np.arange(-int(radius + 4), int(radius + 4) + 1)
    x, y, z = np.exp(-((steps - centres.T[:, :, None]) ** 2) / twice_variance)
    return np.einsum("nz,ny,nx->zyx", z, y, x)


def vesicle(shape: Shape, centre: np.ndarray, radius: float) -> np.ndarray:
    """A zyx volume with a spherical bilayer about an xyz point; lengths in voxels."""
    z, y, x = np.ogrid[: shape[0], : shape[1], : shape[2]]
    depth = np.sqrt((x - centre[0]) ** 2 + (y - centre[1]) ** 2 + (z - centre[2]) ** 2)
    return 0.8 * np.exp(-((np.abs(depth - radius) - 2) ** 2) / 2).astype(np.float32)
