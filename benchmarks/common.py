"""What the benchmarks share: the reference data, and Markdown tables."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

import napari_ttm as ttm

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CROWDED = DATA / "crowded" / "tomogram.mrc"
CROWDED_SETTINGS = ttm.Settings(tilt_range=(-60, 60), defocus=3.0)
CROWDED_FLAGS = ["--tilt-range", "-60", "60", "--defocus", "3"]
EVERY_PICK = ttm.Settings(threshold="none")
SYMMETRIES = {"3j9i": "D7", "6pxm": "O", "2uv8": "D3", "1bxn": "C4", "2cg9": "C2"}

if not DATA.is_dir():
    raise SystemExit(f"The benchmarks need the reference data in {DATA}.")


def template_path(name):
    return DATA / "templates" / f"{name}.mrc"


def template(name):
    return ttm.read_volume(template_path(name))


def group(name):
    """The template's own rotations."""
    settings = ttm.Settings(symmetry=SYMMETRIES.get(name, "C1"))
    return ttm.load_template(template(name), 10, settings).symmetry_rotations


def crowded_truth(name):
    rows = pd.read_csv(DATA / "crowded" / "truth.csv")
    rows = rows[rows["template"] == name]
    rotations = Rotation.from_quat(rows[["qx", "qy", "qz", "qw"]].to_numpy(copy=True))
    return ttm.Picks(rows[["x", "y", "z"]].to_numpy(), rotations, np.ones(len(rows)))


def suggested_f1(result, truth):
    judged = ttm.evaluate(ttm.select(result), truth)
    return judged.f1[-1] if len(judged.f1) else 0.0


def header(*titles):
    print()
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells):
    texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(texts) + " |", flush=True)
