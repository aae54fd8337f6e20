"""Accuracy near the noise: python benchmarks/faint.py [SECTION...].

The sections are the functions in `SECTIONS`. Cells are best F1 (F1 at the suggested
threshold); those of lamellae are means over `common.SEEDS`.
"""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from common import (
    DATA,
    EVERY_PICK,
    LAMELLA_SETTINGS,
    RIBOSOMES,
    SCENES,
    SEEDS,
    experimental,
    f1_scores,
    header,
    lamella,
    row,
)
from exhaustive import pytme
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from scipy.spatial import KDTree

import napari_ttm as ttm
from napari_ttm import simulate

KINDS = ("2uv8", "4cr2", "3j9i", "1qvr", "6rd4_membrane", "4pe5_membrane")
PLOT = Path(__file__).parents[1] / "docs" / "images" / "error_rate.png"
NO_OPTICS = {"tilt_range": None, "defocus": None}


@cache
def matched(scene, name, seed):
    case = lamella(scene, name, seed)
    return case, case.match()


def exhaustive_f1(label, case, degrees=15, **changes):
    found = pytme(
        label, case.tomogram, case.template, replace(case.settings, **changes), degrees
    )
    return found and ttm.evaluate(found[0], case.truth).best_f1


def real():
    header(
        "Experimental",
        "F1",
        "Picks",
        "Right poses: 20°, and kept within 10°",
        "Mirrored",
        "pyTME",
    )
    for name, degrees, changes in (
        ("ribosomes_70S", 12, {}),
        ("ribosomes_70S", 12, NO_OPTICS),
        ("apoferritin", 30, {}),
        ("apoferritin", 30, {"tilt_range": None, "symmetry": "C1"}),
        ("ribosomes_80S", 12, {}),
    ):
        case = experimental(name)
        result = case.match(**changes)
        every, kept = (
            ttm.evaluate(ttm.select(result, s), case.truth) for s in (EVERY_PICK, None)
        )
        poses = f"{np.sum(every.rotation_errors < 20)}, {np.sum(kept.rotation_errors < 10)}"
        hand = case.match(mirror=True, **changes).hand.verdict if case.truth.oriented else ""
        optics = {
            "contrast": result.contrast,
            "tilt_range": case.settings.tilt_range or (-60, 60),
        }
        label = name + (", nothing given" if changes else "")
        theirs = exhaustive_f1(name, case, degrees, **optics)
        row(label, f1_scores(result, case.truth), len(kept.scores), poses, hand, theirs)


def kinds():
    header(
        "Lamella", "F1", "Found, of those whose true pose passes", "Reported",
        "Too faint: reported, true", "pyTME, first seed",
    )  # fmt: skip
    for scene in SCENES:
        for name in (RIBOSOMES[scene], *KINDS, *["EMD-3883"] * (scene != "faint")):
            runs = [matched(scene, name, seed) for seed in SEEDS]
            scores = np.mean([f1_scores(result, case.truth) for case, result in runs], axis=0)
            found, due, reported, *faint = np.sum([completeness(*run) for run in runs], axis=0)
            counts = ["", "", ""]
            if due:
                counts = [
                    f"{found:.0f} of {due:.0f}", f"{reported / due:.0%}",
                    "{:.0f}, {:.0f}".format(*faint),
                ]  # fmt: skip
            theirs = exhaustive_f1("faint-4v4r", runs[0][0], 12) if name == "4v4r" else ""
            row(f"{scene}, {name}", scores, *counts, theirs)
    error_rates()


def completeness(case, result):
    """Counts of particles, by whether their refined true pose passes the threshold.

    Those found, those that pass, and as many as the reported completeness would find;
    then, where any are reported as too faint, those and the ones that do not pass.
    """
    if not (result.detected and case.truth.oriented and result.completeness):
        return np.zeros(5)
    refined = ttm.refine(case.tomogram, case.template, case.truth, case.settings)
    due = case.truth[refined.scores >= result.suggested_threshold]
    kept = result.candidates[result.candidates.scores >= result.suggested_threshold]
    found = np.sum(KDTree(kept.positions).query(due.positions)[0] <= 5)
    faint = (0, 0) if result.too_faint is None else (result.too_faint, len(refined) - len(due))
    return np.array([found, len(due), result.completeness * len(due), *faint])


def error_rates():
    rates = np.arange(0.01, 0.305, 0.01).round(2)
    counts = np.zeros((len(SCENES), len(rates), 2))
    for totals, scene in zip(counts, SCENES, strict=True):
        for case, result in (
            matched(scene, k, seed) for k in (RIBOSOMES[scene], *KINDS) for seed in SEEDS
        ):
            for total, rate in zip(totals, rates, strict=True):
                judged = ttm.evaluate(
                    ttm.select(result, ttm.Settings(fdr=float(rate))), case.truth
                )
                total += len(judged.matches), np.sum(judged.matches < 0)
    header("--fdr, every kind and lamella", "Picks", "False share")
    for rate in (0.01, 0.05, 0.1, 0.2):
        picks, false = counts.sum(axis=0)[rates == rate][0]
        row(rate, int(picks), f"{false / picks:.3f}")
    plot(rates, counts[..., 1] / counts[..., 0])


