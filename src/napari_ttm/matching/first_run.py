"""Compile the inner loops on two cores, when the cache does not hold them yet.

Numba compiles one function at a time, so a second process puts half of them in the cache.
"""

from __future__ import annotations

import gc
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from threading import Lock

import numpy as np

from napari_ttm.matching.decision.artefacts import ArtefactTest
from napari_ttm.matching.field.peaks import find_peaks
from napari_ttm.matching.field.sites import Evidence
from napari_ttm.matching.field.tensor_field import FieldKernels
from napari_ttm.matching.pose.fitting import PoseFitter
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.polish import polish
from napari_ttm.matching.pose.suppression import leaders
from napari_ttm.matching.pose.sweep import Lattice, Sweep
from napari_ttm.matching.poses import Pose, Poses
from napari_ttm.matching.resources import usable_cores
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES
from napari_ttm.numerics.compiled import awaits_caching
from napari_ttm.numerics.fourier import Fourier
from napari_ttm.template.build import build_template
from napari_ttm.template.expansion import expand
from napari_ttm.template.shapes import cylinder
from napari_ttm.volume import Volume

_SHAPE = (24, 24, 24)
_lock = Lock()


def compile_loops(checkpoint: Callable[[], None]) -> None:
    """Return once the loops are compiled, or at once if nothing is to be gained."""
    with _lock, suppress(OSError):
        if usable_cores() < 2 or not awaits_caching(polish):
            return
        command = [sys.executable, "-P", "-m", __name__]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as other:
            try:
                _compile_search(checkpoint)
                while other.poll() is None:
                    checkpoint()
                    with suppress(subprocess.TimeoutExpired):
                        other.wait(0.1)
            finally:
                other.kill()


def _example() -> tuple[Model, np.ndarray]:
    template = build_template(Volume(cylinder(4, 7), 10.0), 10.0)
    window = np.zeros(_SHAPE, dtype=np.float32)
    window[12], window[:, 8] = 1, 0.1
    return Model(template, np.ones_like(FREQUENCIES), 0.35), window


def _compile_search(checkpoint: Callable[[], None]) -> None:
    model, window = _example()
    Reader(Volume(window), 1, 10.0).read((0, 0, 0), _SHAPE)
    checkpoint()
    kernels = FieldKernels(expand(model.normalised, 2), model.mask, Fourier(_SHAPE))
    field = kernels.correlate(kernels.fourier.forward(window), checkpoint)
    Evidence(field, window, (slice(2, 12),) * 3, 2)
    checkpoint()
    find_peaks(window, (slice(0, 24),) * 3)
    leaders(np.zeros((1, 3)), 1)


def _compile_polish() -> None:
    model, window = _example()
    fitter, pose = PoseFitter(model, Tilts(-60, 60)), Pose(0, np.eye(3), np.full(3, 12.0))
    fitter.polish(window, Poses.of([pose]))
    Sweep(expand(model.normalised, 4), 6).best_values(Lattice(window, 6), np.full((1, 3), 12))
    ArtefactTest(fitter.probe, 0.001, None).explain(
        window, pose.matrix, pose.centre, np.empty((0, 3))
    )


if __name__ == "__main__":
    gc.disable()  # collecting would take a tenth of the time
    _compile_polish()
