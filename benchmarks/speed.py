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
from common import LAMELLA_SETTINGS, SEEDS, header, lamella, lamella_path, row, structure_path
from exhaustive import pytme
from scipy import fft
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.matching import full, template_search
from napari_ttm.matching.decision.screening import Screening
from napari_ttm.matching.field.tensor_field import FieldKernels
from napari_ttm.matching.pose import fitting, sweep
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.tomogram.conditioning import Conditioning
from napari_ttm.matching.tomogram.reader import Reader

OPTICS = ["--tilt-range", "-45", "63", "--defocus", "3.5"]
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


def match(tomogram, name, *flags, **options):
    words = ["match", tomogram, structure_path(name), "-o", "picks.csv", *OPTICS, *flags]
    return process("-m", "napari_ttm", *words, **options)


def tiled_f1(thickness, name):
    """The F1 of picks.csv, against the copies whose centres are in the large volume."""
    corners = np.indices((4, 4, 2)).reshape(3, -1).T * (288, 288, 128)
    places = (corners[:, None] + lamella(thickness, name, SEEDS[0]).truth.positions).reshape(
        -1, 3
    )
    places = places[np.all(places < SHAPE[::-1], axis=1)]
    truth = ttm.Picks(
        places, Rotation.identity(len(places)), np.ones(len(places)), oriented=False
    )
    return float(ttm.evaluate(ttm.read_picks("picks.csv"), truth).f1[-1])


def stages():
    """Thread seconds in each stage of one match of the large thin volume, with its map."""
    spent, work = Counter(), Counter()

    def meter(owner, name, label, inside=None, flops=None):
        original = getattr(owner, name)

        def timed(*arguments, **keywords):
            start = time.thread_time()
            value = original(*arguments, **keywords)
            spent[label] += time.thread_time() - start
            spent[inside] -= time.thread_time() - start
            work[label] += flops(*arguments) if flops else 0
            return value

        setattr(owner, name, timed)

    def transform(shape):
        return 2.5 * np.prod(shape, dtype=float) * np.log2(np.prod(shape))

    def field(kernels, *_):
        return (len(kernels._spectra) + 4) * transform(kernels.grid)

    def expansion(_grid, centres, kernels, *_):
        return 2 * len(centres) * kernels.panels.size

    def rotations(coefficients, turns, *_):
        spins = turns.panels[:, 0].size * turns.waves.size / 4
        return 2 * len(coefficients) * (2 * turns.panels.size + spins)

    def polishing(fitter, _window, starts, steps=fitting.ALL_STEPS):
        # Three linear evaluations, or about four cubic ones.
        return len(starts) * len(fitter.model.points) * (3 * 50 if steps < 3 else 4 * 240)

    meter(Reader, "read", "Reading and background", "Conditioning")
    meter(
        Conditioning,
        "transform",
        "Conditioning",
        flops=lambda _s, _c, shape, _b: transform(shape),
    )
    meter(
        full, "inverse_transform", "Conditioning", flops=lambda _s, shape, _h: transform(shape)
    )
    meter(FieldKernels, "correlate", "Tensor field", flops=field)
    meter(template_search, "full_size_map", "Map to full size")
    meter(sweep, "expand_patches", "Sweeps: expanding patches", flops=expansion)
    meter(sweep, "turn_templates", "Sweeps: rotations", flops=rotations)
    meter(fitting.PoseFitter, "polish", "Polish", flops=polishing)
    meter(Screening, "_test", "Artefact test")
    start = time.process_time()
    ttm.match(
        ttm.read_volume("thin.mrc"), ttm.read_volume(structure_path("4v7r")), LAMELLA_SETTINGS
    )
    total = time.process_time() - start
    del spent[None]
    flop_rate, byte_rate = machine_rates()
    # Each of these reads or writes the volume once, and its result once.
    floors = dict.fromkeys(
        ("Reading and background", "Map to full size"), 8 * np.prod(SHAPE) / byte_rate
    )
    floors |= {label: count / flop_rate for label, count in work.items() if count}
    print(
        f"\nOne core does {flop_rate / 1e9:.0f} GFLOP/s, and copies {byte_rate / 1e9:.0f} GB/s."
    )
    header("Stage", "Processor seconds", "Floor")
    for label, seconds in [*spent.most_common(), ("The rest", total - spent.total())]:
        row(label, f"{seconds:.1f}", f"{floors[label]:.2f}" if label in floors else "")


def machine_rates():
    """Of a large matrix product, and of bytes read and written by a copy."""
    square, source, target = np.ones((2048, 2048), np.float32), *np.ones((2, 2**26), np.float32)
    start = time.process_time()
    square @ square
    middle = time.process_time()
    np.copyto(target, source)
    return 2 * 2048**3 / (middle - start), 2 * source.nbytes / (time.process_time() - middle)


def write_volumes():
    """Returns the unit."""
    for thickness in ("thick", "thin"):
        values = np.asarray(ttm.read_volume(lamella_path(thickness, SEEDS[0])).data)
        large = np.tile(values, (2, 4, 4))[: SHAPE[0], : SHAPE[1], : SHAPE[2]].copy()
        ttm.write_volume(f"{thickness}.mrc", ttm.Volume(large, 10.0))
    ttm.write_volume("quarter.mrc", ttm.Volume(large[:, :464, :480], 10.0))
    times = []
    for _ in range(5):
        start = time.perf_counter()
        fft.rfftn(large, workers=usable_cores())
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    unit, untiled = write_volumes(), lamella_path("thick", SEEDS[0])
    print(f"One unit is {unit:.2f} s on {usable_cores()} cores.")

    def report(label, measured, f1=""):
        row(label, f"{measured[0]:.1f}", f"{measured[0] / unit:.1f}", measured[1], f1)
        return measured[0]

    header("Job", "Seconds", "Units", "Peak GB", "F1")
    cache = {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}
    cold, warm = (
        report(f"Untiled thick, 4v7r, {n}", match(untiled, "4v7r", **cache))
        for n in ("first", "later")
    )
    match(untiled, "4v7r", "--frobenius", "map.mrc")  # fills the usual cache
    two = report("Thin, 4v7r", match("thin.mrc", "4v7r", repeats=2), tiled_f1("thin", "4v7r"))
    report("The same with the map", match("thin.mrc", "4v7r", "--frobenius", "map.mrc"))
    one = report(
        "The same without it, on one thread", match("thin.mrc", "4v7r", "--threads", 1)
    )
    report("A quarter of it", match("quarter.mrc", "4v7r"))
    for thickness, name in (("thick", "4v7r"), ("thin", "4cr2"), ("thin", "3j9i")):
        report(
            f"{thickness.title()}, {name}",
            match(f"{thickness}.mrc", name),
            tiled_f1(thickness, name),
        )
    case = lamella("thick", "4v7r", SEEDS[0])
    ours = report(
        "Untiled thick, 4v7r, one thread", match(untiled, "4v7r", "--threads", 1, repeats=3)
    )
    print(f"\nTwo threads are {one / two:.2f} times as fast as one.")
    print(f"Compiling takes {cold - warm:.1f} s.")
    if theirs := pytme("thick-4v7r", case.tomogram, case.template, case.settings, 12):
        scores = (
            ttm.evaluate(theirs[0], case.truth).best_f1,
            ttm.evaluate(ttm.read_picks("picks.csv"), case.truth).f1[-1],
        )
        print(f"pyTME: {theirs[1]:.0f} s, {theirs[1] / ours:.0f} times ours.")
        print(f"Its best F1, and ours as suggested: {scores}")
    stages()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
