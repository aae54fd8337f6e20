"""A block's forward and inverse transform on one core: python benchmarks/fft_libraries.py.

Libraries that are not installed are left out.
"""

import time
from contextlib import suppress
from importlib import import_module

import numpy as np

from napari_ttm.numerics.fourier import Fourier

block = np.random.default_rng(0).standard_normal((250, 270, 240), dtype=np.float32)


def least_seconds(transforms):
    times = []
    for _ in range(4):
        start = time.process_time()
        transforms()
        times.append(time.process_time() - start)
    return min(times)


def with_library(name):
    library = import_module(name)
    return least_seconds(lambda: library.irfftn(library.rfftn(block), block.shape, (0, 1, 2)))


def with_ours(highest):
    fourier = Fourier(block.shape, highest)
    gain = fourier.gain(1.0)
    return least_seconds(lambda: fourier.inverse(fourier.forward(block), gain))


seconds = {"Ours": with_ours(0.5), "Ours, to 0.37 cycles a voxel": with_ours(0.37)}
for name in ("scipy.fft", "numpy.fft", "mkl_fft.interfaces.numpy_fft"):
    with suppress(ImportError):
        seconds[name] = with_library(name)
for name, own in seconds.items():
    print(f"{name}: {own / seconds['scipy.fft']:.2f} times SciPy's time")
