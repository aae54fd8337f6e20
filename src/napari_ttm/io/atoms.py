"""Density from an atomic model in PDB or mmCIF format."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_ttm.errors import InputError
from napari_ttm.template.build import MAX_RADIUS, check_particle_size
from napari_ttm.volume import Volume

_MODEL_NAME = re.compile(r".*\.(pdb\d*|ent|cif|mmcif)(\.gz)?", re.I)
_SIGMA_PER_RESOLUTION = 1 / (np.pi * np.sqrt(2))  # the spectrum falls to 1/e there


def is_model_path(path: Path) -> bool:
    """Whether the name is that of a PDB or mmCIF file."""
    return bool(_MODEL_NAME.fullmatch(path.name))


def read_model(path: Path, voxel_size: float, resolution: float | None = None) -> Volume:
    """The first biological assembly, with its centre of mass at voxel n // 2.

    The axes are the model's. `voxel_size` and `resolution` are in Å; the default
    resolution, and the finest, is two voxels.
    """
    from napari_ttm.io.assembly import read_atoms  # only models need gemmi

    atoms = read_atoms(path)
    positions, weights = atoms.positions, atoms.weights
    positions = (positions - np.average(positions, axis=0, weights=weights)) / voxel_size
    sigma = _SIGMA_PER_RESOLUTION * max((resolution or 0) / voxel_size, 2)
    half = int(np.abs(positions).max() + 4 * sigma) + 2
    if half > 1.2 * MAX_RADIUS:
        raise InputError(
            f"{path.name} would fill a box of {2 * half + 1} voxels of {voxel_size:g} Å, "
            f"and the limit is {2 * MAX_RADIUS}; check the voxel size and resolution."
        )
    check_particle_size(min(np.linalg.norm(positions, axis=1).max(), MAX_RADIUS), voxel_size)
    # Atoms are counted on a finer grid, so that rounding does not move them.
    fine = 3 if half < 60 else 1
    size = (2 * half + 1) * fine
    cells = np.round(positions * fine).astype(np.intp) + size // 2
    counts = np.bincount(cells @ size ** np.arange(3), weights, size**3)
    blurred = ndimage.gaussian_filter(
        counts.reshape((size,) * 3), sigma * fine, output=np.float32
    )
    kept = slice(fine // 2, None, fine)
    mass = f"{atoms.mass / 1e3:.{0 if atoms.mass >= 1e4 else 2}f} kDa"
    description = (
        f"The template is made from {atoms.chains} chain{'s' * (atoms.chains != 1)} of "
        f"{path.name}: {len(weights)} atoms, with a mass of {mass}."
    )
    return Volume(
        np.ascontiguousarray(blurred[kept, kept, kept]), voxel_size, path, description
    )
