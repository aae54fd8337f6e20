"""Accuracy where particles stand far above the noise: python benchmarks/accuracy.py."""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import (
    CROWDED,
    CROWDED_SETTINGS,
    DATA,
    EVERY_PICK,
    Case,
    crowded,
    f1_scores,
    group,
    header,
    row,
    template,
)
from exhaustive import pytme
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.picks import concatenate

WEDGE = ttm.Settings(tilt_range=(-60, 60))


def every_pick(method, case, label):
    """All of a method's picks; None if it is pyTME, and that cannot run."""
    if method != "pyTME":
        return ttm.select(case.match(method=method), EVERY_PICK)
    found = pytme(label, case.tomogram, case.template, case.settings, low_pass=False)
    return found and found[0]


def crowded_kinds():
    header(
        "Crowded", "full: F1 (at the suggestion)", "°, voxels", "ttm-ref", "°, voxels", "pyTME"
    )
    for name in ("4v4r", "4cr2", "3j9i", "1qvr", "1bxn", "2cg9", "2uv8", "3cf3"):
        case, cells = crowded(name), []
        for method in ("full", "ttm-ref"):
            result = case.match(method=method)
            judged = ttm.evaluate(
                ttm.select(result, EVERY_PICK), case.truth, symmetry=group(name)
            )
            poses = np.median(judged.rotation_errors), np.median(judged.position_errors)
            cells += [f1_scores(result, case.truth), "{:.1f}, {:.2f}".format(*poses)]
        theirs = every_pick("pyTME", case, f"crowded-{name}")
        row(name, *cells, theirs and ttm.evaluate(theirs, case.truth).best_f1)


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
                case = Case(tomogram, template(name), truth, WEDGE)
                if picks := every_pick(method, case, f"deepfinder{number}-{name}"):
                    parts.append(replace(picks, positions=picks.positions + 1000 * number))
            table[-1].append(
                ttm.evaluate(concatenate(parts), truth).best_f1 if parts else np.nan
            )
        row(name, *table[-1])
    row("mean", *np.mean(table, axis=0))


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
    crowded_kinds()
    deepfinder(["full", "ttm-ref", "pyTME"])
    real()
    overlay()
