import numpy as np
import pytest

from napari_ttm import InputWarning, Volume
from napari_ttm.matching.tomogram.area import SearchArea

SHAPE = (20, 10, 30)
X = np.broadcast_to(np.arange(30), SHAPE)
INSIDE = X < 10
NOISE = np.random.default_rng(0).uniform(0, 0.1, SHAPE)


def searched(values):
    area = SearchArea(SHAPE, Volume(values), None)
    points = np.array([[x, 5, 5] for x in range(30)])
    return np.flatnonzero(area.part(area.bounds, 0).contains(points)).tolist()


@pytest.mark.parametrize(
    "values",
    [
        np.where(INSIDE, 0.999, 0.001),
        np.where(INSIDE, 1 - NOISE, NOISE * (X < 28)),
        (np.where(INSIDE, 1 - NOISE, NOISE) * 255).astype("u1"),
        (INSIDE + 128).astype("u1"),
        (INSIDE - 128).astype("i1"),
        1 + INSIDE * (1 + X),
    ],
)
def test_a_background_that_is_not_zero_is_outside(values):
    with pytest.warns(InputWarning, match="background is not 0"):
        assert searched(values) == list(range(10))


def test_soft_edges_labels_and_logits_count_where_they_are_positive(recwarn):
    assert searched(np.clip((10 - X) / 8, 0, 1)) == list(range(10))
    assert searched(np.select([X < 2, X < 28], [9, 1])) == list(range(28))
    assert searched(24.5 - X) == list(range(25))
    assert not recwarn.list


def test_a_full_mask_is_named():
    with pytest.warns(InputWarning, match="masks nothing"):
        assert len(searched(np.ones(SHAPE))) == 30
