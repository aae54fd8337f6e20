"""Run pyTME, the exhaustive matcher that the benchmarks compare with.

It is GPL and no dependency: install it into an environment of its own, and give the
benchmarks the path of its `pytme` command.
"""

import subprocess
import time

import mrcfile
import numpy as np

from napari_ttm.template.build import build_template


def run_pytme(command, tomogram, template, settings, prefix):
    """Match at 15° on two cores; return the seconds that `pytme match` took.

    pyTME gets the same template, spherical mask, wedge and CTF, and whitens. Its picks
    go to `prefix`.star, in RELION 3's columns and voxels.
    """
    built = build_template(template, tomogram.voxel_size)
    inputs = {
        "-m": np.asarray(tomogram.data, dtype=np.float32),
        "-i": built.density,
        "-I": built.spherical_mask,
    }
    match = [command, "match", "-a", "15", "-n", "2", "-o", f"{prefix}.hdf5"]
    for index, (flag, data) in enumerate(inputs.items()):
        path = f"{prefix}-{index}.mrc"
        mrcfile.write(path, data, voxel_size=tomogram.voxel_size, overwrite=True)
        match += [flag, path]
    match += ["--invert-target-contrast", "--whiten-spectrum"]
    match += ["--tilt-angles", "{:g},{:g}".format(*np.abs(settings.tilt_range))]
    if settings.defocus:
        match += ["--defocus", f"{settings.defocus * 1e4:g}"]
        match += ["--ctf-correction", "phase-flip"]
    start = time.perf_counter()
    subprocess.run(match, check=True, capture_output=True)
    seconds = time.perf_counter() - start
    peaks = ["--input-file", f"{prefix}.hdf5", "--output-prefix", str(prefix)]
    peaks += ["--min-distance", str(round(built.exclusion_radius))]
    subprocess.run([command, "postprocess", *peaks], check=True, capture_output=True)
    return seconds
