"""Filaments and lattices in simulated lamellae, and one experimental microtubule.

    python benchmarks/assemblies.py [SEED ...]

Everything is at the default settings. Times are processor times on one thread.
"""

import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from common import DATA, LAMELLA_SETTINGS, SEEDS, header, lamella_path, row
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import napari_ttm as ttm

SETTINGS = replace(LAMELLA_SETTINGS, threads=1)
WITHIN = {"microtubule": 3.0, "actin": 3.0, "hexamer": 2.5}  # voxels
COVERED = 6.0  # voxels
ALIGNED = np.cos(np.radians(25))


def read_truth(path, kind):
    """Points, their z and their assemblies; for a filament, every 5 Å of its axis."""
    rows = pd.read_csv(path.with_suffix(".csv")).query("kind == @kind")
    points, numbers = rows[["x", "y", "z"]].to_numpy(), rows["assembly"].to_numpy()
    axes = Rotation.from_quat(rows[["qx", "qy", "qz", "qw"]].to_numpy(copy=True)).apply(
        [0, 0, 1]
    )
    if kind == "hexamer":
        return points, axes, numbers
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    linked = np.flatnonzero((np.diff(numbers) == 0) & (steps < 1.5 * np.median(steps)))
    shares = np.linspace(0, 1, int(2 * np.median(steps)) + 1)[:, None, None]
    between = points[linked] + shares * (points[linked + 1] - points[linked])
    rows = np.tile(linked, len(shares))
    return between.reshape(-1, 3), axes[rows], numbers[rows]


def judge(picks, truth, kind):
    """Which picks are right, the share of the truth that they find, and what came out whole."""
    points, axes, numbers = truth
    distances, nearest = KDTree(points).query(picks.positions)
    right = distances <= WITHIN[kind]
    right &= np.sum(picks.rotations.as_matrix()[:, :, 2] * axes[nearest], axis=1) >= ALIGNED
    reach = WITHIN[kind] if kind == "hexamer" else COVERED
    found = KDTree(picks.positions[right]).query(points)[0] <= reach
    whole = []
    for number in np.unique(numbers):
        own = np.unique(picks.assembly[right & (numbers[nearest] == number)])
        alone = np.all(numbers[nearest[right & np.isin(picks.assembly, own)]] == number)
        whole.append(len(own) == 1 and alone and found[numbers == number].mean() >= 0.8)
    return right, found.mean(), whole


def timed(tomogram, template, settings, membranes=None):
    start = time.process_time()
    result = ttm.match(tomogram, template, settings, frobenius=False, membranes=membranes)
    return result, time.process_time() - start


def lamellae(seeds):
    header(
        "Kind", "Seed", "Picks", "Right", "Length or recall", "Whole", "False at 0.1",
        "Picks without assemblies", "Time over a lone search",
    )  # fmt: skip
    for kind in WITHIN:
        for seed in seeds:
            path = lamella_path("detailed", seed, "--assemblies")
            tomogram, truth = ttm.read_volume(path), read_truth(path, kind)
            template = ttm.read_volume(path.with_suffix(f".{kind}.mrc"))
            empty = ttm.read_volume(lamella_path("detailed", seed))
            strays = len(ttm.select(timed(empty, template, SETTINGS)[0]))
            result, seconds = timed(tomogram, template, SETTINGS)
            lone = timed(tomogram, template, replace(SETTINGS, assembly="none"))[1]
            right, found, whole = judge(ttm.select(result), truth, kind)
            by_rate = judge(ttm.select(result, ttm.Settings(fdr=0.1)), truth, kind)[0]
            row(
                kind, seed, len(right), f"{right.mean():.3f}", f"{found:.3f}",
                f"{sum(whole)} of {len(whole)}", f"{1 - by_rate.mean():.3f}", strays,
                seconds / lone,
            )  # fmt: skip


def with_membranes(seed):
    path = lamella_path("detailed", seed, "--assemblies")
    template = ttm.read_volume(path.with_suffix(".hexamer.mrc"))
    membranes = ttm.read_volume(path.with_suffix(".membranes.mrc"))
    result, _ = timed(ttm.read_volume(path), template, SETTINGS, membranes)
    right, found, _ = judge(ttm.select(result), read_truth(path, "hexamer"), "hexamer")
    print(
        f"\nHexamers with membranes, seed {seed}: {right.mean():.3f} right, {found:.3f} found"
    )


def experimental():
    tomogram = ttm.read_volume(DATA / "real" / "13pf_MT.tif")
    template = ttm.read_volume(DATA / "maps" / "3jar_microtubule_13pf.mrc")
    picks = ttm.select(timed(tomogram, template, ttm.Settings(threads=1))[0])
    steps, ends = np.diff(np.sort(picks.track)), np.sort(picks.positions[:, 1])[[0, -1]]
    print(
        f"\n13pf_MT: {len(picks)} picks on {len(set(picks.assembly))} filament, "
        f"{steps.min():.1f} to {steps.max():.1f} Å apart, from y = {ends[0]:.0f} to "
        f"{ends[1]:.0f} of {tomogram.shape[1]}; chance of the other polarity "
        f"{picks.flip_chance.max():.1g}"
    )


if __name__ == "__main__":
    chosen = [int(seed) for seed in sys.argv[1:]] or SEEDS
    experimental()  # first, so that no timed match compiles
    lamellae(chosen)
    with_membranes(chosen[0])
