"""A block's forward and inverse transform on one core: python benchmarks/fft_libraries.py.

Libraries that are not installed are left out.
"""

import time
from contextlib import suppress
from importlib import import_module

import numpy as np

block = np.random.default_rng(0).standard_normal((250, 270, 240), dtype=np.float32)
seconds = {}
for name in ("scipy.fft", "numpy.fft", "mkl_fft.interfaces.numpy_fft"):
    with suppress(ImportError):
        library, times = import_module(name), []
        for _ in range(3):
            start = time.process_time()
            library.irfftn(library.rfftn(block), block.shape, axes=(0, 1, 2))
            times.append(time.process_time() - start)
        seconds[name] = min(times)
        print(f"{name}: {seconds[name] / seconds['scipy.fft']:.2f} times SciPy's time")
