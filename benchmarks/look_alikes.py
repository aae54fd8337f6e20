"""Accuracy among look-alikes: python benchmarks/look_alikes.py [SECTION...].

The sections are the functions in `SECTIONS`. Everything that is not the kind sought is false,
except a particle that contains it whole, which counts neither way. Where a match gives no
error rate, `--fdr` keeps the suggested picks, and those are counted.
"""

import re
import subprocess
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import (
    DATA,
    EVERY_PICK,
    RIBOSOMES,
    SCENES,
    SEEDS,
    SHARED,
    header,
    lamella,
    lamella_path,
    row,
    template,
)
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import napari_ttm as ttm

RATE = ttm.Settings(fdr=0.1)
CONTAINED_IN = {"3j9i": ("4cr2", "6utj", "class 5", "class 6")}
CONTAINER_REACH = 12  # voxels, from a container's centre to that of the part
POLNET_KINDS = ("4v4r", "3j9i", "3cf3", "1bxn", "1qvr", "2cg9", "4cr2", "2uv8")
DEEPFINDER_KINDS = {1: "4v4r", 4: "3j9i", 7: "1mnf", 9: "2uv8"}
LAMELLA_KINDS = ("2uv8", "4cr2", "3j9i", "1qvr", "6rd4_membrane", "4pe5_membrane")
DATA_SET = "--shape 96 192 192 --ice 6000 --misalignment 3.5 --copies 4cr2={}"


class Outcome(NamedTuple):
    """Of one match. `false` and `picks` are counted at `RATE`."""

    best: float
    suggested: float
    false: int
    picks: int
    detected: bool
    has_rate: bool


def outcome(tomogram, particle, settings, rows, kind):
    """`rows` has the kind, x, y and z of everything in the tomogram."""
    result = ttm.match(tomogram, particle, settings, frobenius=False)
    own, containers = (
        rows[rows.kind.isin(kinds)][["x", "y", "z"]].to_numpy()
        for kinds in ([kind], CONTAINED_IN.get(kind, ()))
    )
    truth = ttm.Picks(own, Rotation.identity(len(own)), np.ones(len(own)), oriented=False)

    def judged(picks):
        inside = KDTree(containers).query(picks.positions)[0] < CONTAINER_REACH
        return ttm.evaluate(picks[~inside | (ttm.evaluate(picks, truth).matches >= 0)], truth)

    # Setting a true particle aside must not lower the best F1 too, and so hide the loss.
    reasons = result.candidates.set_aside
    restored = replace(
        result.candidates, set_aside=np.where(reasons == "look-alike", "", reasons)
    )
    lists = (
        ttm.select(own, EVERY_PICK) for own in (result, replace(result, candidates=restored))
    )
    suggested, at_rate = judged(ttm.select(result)), judged(ttm.select(result, RATE))
    return Outcome(
        max(judged(picks).best_f1 for picks in lists),
        suggested.f1[-1] if len(suggested.f1) else 0.0,
        int(np.sum(at_rate.matches < 0)),
        len(at_rate.matches),
        result.detected,
        not np.isnan(result.candidates.fdr).all(),
    )


def table(title, outcomes):
    """A row for each label's outcomes, and one for them all."""
    header(
        title, "Best F1", "Suggested", "Less", "False at --fdr 0.1", "Detected", "With a rate"
    )
    everything = []
    for label, some in outcomes:
        summarise(label, some)
        everything += some
    summarise("All", everything)


def summarise(label, outcomes):
    best, suggested = np.mean(outcomes, axis=0)[:2]
    false, picks, detected, rates = np.sum(outcomes, axis=0)[2:].astype(int)
    share = f"{false} of {picks}" + (f", {false / picks:.2f}" if picks else "")
    row(
        label, best, suggested, best - suggested, share, f"{detected} of {len(outcomes)}", rates
    )


def polnet():
    tomogram = ttm.read_volume(DATA / "polnet" / "tomogram.mrc")
    rows = pd.read_csv(DATA / "polnet" / "truth.csv")
    settings = ttm.Settings(tilt_range=(-60, 60), defocus=3.5, phase_flipped=False)
    table(
        "polnet",
        ((k, [outcome(tomogram, template(k), settings, rows, k)]) for k in POLNET_KINDS),
    )


def deepfinder():
    rows = pd.read_csv(DATA / "deepfinder" / "truth.csv")
    rows["kind"] = [DEEPFINDER_KINDS.get(number, f"class {number}") for number in rows["class"]]

    def run(kind, number):
        groel = kind == "1mnf" and ttm.load_template(DATA / "models" / "1mnf.pdb.gz", 10)
        tomogram = ttm.read_volume(DATA / "deepfinder" / f"tomo{number}.mrc", 13.7)
        own, settings = rows[rows.tomogram == number], ttm.Settings(tilt_range=(-60, 60))
        return outcome(tomogram, groel or template(kind), settings, own, kind)

    table(
        "DeepFinder", ((k, [run(k, n) for n in (1, 2, 3)]) for k in DEEPFINDER_KINDS.values())
    )


def lamella_rows(scene, seed, options=""):
    return pd.read_csv(lamella_path(scene, seed, options).with_suffix(".csv"))


def in_lamella(scene, kind, seed, options=""):
    case, rows = lamella(scene, kind, seed, options), lamella_rows(scene, seed, options)
    return outcome(case.tomogram, case.template, case.settings, rows, kind)


def lamellae():
    table(
        "Lamellae",
        (
            (f"{scene}, {kind}", [in_lamella(scene, kind, seed) for seed in SEEDS])
            for scene in SCENES
            for kind in (RIBOSOMES[scene], *LAMELLA_KINDS)
        ),
    )


def side_by_side():
    def run(seed):
        thin, thick = (lamella(scene, "4v7r", seed) for scene in ("thin", "thick"))
        halves = [np.asarray(case.tomogram.data, dtype=np.float32) for case in (thin, thick)]
        values = np.concatenate([(half - half.mean()) / half.std() for half in halves], axis=2)
        left, right = (lamella_rows(scene, seed) for scene in ("thin", "thick"))
        rows = pd.concat([left, right.assign(x=right.x + halves[0].shape[2])])
        return outcome(ttm.Volume(values, 10.0), thin.template, thin.settings, rows, "4v7r")

    table("Thin and thick side by side", [("4v7r", [run(seed) for seed in SEEDS])])


def data_set():
    """Twelve small tomograms, each matched alone."""
    seeds = range(SEEDS[0], SEEDS[0] + 12)
    runs = [in_lamella("detailed", "3j9i", seed, DATA_SET.format(seed % 4)) for seed in seeds]
    table("Data set", [("3j9i", runs)])


def faults():
    """These scripts call the `napari-ttm` that is on the PATH."""
    header("Fault", "Command", "Found", "False")
    for name in ("understated_tilt_range", "strong_gold", "low_passed_tomogram"):
        script = SHARED / "faults" / f"{name}.py"
        text = subprocess.check_output([sys.executable, script], text=True)
        runs = re.findall(
            r"napari-ttm (.*?) +\[exit.*?=> (\d+) picks, (\d+) of (\d+)", text, re.S
        )
        for command, picks, found, total in runs:
            if "--threshold none" not in command:
                row(name, command, f"{found} of {total}", int(picks) - int(found))


SECTIONS = {
    section.__name__: section
    for section in (polnet, deepfinder, lamellae, side_by_side, data_set, faults)
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
