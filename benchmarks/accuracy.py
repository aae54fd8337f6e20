"""Accuracy on the reference data: python benchmarks/accuracy.py [PYTME FOLDER].

PYTME is the path of pyTME's command. Its picks are kept in FOLDER, and reused.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    CROWDED,
    CROWDED_SETTINGS,
    DATA,
    EVERY_PICK,
    crowded_truth,
    group,
    header,
    row,
    suggested_f1,
    template,
)
from exhaustive import run_pytme
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import simulate
from napari_ttm.picks import concatenate

WEDGE = ttm.Settings(tilt_range=(-60, 60))


def every_pick(method, tomogram, name, settings, label):
    """All of a method's picks, and its result if it is ours."""
    if method != "pyTME":
        result = ttm.match(
            tomogram, template(name), replace(settings, method=method), frobenius=False
        )
        return ttm.select(result, EVERY_PICK), result
    star = Path(sys.argv[2], f"{label}-{name}.star")
    if not star.exists():
        run_pytme(sys.argv[1], tomogram, template(name), settings, star.with_suffix(""))
    return ttm.read_picks(star, units="voxels"), None


def crowded(methods):
    header(
        "Crowded", *(f"{m}: best F1 (°, voxels)" for m in methods), "full: F1 at the suggestion"
    )
    for index, name in enumerate(
        ["4v4r", "4cr2", "3j9i", "1qvr", "1bxn", "2cg9", "2uv8", "3cf3"]
    ):
        truth, cells, results = crowded_truth(name), [], []
        for method in methods if index < 4 else methods[:2]:
            picks, result = every_pick(
                method, ttm.read_volume(CROWDED), name, CROWDED_SETTINGS, "crowded"
            )
            judged = ttm.evaluate(picks, truth, symmetry=group(name))
            poses = np.median(judged.rotation_errors), np.median(judged.position_errors)
            cells.append("{:.2f} ({:.1f}°, {:.2f})".format(judged.best_f1, *poses))
            results.append(result)
        row(name, *cells, *[""] * (len(methods) - len(cells)), suggested_f1(results[0], truth))


def deepfinder(methods):
    """The three tomograms are pooled by laying them side by side."""
    rows = pd.read_csv(DATA / "deepfinder" / "truth.csv")
    header("DeepFinder, best F1", *methods)
    table = []
    for name, kind in (("4v4r", 1), ("3j9i", 4), ("2uv8", 9)):
        own = rows[rows["class"] == kind]
        places = own[["x", "y", "z"]].to_numpy() + 1000 * own[["tomogram"]].to_numpy()
        truth = ttm.Picks(
            places, Rotation.identity(len(own)), np.ones(len(own)), oriented=False
        )
        table.append([])
        for method in methods:
            parts = []
            for number in (1, 2, 3):
                tomogram = ttm.read_volume(DATA / "deepfinder" / f"tomo{number}.mrc", 13.7)
                picks, _ = every_pick(method, tomogram, name, WEDGE, f"deepfinder{number}")
                parts.append(replace(picks, positions=picks.positions + 1000 * number))
            table[-1].append(ttm.evaluate(concatenate(parts), truth).best_f1)
        row(name, *table[-1])
    row("mean", *np.mean(table, axis=0))


def noise():
    header("Pure noise, picks", "with the tilt range and defocus", "without")
    values = simulate.image(
        np.zeros((96, 256, 256), np.float32), WEDGE, 1, np.random.default_rng(0)
    )
    for name in ("4v4r", "4cr2", "3j9i", "1qvr"):
        results = (
            ttm.match(ttm.Volume(values, 10.0), template(name), s, frobenius=False)
            for s in (CROWDED_SETTINGS, None)
        )
        row(name, *(len(ttm.select(result)) for result in results))


def real():
    header("Experimental ribosome", "voxels from the centre", "turned by, °")
    volumes = [
        ttm.read_volume(DATA / "real" / f"ribosome_{n}.em", 8.704)
        for n in ("subtomogram", "template")
    ]
    for method in ("full", "ttm-ref"):
        best = ttm.match(*volumes, ttm.Settings(method=method)).candidates[:1]
        row(
            method,
            np.linalg.norm(best.positions - 24),
            np.degrees(best.rotations.magnitude()[0]),
        )

    tube = ttm.read_volume(DATA / "real" / "13pf_MT.tif")
    picks = ttm.select(
        ttm.match(tube, ttm.read_volume(DATA / "maps" / "3jar_microtubule_13pf.mrc"))
    )
    centred = picks.positions - picks.positions.mean(axis=0)
    line = np.linalg.svd(centred)[2][0]
    off_line = np.linalg.norm(np.cross(centred, line), axis=1).max()
    off_axis = np.degrees(np.arccos(np.abs(picks.rotations.apply([0, 0, 1]) @ line).min()))
    header("Microtubule picks", "furthest from their line, voxels", "worst axis, °")
    row(len(picks), off_line, off_axis)


def overlay():
    header("Map against --exact", "RMS error / RMS", "largest / peak", "that, on even voxels")
    for method in ("ttm", "full"):
        for name in ("4v4r", "4cr2", "1qvr"):
            fast, exact = (
                ttm.match(
                    ttm.read_volume(CROWDED),
                    template(name),
                    replace(CROWDED_SETTINGS, method=method, exact=e),
                ).frobenius
                for e in (False, True)
            )
            shares = (
                np.linalg.norm(fast - exact) / np.linalg.norm(exact),
                np.abs(fast - exact).max() / exact.max(),
                np.abs(fast - exact)[::2, ::2, ::2].max() / exact.max(),
            )
            row(f"{method}, {name}", *(f"{share:.2%}" for share in shares))


if __name__ == "__main__":
    chosen = ["full", "ttm-ref"] + ["pyTME"] * bool(sys.argv[2:])
    crowded(chosen)
    deepfinder(chosen)
    noise()
    real()
    overlay()
