"""Time and memory of whole processes: python benchmarks/speed.py [PYTME].

The unit is one scipy.fft.rfftn of the large float32 volume on the same cores. PYTME is
the path of pyTME's command. Run it on an idle Linux machine.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from common import (
    CROWDED,
    CROWDED_FLAGS,
    CROWDED_SETTINGS,
    crowded_truth,
    header,
    row,
    template,
    template_path,
)
from exhaustive import run_pytme
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.matching import conditioning, field, full, job, reader, walk
from napari_ttm.matching.resources import usable_cores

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


def match(tomogram, particle, *flags, **options):
    return process(
        "-m",
        "napari_ttm",
        "match",
        tomogram,
        particle,
        "-o",
        "picks.csv",
        *CROWDED_FLAGS,
        *flags,
        **options,
    )


def tiled_truth():
    """The copies whose centres are in the large volume."""
    corners = np.indices((4, 4, 3)).reshape(3, -1).T * (256, 256, 96)
    places = (corners[:, None] + crowded_truth("4v4r").positions).reshape(-1, 3)
    places = places[np.all(places < SHAPE[::-1], axis=1)]
    return ttm.Picks(
        places, Rotation.identity(len(places)), np.ones(len(places)), oriented=False
    )


def stages():
    """Thread seconds in each stage of one match of the large volume, with its map."""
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

    transforms = "Conditioning transforms"
    meter(reader.Reader, "read", "Reading and background", inside=transforms)
    meter(conditioning.Conditioning, "spectrum", transforms)
    meter(conditioning.Conditioning, "coefficients", transforms)
    meter(field.FieldKernels, "correlate", "Tensor field")
    meter(job, "full_size_map", "Map to full size")
    meter(full.FullMethod, "candidates", "Ranking candidates")
    meter(walk.Walker, "walk", "Pose search, polish, artefact test")
    meter(walk.Walker, "try_mirror", "Mirrored template")
    start = time.process_time()
    ttm.match(ttm.read_volume("large.mrc"), template("4v4r"), CROWDED_SETTINGS)
    total = time.process_time() - start
    del spent[None]
    header("Stage", "Share of processor time")
    for label, seconds in [*spent.most_common(), ("The rest", total - spent.total())]:
        row(label, f"{seconds / total:.0%}")


def main():
    large = np.tile(np.float32(ttm.read_volume(CROWDED).data), (3, 4, 4))[
        : SHAPE[0], : SHAPE[1], : SHAPE[2]
    ].copy()
    ttm.write_volume("large.mrc", ttm.Volume(large, 10.0))
    ttm.write_volume("tenth.mrc", ttm.Volume(large[:, :293, :304], 10.0))
    ttm.write_volume(
        "box96.mrc", ttm.Volume(ndimage.zoom(template("4v4r").data, 96 / 39), 10.0)
    )
    times = []
    for _ in range(5):
        start = time.perf_counter()
        fft.rfftn(large, workers=usable_cores())
        times.append(time.perf_counter() - start)
    unit = min(times)
    del large
    print(f"One unit is {unit:.2f} s on {usable_cores()} cores.")

    def report(label, measured):
        row(label, f"{measured[0]:.1f}", f"{measured[0] / unit:.1f}", measured[1])
        return measured[0]

    ribosome = template_path("4v4r")
    header("Job", "Seconds", "Units", "Peak GB")
    report(
        "Crowded, 1qvr, cold",
        match(CROWDED, template_path("1qvr"), NUMBA_CACHE_DIR=str(Path("cache").resolve())),
    )
    match(CROWDED, ribosome, "--frobenius", "map.mrc")  # fills the usual cache
    ours = report("Crowded, 1qvr", match(CROWDED, template_path("1qvr"), repeats=3))
    our_f1 = ttm.evaluate(ttm.read_picks("picks.csv"), crowded_truth("1qvr")).best_f1
    two = report("Large, 4v4r", match("large.mrc", ribosome, repeats=3))
    large_f1 = ttm.evaluate(ttm.read_picks("picks.csv"), tiled_truth()).best_f1
    report(
        "Large, 4v4r, writing the map", match("large.mrc", ribosome, "--frobenius", "map.mrc")
    )
    one = report(
        "Large, 4v4r, one thread", match("large.mrc", ribosome, "--threads", 1, repeats=3)
    )
    report("A tenth of it", match("tenth.mrc", ribosome))
    report("Large, a template that fills a 96³ box", match("large.mrc", "box96.mrc"))
    print(
        f"\nLarge: best F1 {large_f1:.3f} of {len(tiled_truth())}; two threads are "
        f"{one / two:.2f} times as fast as one."
    )
    for label, words in (
        ("--help", ["-m", "napari_ttm", "--help"]),
        ("import", ["-c", "import napari_ttm"]),
    ):
        print(f"{label}: {process(*words, repeats=3)[0]:.2f} s")
    box = ttm.Volume(ndimage.zoom(template("4v4r").data, 64 / 39), 10.0)
    for _ in range(2):
        start = time.perf_counter()
        ttm.load_template(box, 10).cartesian_components()
    print(f"Tensorial template of a 64³ box: {time.perf_counter() - start:.2f} s")
    stages()
    if sys.argv[1:]:
        theirs = run_pytme(
            sys.argv[1], ttm.read_volume(CROWDED), template("1qvr"), CROWDED_SETTINGS, "pytme"
        )
        their_f1 = ttm.evaluate(
            ttm.read_picks("pytme.star", units="voxels"), crowded_truth("1qvr")
        ).best_f1
        print(
            f"\npyTME: {theirs:.0f} s, best F1 {their_f1:.2f}; ours: {theirs / ours:.0f} "
            f"times faster, best F1 {our_f1:.2f}."
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
