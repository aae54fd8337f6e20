import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import fft

from napari_ttm.numerics.fourier import Fourier, to_complex
from napari_ttm.numerics.grids import frequency_axes, frequency_radii

SHAPES = [(12, 20, 16), (9, 15, 5), (50, 72, 90), (1, 2, 3), (8, 64, 96)]


def noise(shape):
    return np.random.default_rng(0).standard_normal(shape, dtype=np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_spectrum_is_scipys(shape):
    fourier = Fourier(shape)
    z, y, x = (
        np.round(k * n).astype(int) for k, n in zip(fourier.frequencies, shape, strict=True)
    )
    expected = fft.fftn(noise(shape))[z, y % shape[1], x] * (y <= shape[1] // 2)
    found = to_complex(fourier.forward(noise(shape)))
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("highest", [0.101, 0.251, 0.341, 0.9])
@pytest.mark.parametrize("shape", SHAPES)
def test_it_filters_as_scipy_does(shape, highest):
    values, fourier = noise(shape), Fourier(shape, highest)
    expected = fft.irfftn(fft.rfftn(values) * (frequency_radii(shape) < highest), shape)
    found = fourier.inverse(fourier.forward(values), fourier.gain(fourier.radii < highest))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_an_odd_gain_and_a_coarser_grid():
    shape, half = (24, 40, 60), (12, 20, 30)
    values, fine, coarse = noise(shape), Fourier(shape, 0.21), Fourier(half)
    kz, ky, kx = frequency_axes(shape)
    slope = 1j * (kz + 2 * ky - kx) * (frequency_radii(shape) < 0.201)
    expected = fft.irfftn(fft.rfftn(values) * slope, shape)[::2, ::2, ::2]
    kz, ky, kx = coarse.frequencies
    gain = coarse.gain((kz + 2 * ky - kx) / 2 * (coarse.radii < 0.402) / 8)
    found = coarse.inverse(coarse.crop(fine.forward(values), fine), gain, odd=True)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_lanes_are_right_without_avx(tmp_path):
    """Numba's generic processor has no AVX, and the width of lanes that ARM gets."""
    script = (
        "import test_fourier, test_splines; from napari_ttm.numerics.lanes import WIDTH;"
        "assert WIDTH == 8; test_splines.test_sampling_equals_scipys();"
        "test_fourier.test_it_filters_as_scipy_does((50, 72, 90), 0.341)"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, env=environment, check=True
    )
