import numpy as np
import pytest

from napari_ttm.numerics.band_limited import forward_transform, inverse_transform
from napari_ttm.numerics.grids import frequency_radii


@pytest.mark.parametrize("highest", [0.1, 0.25, 0.34, 0.5, 0.6])
@pytest.mark.parametrize("shape", [(12, 20, 16), (9, 15, 11)])
def test_they_filter_as_whole_transforms_do(shape, highest):
    values = np.random.default_rng(0).standard_normal(shape, dtype=np.float32)
    passed = frequency_radii(shape) < highest
    expected = np.fft.irfftn(np.fft.rfftn(values) * passed, shape, axes=(0, 1, 2))
    found = inverse_transform(forward_transform(values, highest) * passed, shape, highest)
    assert found == pytest.approx(expected, abs=1e-5)