def plot(rates, shares):
    picture, font = Image.new("RGB", (960, 960), "white"), ImageFont.load_default(26)
    draw = ImageDraw.Draw(picture)

    def at(estimated, true):
        return 120 + 2000 * estimated, 860 - 2000 * true

    for tick in np.arange(0, 0.41, 0.1):
        draw.line([at(tick, 0), at(tick, 0.4)], "gainsboro", 2)
        draw.line([at(0, tick), at(0.4, tick)], "gainsboro", 2)
        draw.text(at(tick, -0.008), f"{tick:.1f}", "black", font, "mt")
        draw.text(at(-0.008, tick), f"{tick:.1f}", "black", font, "rm")
    draw.line([at(0, 0), at(0.4, 0.4)], "grey", 3)
    draw.text(at(0.2, -0.028), "estimated false share (--fdr)", "black", font, "mt")
    draw.text(at(0, 0.408), "true false share", "black", font, "lb")
    colours = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
    for line, (name, colour, true) in enumerate(zip(SCENES, colours, shares, strict=True)):
        draw.line([at(*point) for point in zip(rates, true, strict=True)], colour, 6)
        draw.text(at(0.02, 0.37 - 0.02 * line), f"{name} lamellae", colour, font)
    picture.resize((480, 480), Image.Resampling.LANCZOS).save(PLOT)


def negatives():
    header("Nothing to find", "Picks, or the verdict, for each seed")
    groel = ttm.load_template(DATA / "models" / "1mnf.pdb.gz", 10)
    cases = [lamella("thin", "4v7r", seed)._replace(template=groel) for seed in SEEDS]
    row("GroEL in thin", [len(ttm.select(case.match())) for case in cases])
    for name in ("4v7r", "3j9i"):
        empty = np.zeros((96, 256, 256), np.float32)
        noises = (
            simulate.image(empty, LAMELLA_SETTINGS, 1, np.random.default_rng(s)) for s in SEEDS
        )
        cases = (
            lamella("thin", name, SEEDS[0])._replace(tomogram=ttm.Volume(n, 10.0))
            for n in noises
        )
        row(f"{name} in noise", [len(ttm.select(case.match())) for case in cases])
    hands = [lamella("thick", "4v7r", seed).match(mirror=True).hand.verdict for seed in SEEDS]
    row("Thick, 4v7r mirrored", ", ".join(hands))


def variations():
    """One thick lamella each."""
    header("Thick, ribosomes", "With the true optics", "With none")
    for options, name, optics in (
        ("", "4v7r", {}),
        ("--ribosome 4v4r", "4v4r", {}),
        ("--reconstruction sirt", "4v7r", {}),
        ("--ctf none --defocus 5", "4v7r", {"defocus": 5, "phase_flipped": False}),
        ("--phase-plate 90 --defocus 0.5", "4v7r", {"defocus": 0.5, "phase_shift": 90}),
        ("--tilts -36 36 --pretilt 0", "4v7r", {"tilt_range": (-36, 36)}),
    ):
        compare_optics(options or "as above", lamella("thick", name, SEEDS[0], options), optics)
    case = lamella("thick", "4v7r", SEEDS[0])
    values = np.asarray(case.tomogram.data)
    smooth = ndimage.gaussian_filter(values, 1.2)
    for label, changed in (
        ("blurred, σ 12 Å", smooth),
        ("median-filtered", ndimage.median_filter(values, 3)),
        (
            "coarse detail raised, as by deconvolution",
            values + 6 * ndimage.gaussian_filter(values, 2),
        ),
    ):
        compare_optics(label, case._replace(tomogram=ttm.Volume(changed, 10.0)), {})
    header("Thin, 3j9i", "C1", "D7")
    scores = [
        [
            f1_scores(matched("thin", "3j9i", s)[1], (c := lamella("thin", "3j9i", s)).truth),
            f1_scores(c.match(symmetry="D7"), c.truth),
        ]
        for s in SEEDS
    ]
    row("", *np.mean(scores, axis=0))


def compare_optics(label, case, optics):
    row(label, *(f1_scores(case.match(**given), case.truth) for given in (optics, NO_OPTICS)))


def fine_voxels():
    """The detailed lamellae at 5 Å. Their hits lie within the same 50 Å."""
    header("Detailed, 3j9i", "F1")
    for size, options in ((10, ""), (5, "--voxel 5")):
        scores = []
        for case in (lamella("detailed", "3j9i", seed, options) for seed in SEEDS):
            result = case.match()
            found, truth = (
                replace(picks, positions=picks.positions * size / 10, voxel_size=10.0)
                for picks in (result.candidates, case.truth)
            )
            scores.append(f1_scores(replace(result, candidates=found), truth))
        row(f"{size} Å a voxel", np.mean(scores, axis=0))


SECTIONS = {
    section.__name__: section for section in (real, kinds, negatives, variations, fine_voxels)
}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
