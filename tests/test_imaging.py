import numpy as np
import pytest

from napari_ttm import Settings
from napari_ttm.imaging import contrast_transfer, is_measured


def test_the_wedge_has_relions_sign():
    measured = is_measured(np.array([8, -8, -8, 8]), np.array([8, 8, -8, -1]), (-10, 60))
    assert measured.tolist() == [True, False, True, True]


def test_the_first_zero_of_the_ctf_is_where_theory_puts_it():
    settings = Settings(
        defocus=3, amplitude_contrast=0, spherical_aberration=0, phase_flipped=False
    )
    zero = 1 / np.sqrt(0.019687 * 30_000)
    values = contrast_transfer(zero * np.array([np.sqrt(0.5), 1, np.sqrt(1.5)]), settings)
    assert values == pytest.approx([1, 0, -1], abs=1e-3)
