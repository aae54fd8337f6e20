"""Time and memory to pool a matched folder: python benchmarks/pooling_scale.py [TOMOGRAMS].

Each session has 2,000 candidates, of which 200 are particles, and as many decoys. The command
reads, decides and rewrites them, and writes the CSV files, merged.star and the report. It runs
at a quarter of the size and at the whole, so a ratio near 4 is linear.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.batch import records
from napari_ttm.io.session import load_session, save_session
from napari_ttm.simulate import lumpy_particle, small_scene

CANDIDATES, PARTICLES = 2000, 200


def one_match(folder):
    """A real session and its record, with a template of a ribosome's size."""
    ttm.write_volume(folder / "tomogram.mrc", small_scene().tomogram)
    ttm.write_volume(folder / "lump.mrc", small_scene().template)
    ttm.match_batch(
        folder / "tomogram.mrc", folder / "lump.mrc", folder, small_scene().settings
    )
    session = load_session(folder / "tomogram.ttms")
    template = ttm.load_template(ttm.Volume(lumpy_particle(3, 15), 10.0), 10.0)
    return replace(session, template=template), records.read_record(folder, "tomogram")


def invented(session, name, rng):
    """Its candidates lie far apart, so their positions are beyond the small tomogram."""
    chance = np.sqrt(25 + 2 * rng.exponential(2.2, (2, CANDIDATES)))
    chance[0, :PARTICLES] = rng.normal(10, 1, PARTICLES)
    z, evidence = -np.sort(-chance), session.result.evidence
    is_decoy, weak = np.repeat([0, 1], CANDIDATES), np.full(2 * CANDIDATES, 4.5)
    evidence = replace(
        evidence,
        places=np.column_stack(
            [z.ravel(), weak, is_decoy, weak, rng.normal(1, 0.05, len(weak))]
        ),
        place_of=np.arange(CANDIDATES, dtype=np.int32),
        patterns=rng.normal(size=(PARTICLES, 512)).astype(np.float16),
    )
    candidates = replace(
        session.result.candidates,
        positions=rng.uniform(0, [1000, 1000, 300], (CANDIDATES, 3)),
        rotations=Rotation.random(CANDIDATES, rng=rng),
        scores=np.tanh(z[0] * evidence.deviation),
        tomogram_name=name,
    )
    return replace(
        session, result=replace(session.result, candidates=candidates, evidence=evidence)
    )


def fill(folder, count, session, record):
    rng = np.random.default_rng(0)
    for name in (f"TS_{number}" for number in range(count)):
        save_session(folder / f"{name}.ttms", invented(session, name, rng))
        records.write_record(
            folder, name, replace(record, name=name, sessions=[f"{name}.ttms"])
        )


def pool(folder):
    """Seconds, processor seconds and peak GB."""
    command, start = (
        [sys.executable, "-m", "napari_ttm", "batch", "--pool", "-o", folder],
        time.time(),
    )
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("Pooling failed.")
    return time.time() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


if __name__ == "__main__":
    most = int(sys.argv[1]) if sys.argv[1:] else 2000
    print("| Tomograms | Seconds | Processor seconds | Peak GB |\n|---|---|---|---|")
    for count in (most // 4, most):
        with tempfile.TemporaryDirectory() as name:
            session, record = one_match(scratch := Path(name))
            (scratch / "tomogram.ttms").unlink()
            fill(scratch, count, session, record)
            print("| {} | {:.0f} | {:.0f} | {:.2f} |".format(count, *pool(scratch)), flush=True)
