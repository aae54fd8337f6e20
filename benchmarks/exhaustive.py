"""Run pyTME, the exhaustive matcher that the benchmarks compare with.

It is GPL and no dependency: install version 0.3.6 into an environment of its own, and set
PYTME to the path of its `pytme` command. Its results are kept, and reused.
"""

import json
import os
import resource
import subprocess
from dataclasses import replace

import mrcfile
import numpy as np
from common import CACHE
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.matching.membranes.band import search_band

COMMAND = os.environ.get("PYTME")


def pytme(label, tomogram, template, settings, degrees=15, membranes=None, low_pass=True):
    """Its picks and its processor seconds on one core; None without a result or PYTME.

    pyTME gets the same template, spherical mask, wedge, CTF and membrane normals. It
    whitens, and for faint particles low-passes at 2.8 voxels.
    """
    prefix = CACHE / f"pytme-{label}"
    built = ttm.load_template(template, tomogram.voxel_size)
    if not prefix.with_suffix(".json").exists():
        if not COMMAND:
            return None
        _run(prefix, tomogram, built, settings, degrees, membranes, low_pass)
    picks = ttm.read_picks(prefix.with_suffix(".star"), units="voxels")
    picks = replace(picks, positions=picks.positions - picks.rotations.apply(built.offset))
    return picks, json.loads(prefix.with_suffix(".json").read_text())["seconds"]


def _run(prefix, tomogram, built, settings, degrees, membranes, low_pass):
    inputs = {
        "-m": np.asarray(tomogram.data, dtype=np.float32),
        "-i": built.density,
        "-I": built.spherical_mask,
    }
    match = [COMMAND, "match", "-a", degrees, "-n", 1, "-o", f"{prefix}.hdf5"]
    for index, (flag, data) in enumerate(inputs.items()):
        path = f"{prefix}-{index}.mrc"
        mrcfile.write(path, data, voxel_size=tomogram.voxel_size, overwrite=True)
        match += [flag, path]
    match += ["--whiten-spectrum"] + ["--lowpass", 2.8 * tomogram.voxel_size] * low_pass
    match += ["--invert-target-contrast"] * (settings.contrast != "bright")
    match += ["--tilt-angles", "{:g},{:g}".format(*np.abs(settings.tilt_range))]
    if settings.defocus:
        match += ["--defocus", settings.defocus * 1e4, "--ctf-correction", "phase-flip"]
    if membranes is not None:
        points, normals = search_band(membranes, tomogram, settings)
        turns = np.column_stack(
            [np.arctan2(normals[:, 1], normals[:, 0]), np.arccos(normals[:, 2])]
        )
        points = points + built.offset[2] * normals
        inside = np.all((points >= 0) & (points < np.subtract(tomogram.shape[::-1], 1)), axis=1)
        seeds = ttm.Picks(
            points, Rotation.from_euler("ZY", turns), np.ones(len(points)), tomogram.voxel_size
        )
        ttm.write_picks(f"{prefix}-seeds.star", seeds[inside], "relion3")
        match += ["--orientations", f"{prefix}-seeds.star", "--orientations-uncertainty", 4]
        match += ["--orientations-cone", settings.membrane_cone]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, match)), check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    peaks = ["--input-file", f"{prefix}.hdf5", "--output-prefix", str(prefix)]
    peaks += ["--min-distance", str(round(built.exclusion_radius)), "--num-peaks", "2000"]
    subprocess.run([COMMAND, "postprocess", *peaks], check=True, stdout=subprocess.DEVNULL)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    prefix.with_suffix(".json").write_text(json.dumps({"seconds": seconds}))
