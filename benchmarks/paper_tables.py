"""The paper's Tables 1 and 2 and its noise series.

    python benchmarks/paper_tables.py [paper | full]

With a word, only the paper's methods or only `full` are run.
"""

import sys
from dataclasses import replace

import numpy as np
from common import EVERY_PICK, group, header, row, template
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.simulate import plant
from napari_ttm.template.shapes import cylinder


def l_shape():
    solid = np.zeros((29, 29, 29), dtype=np.float32)
    solid[12:17, 7:23, 10:15] = solid[12:17, 7:12, 10:21] = 1
    shift = np.round(14 - np.array(ndimage.center_of_mass(solid))).astype(int)
    return ndimage.gaussian_filter(np.roll(solid, shift, (0, 1, 2)), 0.8)


def grid(density, off_voxel=False):
    """125 randomly turned copies on a 5×5×5 grid, without noise."""
    rng, cell = np.random.default_rng(0), len(density) + 1
    positions = np.indices((5, 5, 5)).reshape(3, -1).T * cell + cell // 2
    positions = positions + off_voxel * rng.uniform(-0.5, 0.5, positions.shape)
    truth = ttm.Picks(positions, Rotation.random(125, rng=rng), np.ones(125))
    volume = np.zeros((5 * cell,) * 3, dtype=np.float32)
    plant(volume, density, truth.positions, truth.rotations)
    return volume, truth


def errors(volume, truth, density, method, symmetry=None, axis=None):
    """Mean / largest voxels and degrees; with `axis`, of that unsigned axis alone."""
    tomogram, particle = ttm.Volume(volume, 10.0), ttm.Volume(density, 10.0)
    result = ttm.match(tomogram, particle, ttm.Settings(method=method), frobenius=False)
    picks = ttm.select(result, replace(EVERY_PICK, max_picks=125))
    judged = ttm.evaluate(picks, truth, symmetry=symmetry)
    hit, angles = judged.matches >= 0, judged.rotation_errors
    if axis is not None:
        true_axes = truth.rotations[judged.matches[hit]].apply(axis)
        cosines = np.abs(np.sum(picks.rotations[hit].apply(axis) * true_axes, axis=1))
        angles = np.degrees(np.arccos(np.minimum(cosines, 1)))
    missed = f" ({125 - hit.sum()} missed)" if not hit.all() else ""
    distances = judged.position_errors
    return (
        f"{distances.mean():.2f} / {distances.max():.2f}{missed}",
        f"{angles.mean():.2f} / {angles.max():.2f}",
    )


def main(parts):
    shapes = {"cylinder": cylinder(8, 16), "L-shape": l_shape()}
    proteins = ["3j9i", "3cf3", "4v4r", "1qvr", "4cr2", "5mrc"]
    densities = shapes | {name: np.array(template(name).data) for name in [*proteins, "6pxm"]}
    turns = group("3j9i")
    sevenfold = turns[int(np.argsort(turns.magnitude())[1])].as_rotvec()
    axes = {"cylinder": [0, 0, 1], "3j9i": sevenfold / np.linalg.norm(sevenfold)}

    if "paper" in parts:
        on_voxels({name: densities[name] for name in [*shapes, *proteins]}, axes)
    if "full" in parts:
        off_voxels(densities, shapes)
    methods = [m for part, m in (("paper", "ttm-ref"), ("full", "full")) if part in parts]
    noise_series(densities["4cr2"], methods)


def on_voxels(densities, axes):
    header("Template", "ttm, voxels", "ttm, °", "ttm-ref, voxels", "ttm-ref, °")
    for name in densities:
        scene = grid(densities[name])
        cells = (
            errors(*scene, densities[name], method, axis=axes.get(name))
            for method in ("ttm", "ttm-ref")
        )
        row(name, *(cell for pair in cells for cell in pair))


def off_voxels(densities, shapes):
    header("Template, off voxel", "full, voxels", "full, °")
    for name, density in densities.items():
        symmetry = None if name in shapes else group(name)
        row(
            name,
            *errors(
                *grid(density, True),
                density,
                "full",
                symmetry,
                [0, 0, 1] if name == "cylinder" else None,
            ),
        )


def noise_series(density, methods):
    header("4cr2, SNR", *(f"{m}, {unit}" for m in methods for unit in ("voxels", "°")))
    volume, truth = grid(density)
    noise = np.random.default_rng(1).standard_normal(volume.shape, dtype=np.float32)
    for snr in (10, 1, 0.1):
        noisy = volume + noise * volume.std() / np.float32(np.sqrt(snr))
        row(f"{snr:g}", *(cell for m in methods for cell in errors(noisy, truth, density, m)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["paper", "full"])
