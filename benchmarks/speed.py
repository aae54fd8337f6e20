"""Time and memory of whole processes: python benchmarks/speed.py.

The unit is one scipy.fft.rfftn of the large float32 volume on the same cores. Run it on an
idle Linux machine.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from common import RIBOSOMES, SEEDS, header, lamella, lamella_path, row, structure_path
from exhaustive import pytme
from scipy import fft, signal
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.matching.decision.screening import Screening
from napari_ttm.matching.field.tensor_field import FieldKernels
from napari_ttm.matching.full import template_search
from napari_ttm.matching.full.block_search import BlockSearch
from napari_ttm.matching.pose import fitting, sweep
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.tomogram.conditioning import Conditioning

SHAPE = (230, 928, 960)
# A child's peak memory starts at its parent's, so a small process stands between.
_METER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9)
sys.exit(status != 0)
"""


def process(*words, repeats=1, **environment):
    """The least seconds, and the peak resident GB with the mapped input."""
    command = [sys.executable, "-c", _METER, sys.executable, *map(str, words)]
    runs = [
        subprocess.check_output(command, env=os.environ | environment) for _ in range(repeats)
    ]
    return min(tuple(map(float, run.split())) for run in runs)


def match(tomogram, scene, name, *flags, **options):
    optics = ["--tilt-range", -45, 63, "--defocus", 2.9 if scene == "faint" else 3.5]
    words = ["match", tomogram, structure_path(name, scene), "-o", "picks.csv", *optics, *flags]
    return process("-m", "napari_ttm", *words, **options)


def tiled_f1(scene, name):
    """The F1 of picks.csv, against the copies whose centres are in the large volume."""
    corners = np.indices((4, 4, 2)).reshape(3, -1).T * (288, 288, 128)
    places = (corners[:, None] + lamella(scene, name, SEEDS[0]).truth.positions).reshape(-1, 3)
    places = places[np.all(places < SHAPE[::-1], axis=1)]
    truth = ttm.Picks(
        places, Rotation.identity(len(places)), np.ones(len(places)), oriented=False
    )
    return float(ttm.evaluate(ttm.read_picks("picks.csv"), truth).f1[-1])


def stages():
    """Thread seconds in each stage of one match of the large detailed volume, with its map."""
    spent = Counter()

    def meter(owner, name, label, inside=None):
        original = getattr(owner, name)

        def timed(*arguments, **keywords):
            start = time.thread_time()
            value = original(*arguments, **keywords)
            spent[label] += time.thread_time() - start
            spent[inside] -= time.thread_time() - start
            return value

        setattr(owner, name, timed)

    meter(Conditioning, "transform", "Reading and conditioning")
    meter(BlockSearch, "view", "Reading and conditioning")
    meter(FieldKernels, "correlate", "Tensor field", "Reading and conditioning")
    meter(FieldKernels, "map_parts", "The map's further kernels", "Reading and conditioning")
    meter(template_search, "full_size_map", "The map at full size")
    meter(sweep.Sweep, "best_values", "Sweep")
    meter(fitting.PoseFitter, "polish", "Climb and polish")
    meter(Screening, "screen", "Artefacts and residuals")
    case, start = lamella("detailed", "4v7r", SEEDS[0]), time.process_time()
    ttm.match(ttm.read_volume("detailed.mrc"), case.template, case.settings)
    total = time.process_time() - start
    del spent[None]
    header("Stage", "Processor seconds")
    for label, seconds in [*spent.most_common(), ("The rest", total - spent.total())]:
        row(label, f"{seconds:.1f}")


def write_tiled(name, values, shape, voxel_size):
    large = np.pad(
        values, [(0, n - m) for n, m in zip(shape, values.shape, strict=True)], "wrap"
    )
    ttm.write_volume(name, ttm.Volume(large, voxel_size))
    return large


def write_volumes():
    """Returns the unit."""
    values = np.asarray(ttm.read_volume(lamella_path("detailed", SEEDS[0], "--voxel 5")).data)
    for axis, length in enumerate(values.shape):
        values = signal.resample(values, round(length * 5 / 7.6), axis=axis)
    write_tiled("fine.mrc", values, (512, 1024, 1024), 7.6)
    for scene in ("faint", "detailed"):
        values = np.asarray(ttm.read_volume(lamella_path(scene, SEEDS[0])).data)
        large = write_tiled(f"{scene}.mrc", values, SHAPE, 10.0)
    os.sync()  # or writing them out would take a core from what is timed
    times = []
    for _ in range(5):
        start = time.perf_counter()
        fft.rfftn(large, workers=usable_cores())
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    unit = write_volumes()
    print(f"One unit is {unit:.2f} s on {usable_cores()} cores.")

    def report(label, measured, f1=""):
        row(label, f"{measured[0]:.1f}", f"{measured[0] / unit:.1f}", measured[1], f1)
        return measured[0]

    header("Job", "Seconds", "Units", "Peak GB", "F1")
    small, cache = lamella_path("detailed", SEEDS[0]), str(Path("cache").resolve())
    cold, warm = (match(small, "detailed", "4v7r", NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    match(small, "detailed", "4v7r", "--frobenius", "map.mrc")  # fills the usual cache
    times = {}
    for scene, name, flags in (
        ("detailed", "4v7r", ()),
        ("detailed", "4v7r", ("--frobenius", "map.mrc")),
        ("detailed", "4v7r", ("--threads", "1")),
        ("detailed", "3j9i", ()),
        ("faint", "4v4r", ()),
    ):
        label = " ".join([f"{scene}, {name}", *flags[:1]])
        measured = match(f"{scene}.mrc", scene, name, *flags)
        times[label] = report(label, measured, tiled_f1(scene, name))
    report("1024×1024×512 at 7.6 Å, 4v7r", match("fine.mrc", "detailed", "4v7r"))
    coarse, fine = (
        report(f"Untiled at {size} Å, 3j9i", match(path, "detailed", "3j9i"))
        for size, path in ((10, small), (5, lamella_path("detailed", SEEDS[0], "--voxel 5")))
    )
    case = lamella("faint", RIBOSOMES["faint"], SEEDS[0])
    alone = match(lamella_path("faint", SEEDS[0]), "faint", "4v4r", "--threads", 1)
    ours = report("Untiled faint, 4v4r --threads", alone)
    threads = times["detailed, 4v7r --threads"] / times["detailed, 4v7r"]
    print(f"\nTwo threads are {threads:.2f} times as fast as one.")
    print(f"5 Å takes {fine / coarse:.2f} times as long as 10 Å.")
    print(f"Compiling takes {cold - warm:.1f} s.")
    if theirs := pytme("faint-4v4r", case.tomogram, case.template, case.settings, 12):
        print(f"pyTME: {theirs[1]:.0f} s, {theirs[1] / ours:.0f} times ours.")
    stages()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
