"""Where the default method fails: python benchmarks/limits.py.

Forty copies each of 4v4r, 4cr2 and 1qvr share a 96×256×256 volume under a 3 µm CTF.
SNR is the variance of the noise-free ±60° volume over that of its noise.
"""

from dataclasses import replace

import numpy as np
from common import CROWDED_SETTINGS, EVERY_PICK, f1_scores, header, row, template
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import simulate

NAMES, SHAPE = ("4v4r", "4cr2", "1qvr"), (96, 256, 256)
rng = np.random.default_rng(0)
places = simulate.scatter(SHAPE, 120, 28, 14, rng)
density, truths = np.zeros(SHAPE, dtype=np.float32), {}
for index, name in enumerate(NAMES):
    own = places[index::3]
    truths[name] = ttm.Picks(own, Rotation.random(len(own), rng=rng), np.ones(len(own)))
    simulate.plant(density, -np.array(template(name).data), own, truths[name].rotations)
signal = simulate.image(density, CROWDED_SETTINGS, 0, rng).std()
unit_noise = simulate.image(0 * density, CROWDED_SETTINGS, 1, rng).std()


def cells(snr, tilt):
    settings = replace(CROWDED_SETTINGS, tilt_range=(-tilt, tilt))
    values = simulate.image(density, settings, signal / unit_noise / np.sqrt(snr), rng)
    for name, truth in truths.items():
        result = ttm.match(ttm.Volume(values, 10.0), template(name), settings, frobenius=False)
        judged = ttm.evaluate(ttm.select(result, EVERY_PICK), truth)
        angle = f"{np.median(judged.rotation_errors):.1f}°" if judged.best_f1 > 0.2 else "–"
        yield f"{judged.best_f1:.2f} / {f1_scores(result, truth)[1]:.2f} / {angle}"


header("SNR, at ±60°", *NAMES)
for snr in (0.03, 0.01, 0.003, 0.001, 0.0003):
    row(f"{snr:g}", *cells(snr, 60))
header("Tilts, at the noise of SNR 0.01", *NAMES)
for tilt in (45, 30, 20, 10, 5):
    row(f"±{tilt}°", *cells(0.01, tilt))
