import pytest

from napari_ttm import InputWarning, Settings
from napari_ttm.plausibility import check_units


@pytest.mark.parametrize(
    "slip",
    [
        {"low_pass": 0.04},
        {"high_pass": 0.002},
        {"min_distance": 8},
        {"phase_shift": 1.57},
        {"spherical_aberration": 0.0027},
    ],
)
def test_a_slip_of_unit_draws_a_warning(slip):
    with pytest.warns(InputWarning, match=f"{next(iter(slip.values())):g}"):
        check_units(Settings(**slip), 10)


def test_ordinary_values_do_not(recwarn):
    usual = Settings(low_pass=20, high_pass=400, min_distance=0, phase_shift=90, defocus=0.05)
    check_units(usual, 10)
    assert not recwarn.list
