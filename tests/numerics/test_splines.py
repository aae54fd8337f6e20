import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_ttm.numerics.splines import interpolate, spline_coefficients


def test_sampling_equals_scipys():
    rng = np.random.default_rng(0)
    volume, points = (rng.random((20, 24, 28), dtype=np.float32), rng.uniform(-4, 4, (500, 3)))
    rotation, centre = Rotation.random(rng=rng), np.array([14.2, 11.7, 9.9])
    expected = ndimage.map_coordinates(
        volume, (rotation.apply(points) + centre).T[::-1], mode="mirror"
    )
    found = interpolate(spline_coefficients(volume), points, centre, rotation.as_matrix())
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_wild_points_stay_inside_the_array():
    points = np.array([[1e9, -1e9, np.nan], [np.inf, 0, 0]])
    np.testing.assert_allclose(
        interpolate(np.ones((4, 5, 6), np.float32), points, np.zeros(3)), 1, atol=1e-5
    )
