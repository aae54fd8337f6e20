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

import napari_ttm as ttm
from napari_ttm import simulate

THICKNESSES = ("thin", "thick")
KINDS = ("4v7r", "2uv8", "4cr2", "3j9i", "1qvr", "6rd4_membrane", "4pe5_membrane")
PLOT = Path(__file__).parents[1] / "docs" / "images" / "error_rate.png"
NO_OPTICS = {"tilt_range": None, "defocus": None}


@cache
def matched(thickness, name, seed):
    case = lamella(thickness, name, seed)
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
    header("Lamella", "F1", "Found, of those whose true pose passes", "pyTME, first seed")
    for thickness in THICKNESSES:
        for name in (*KINDS, "EMD-3883"):
            runs = [matched(thickness, name, seed) for seed in SEEDS]
            scores = np.mean([f1_scores(result, case.truth) for case, result in runs], axis=0)
            found, due = np.sum([completeness(*run) for run in runs], axis=0)
            compared = (thickness, name) in (
                ("thick", "4v7r"),
                ("thin", "3j9i"),
                ("thin", "6rd4_membrane"),
            )
            theirs = (
                exhaustive_f1(f"{thickness}-{name}", runs[0][0], 12 if name == "4v7r" else 15)
                if compared
                else ""
            )
            row(f"{thickness}, {name}", scores, f"{found} of {due}" if due else "", theirs)
    error_rates()


def completeness(case, result):
    """Of the particles whose refined true pose passes the threshold, how many are picks."""
    if not (result.detected and case.truth.oriented):
        return 0, 0
    settings = replace(case.settings, contrast=result.contrast)
    refined = ttm.refine(case.tomogram, case.template, case.truth, settings)
    due = refined[refined.scores >= result.suggested_threshold]
    return np.sum(ttm.evaluate(ttm.select(result), due).matches >= 0), len(due)


def error_rates():
    rates = np.arange(0.01, 0.305, 0.01).round(2)
    counts = np.zeros((len(THICKNESSES), len(rates), 2))
    for totals, thickness in zip(counts, THICKNESSES, strict=True):
        for case, result in (matched(thickness, k, seed) for k in KINDS for seed in SEEDS):
            for total, rate in zip(totals, rates, strict=True):
                judged = ttm.evaluate(
                    ttm.select(result, ttm.Settings(fdr=float(rate))), case.truth
                )
                total += len(judged.matches), np.sum(judged.matches < 0)
    header("--fdr, every kind and both thicknesses", "Picks", "False share")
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
    for name, colour, true in zip(THICKNESSES, ("#0072b2", "#d55e00"), shares, strict=True):
        draw.line([at(*point) for point in zip(rates, true, strict=True)], colour, 6)
        draw.text(at(0.02, 0.37 - 0.02 * (name == "thick")), f"{name} lamellae", colour, font)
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


SECTIONS = {section.__name__: section for section in (real, kinds, negatives, variations)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
