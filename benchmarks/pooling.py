"""A data set as one experiment: python benchmarks/pooling.py [accuracy] [rounds] [time].

Each data set is twelve small lamellae with 0 to 3 copies of 4cr2. Picks are those that
`match_batch` suggests with its defaults. Add --tuning for the seeds that development used.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import DATA, LAMELLA_SETTINGS, header, lamella_path, read_truth, row, structure_path

import napari_ttm as ttm
from napari_ttm.io.session import load_session

SETTINGS = replace(LAMELLA_SETTINGS, threads=1)


def template_file(name):
    return (
        DATA / "models" / "1mnf.pdb.gz" if name == "GroEL" else structure_path(name, "detailed")
    )


class DataSet(NamedTuple):
    seed: int
    varied: bool = False
    ribosomes: bool = False

    def imaging(self, index):
        """Å of ice, and µm of defocus; the two vary independently."""
        if not self.varied:
            return 6000, 3.5
        return 3000 + 5000 * index // 11, round(2 + (index * 5 % 12) * 3 / 11, 1)

    def paths(self):
        options = (
            "--shape 96 192 192 --ice {} --misalignment 3.5 --defocus {:.1f} --copies 4cr2={}"
        ) + " 4v7r=3" * self.ribosomes
        return [
            lamella_path(
                "detailed", 100 * self.seed + i, options.format(*self.imaging(i), i % 4)
            )
            for i in range(12)
        ]

    def batch(self, name, folder, pool=True, **changes):
        folder.mkdir(exist_ok=True)
        rows = [f"{path},{self.imaging(i)[1]}\n" for i, path in enumerate(self.paths())]
        (table := folder / "defocus.txt").write_text("tomogram,defocus\n" + "".join(rows))
        template, settings = template_file(name), replace(SETTINGS, **changes)
        return ttm.match_batch(
            self.paths(), template, folder, settings, pool=pool, per_tomogram=table
        )

    def count(self, folder, kind, **limits):
        """True picks, all picks and particles, over the twelve."""
        totals = np.zeros(3, dtype=int)
        for path in self.paths():
            result = load_session(folder / f"{path.stem}.ttms").result
            totals += hits_of(ttm.select(result, ttm.Settings(**limits)), path, kind)
        return totals


def f1(counts):
    true, picks, particles = counts
    return f"{2 * true / (picks + particles):.2f} ({true} of {picks} picks; {particles} there)"


def accuracy(scratch, plain, varied):
    header("Data set", "Template", "F1, pooled", "False picks at --fdr 0.1")
    for title, data in (("equal", plain), ("ice and defocus vary", varied)):
        for name in ("3j9i", "4cr2"):
            data.batch(name, folder := scratch / f"{data.seed}-{name}")
            true, picks, _ = data.count(folder, name, fdr=0.1)
            row(title, name, f1(data.count(folder, name)), f"{picks - true} of {picks}")
    result = plain.batch("GroEL", scratch / f"{plain.seed}-absent")
    row("equal", "GroEL, which is absent", f"{sum(map(len, result.picks.values()))} picks", "")


def rounds(scratch, data):
    header("Three ribosomes in each, sought with", "F1, pooled")
    for name, count in (("4v7r", 1), ("EMD-3883", 1), ("EMD-3883", 2)):
        data.batch(name, folder := scratch / f"{data.seed}-{name}", rounds=count)
        row(f"{name}, --rounds {count}", f1(data.count(folder, "4v7r")))


def timing(scratch, data):
    """The single matches run in this process, and write nothing."""
    header("Template", "Twelve matches (s)", "Pooled batch (s)", "Ratio", "F1, each alone")
    for name in ("3j9i", "4cr2"):
        template = ttm.load_template(template_file(name), 10.0)
        volumes = [ttm.read_volume(path) for path in data.paths()]
        ttm.match(volumes[0], template, SETTINGS, frobenius=False)  # loads the compiled loops
        start = time.process_time()
        results = [ttm.match(own, template, SETTINGS, frobenius=False) for own in volumes]
        middle = time.process_time()
        data.batch(name, scratch / f"timed-{name}")
        alone, pooled = middle - start, time.process_time() - middle
        totals = sum(map(hits_of, map(ttm.select, results), data.paths(), [name] * 12))
        row(name, alone, pooled, pooled / alone, f1(totals))


def hits_of(picks, path, kind):
    """True picks, all picks and particles."""
    truth = replace(read_truth(path.with_suffix(".csv"), kind), oriented=False)
    recall = ttm.evaluate(picks, truth).recall[-1] if len(picks) and len(truth) else 0
    return np.array([round(recall * len(truth)), len(picks), len(truth)])


if __name__ == "__main__":
    PLAIN, VARIED, FEW = DataSet(101), DataSet(102, varied=True), DataSet(103, ribosomes=True)
    if "--tuning" in sys.argv:
        PLAIN = VARIED = FEW = DataSet(2, varied=True, ribosomes=True)
    wanted = {*sys.argv[1:]} - {"--tuning"} or {"accuracy", "rounds", "time"}
    with tempfile.TemporaryDirectory() as temporary:
        if "accuracy" in wanted:
            accuracy(Path(temporary), PLAIN, VARIED)
        if "rounds" in wanted:
            rounds(Path(temporary), FEW)
        if "time" in wanted:
            timing(Path(temporary), PLAIN)
