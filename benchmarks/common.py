"""What the benchmarks share: the reference data, simulated lamellae, and Markdown tables."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from platformdirs import user_cache_path
from scipy.spatial.transform import Rotation

import napari_ttm as ttm

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = SHARED / "data"
CACHE = user_cache_path("napari-ttm-benchmarks", ensure_exists=True)
CROWDED = DATA / "crowded" / "tomogram.mrc"
CROWDED_SETTINGS = ttm.Settings(tilt_range=(-60, 60), defocus=3.0)
LAMELLA_SETTINGS = ttm.Settings(tilt_range=(-45, 63), defocus=3.5)
SEEDS = (101, 102, 103)  # development used 1 to 6
SCENES = {
    "faint": "--detail --ice 8000 --misalignment 3 --ribosome 4v4r --defocus 2.9",
    "detailed": "--detail --ice 4000 --misalignment 4",
    "thin": "",
    "thick": "--ice 4000 --misalignment 8",
}
RIBOSOMES = dict.fromkeys(SCENES, "4v7r") | {"faint": "4v4r"}
EVERY_PICK = ttm.Settings(threshold="none")
SYMMETRIES = {"3j9i": "D7", "6pxm": "O", "2uv8": "D3", "1bxn": "C4", "2cg9": "C2"}
EMD_3883 = DATA / "maps" / "emd_3883_80S_resized.mrc"

if not DATA.is_dir():
    raise SystemExit(f"The benchmarks need the reference data in {DATA}.")


class Case(NamedTuple):
    tomogram: ttm.Volume
    template: ttm.Volume
    truth: ttm.Picks
    settings: ttm.Settings

    def match(self, membranes=None, **changes):
        settings = replace(self.settings, **changes)
        return ttm.match(
            self.tomogram, self.template, settings, frobenius=False, membranes=membranes
        )


def template_path(name):
    return DATA / "templates" / f"{name}.mrc"


def template(name):
    return ttm.read_volume(template_path(name))


def structure_path(name, scene="thin"):
    folder = "detailed" if "--detail" in SCENES[scene] else "structures"
    return EMD_3883 if name == "EMD-3883" else DATA / folder / f"{name}.mrc.gz"


def group(name):
    """The template's own rotations."""
    settings = ttm.Settings(symmetry=SYMMETRIES.get(name, "C1"))
    return ttm.load_template(template(name), 10, settings).symmetry_rotations


def read_truth(path, kind=None):
    rows = pd.read_csv(path)
    if kind:
        rows = rows[rows["kind" if "kind" in rows else "template"] == kind]
    oriented = "qx" in rows
    turns = (
        rows[["qx", "qy", "qz", "qw"]].to_numpy(copy=True)
        if oriented
        else [[0, 0, 0, 1]] * len(rows)
    )
    positions = rows[["x", "y", "z"]].to_numpy()
    return ttm.Picks(
        positions, Rotation.from_quat(turns), np.ones(len(rows)), oriented=oriented
    )


def crowded(name):
    truth = read_truth(DATA / "crowded" / "truth.csv", name)
    return Case(ttm.read_volume(CROWDED), template(name), truth, CROWDED_SETTINGS)


def experimental(name):
    particle, settings = {
        "ribosomes_70S": (
            template_path("4v4r"),
            ttm.Settings(tilt_range=(-50, 65), defocus=2.9),
        ),
        "ribosomes_80S": (EMD_3883, ttm.Settings()),
        "apoferritin": (
            template_path("6pxm"),
            ttm.Settings(tilt_range=(-40, 40), symmetry="O"),
        ),
    }[name]
    path = DATA / "real" / f"{name}.mrc"
    return Case(
        ttm.read_volume(path),
        ttm.read_volume(particle),
        read_truth(path.with_suffix(".csv")),
        settings,
    )


def lamella_path(scene, seed, options=""):
    """The tomogram, made on first use; its truth and membranes lie beside it."""
    words = f"--seed {seed} {SCENES[scene]} {options}".split()
    path = CACHE / f"{scene}-{seed}{''.join(options.split()).replace('.', '_')}.mrc"
    if not path.with_suffix(".csv").exists():
        subprocess.run(
            [sys.executable, SHARED / "lamella.py", path.with_suffix(""), *words], check=True
        )
    return path


def lamella(scene, name, seed, options=""):
    path = lamella_path(scene, seed, options)
    truth = read_truth(
        path.with_suffix(".csv"), RIBOSOMES[scene] if name == "EMD-3883" else name
    )
    truth = replace(truth, oriented=name != "EMD-3883")  # which has another frame
    settings = replace(LAMELLA_SETTINGS, defocus=2.9) if scene == "faint" else LAMELLA_SETTINGS
    template = ttm.read_volume(structure_path(name, scene))
    return Case(ttm.read_volume(path), template, truth, settings)


def segmentation(scene, seed):
    return ttm.read_volume(lamella_path(scene, seed).with_suffix(".membranes.mrc"))


def f1_scores(result, truth):
    """The best F1, and that at the suggested threshold."""
    suggested = ttm.evaluate(ttm.select(result), truth).f1
    best = ttm.evaluate(ttm.select(result, EVERY_PICK), truth).best_f1
    return np.array([best, suggested[-1] if len(suggested) else 0.0])


def header(*titles):
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells):
    print("| " + " | ".join(map(_text, cells)) + " |", flush=True)


def _text(cell):
    if isinstance(cell, np.ndarray):
        return "{:.2f} ({:.2f})".format(*cell)
    return (
        f"{cell:.2f}" if isinstance(cell, float) else "not run" if cell is None else str(cell)
    )
