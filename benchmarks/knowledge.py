"""Competing templates, membranes and rounds: python benchmarks/knowledge.py [SECTION...].

Cells are best F1 (F1 at the suggested threshold); those of lamellae are means over
`common.SEEDS`. Times are processor seconds, as ratios.
"""

import sys
import time

import numpy as np
from common import (
    DATA,
    LAMELLA_SETTINGS,
    SEEDS,
    crowded,
    f1_scores,
    header,
    lamella,
    row,
    segmentation,
    template,
)
from exhaustive import pytme
from scipy import ndimage

import napari_ttm as ttm
from napari_ttm import simulate


def timed(job, *arguments, **keywords):
    start = time.process_time()
    return job(*arguments, **keywords), time.process_time() - start


def together(cases, competitors=()):
    first = next(iter(cases.values()))
    templates = {name: case.template for name, case in cases.items()}
    return ttm.match_together(
        first.tomogram, templates, first.settings, competitors=competitors, frobenius=False
    )


def false_share(results, cases):
    """Of all picks at an estimated 5%."""
    judged = [
        ttm.evaluate(ttm.select(r, ttm.Settings(fdr=0.05)), c.truth)
        for r, c in zip(results, cases, strict=True)
    ]
    matches = np.concatenate([own.matches for own in judged])
    return f"{np.sum(matches < 0)} of {len(matches)}"


def competing():
    case = crowded("4v4r")
    results = together({"4v4r": case, "5mrc": case._replace(template=template("5mrc"))})
    header("Crowded, together", "4v4r", "Picks of the absent 5mrc")
    row("", f1_scores(results["4v4r"], case.truth), len(ttm.select(results["5mrc"])))

    names = ("4v7r", "2uv8", "4cr2", "3j9i")
    scores, seconds, runs = [], np.zeros(2), []
    for seed in SEEDS:
        cases = {name: lamella("thin", name, seed) for name in names}
        alone, joint = (
            timed(lambda own=cases: {k: c.match() for k, c in own.items()}),
            timed(together, cases),
        )
        scores.append(
            [[f1_scores(way[0][k], cases[k].truth) for way in (alone, joint)] for k in names]
        )
        seconds += alone[1], joint[1]
        runs += [(joint[0][name], cases[name]) for name in names]
    header("Thin", "Alone", "Together")
    for name, own in zip(names, np.mean(scores, axis=0), strict=True):
        row(name, *own)
    row("Time", 1.0, seconds[1] / seconds[0])
    row("False at 5%", "", false_share(*zip(*runs, strict=True)))
    pairs = [
        {name: lamella("thick", name, seed) for name in ("4cr2", "4v7r")} for seed in SEEDS
    ]
    scores = [f1_scores(together(pair, ["4v7r"])["4cr2"], pair["4cr2"].truth) for pair in pairs]
    row("Thick, 4cr2 with 4v7r competing", "", np.mean(scores, axis=0))


def flawed(membranes):
    """A voxel off along x and z, and without the parts whose normal is within 36° of z."""
    marked = np.array(membranes.data, dtype=np.float32)
    slopes = [
        ndimage.gaussian_filter(marked, 1.5, order=order) for order in np.eye(3, dtype=int)
    ]
    energies = [ndimage.gaussian_filter(slope**2, 3) for slope in slopes]
    seen = energies[0] < np.cos(np.radians(36)) ** 2 * sum(energies)
    return ttm.Volume(np.roll(marked * seen, (1, 1), (0, 2)), membranes.voxel_size)


def membranes():
    header(
        "Membranes",
        "True",
        "Flawed",
        "False at 5%",
        "Time over a blind search's",
        "pyTME, constrained; first seed",
    )
    for thickness, name in (
        ("thin", "6rd4_membrane"),
        ("thin", "4pe5_membrane"),
        ("thick", "6rd4_membrane"),
    ):
        cases = [lamella(thickness, name, seed) for seed in SEEDS]
        marks = [segmentation(thickness, seed) for seed in SEEDS]
        true = [timed(case.match, own) for case, own in zip(cases, marks, strict=True)]
        rough = [case.match(flawed(own)) for case, own in zip(cases, marks, strict=True)]
        results = [result for result, _ in true]
        scores = (
            np.mean([f1_scores(r, c.truth) for r, c in zip(way, cases, strict=True)], axis=0)
            for way in (results, rough)
        )
        first = cases[0]
        theirs = pytme(
            f"{thickness}-{name}-membranes",
            first.tomogram,
            first.template,
            first.settings,
            15,
            marks[0],
        )
        row(
            f"{thickness}, {name}",
            *scores,
            false_share(results, cases),
            sum(seconds for _, seconds in true) / sum(timed(case.match)[1] for case in cases),
            theirs and ttm.evaluate(theirs[0], first.truth).best_f1,
        )


def rounds():
    header("Two rounds", "F1, or picks for each seed", "False at 5%")
    cases = [lamella("thick", "EMD-3883", seed) for seed in SEEDS]
    results = [case.match(rounds=2) for case in cases]
    scores = [
        f1_scores(result, case.truth) for result, case in zip(results, cases, strict=True)
    ]
    row("Thick, EMD-3883", np.mean(scores, axis=0), false_share(results, cases))
    groel = ttm.load_template(DATA / "models" / "1mnf.pdb.gz", 10)
    absent = [lamella("thin", "4v7r", seed)._replace(template=groel) for seed in SEEDS]
    row("GroEL in thin", [len(ttm.select(case.match(rounds=2))) for case in absent], "")
    empty = np.zeros((96, 256, 256), np.float32)
    noises = (
        simulate.image(empty, LAMELLA_SETTINGS, 1, np.random.default_rng(s)) for s in SEEDS
    )
    absent = [cases[0]._replace(tomogram=ttm.Volume(noise, 10.0)) for noise in noises]
    row("EMD-3883 in noise", [len(ttm.select(case.match(rounds=2))) for case in absent], "")


SECTIONS = {section.__name__: section for section in (competing, membranes, rounds)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
