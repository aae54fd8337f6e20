import numpy as np
from scipy.spatial.transform import Rotation

from napari_ttm.matching.paper.power_method import dominant_quaternions
from napari_ttm.numerics.so3 import tensors
from napari_ttm.numerics.so3.harmonics import real_harmonics, rows_of, wigner_matrices
from napari_ttm.numerics.so3.sampling import even_quaternions, sphere_quadrature


def test_harmonics_are_orthonormal_and_degree_one_is_y_z_x():
    directions, weights = sphere_quadrature(16)
    values = real_harmonics(directions, 8)
    np.testing.assert_allclose((values * weights) @ values.T, np.eye(81), atol=1e-12)
    np.testing.assert_allclose(
        values[1:4].T, np.sqrt(3 / 4 / np.pi) * directions[:, [1, 2, 0]], atol=1e-12
    )


def test_wigner_matrices_turn_functions():
    rng = np.random.default_rng(0)
    rotation, points = Rotation.random(rng=rng), rng.normal(size=(20, 3))
    coefficients = rng.normal(size=11)
    turned = wigner_matrices(rotation.as_matrix()[None], 5)[5][0] @ coefficients
    expected = coefficients @ real_harmonics(rotation.inv().apply(points), 5)[rows_of(5)]
    np.testing.assert_allclose(turned @ real_harmonics(points, 5)[rows_of(5)], expected)


def test_the_norm_from_degrees_is_that_of_the_full_tensor():
    stacked = np.random.default_rng(1).normal(size=35)
    full = tensors.dense((tensors.cartesian_from_wigner() @ stacked)[None])
    parts = [np.sum(part**2) for part in np.split(stacked, [1, 10])]
    np.testing.assert_allclose(np.sum(full**2), tensors.NORM_WEIGHTS @ parts)


def test_the_power_method_keeps_up_with_a_dense_search():
    components = np.random.default_rng(2).normal(size=(40, 35))
    full = tensors.dense(components)
    best = dominant_quaternions(components)
    found = np.einsum("tabcd,ta,tb,tc,td->t", full, *[best] * 4)
    grid = even_quaternions(100_000)
    pairs = (grid[:, :, None] * grid[:, None]).reshape(-1, 16)
    searched = np.array(
        [np.max(np.sum(pairs @ t.reshape(16, 16) * pairs, axis=1)) for t in full]
    )
    # It is a local method, so now and then it settles for a rival maximum.
    assert np.all(found >= searched - 0.1 * np.abs(searched))
    assert np.mean(found >= searched) >= 0.9
    np.testing.assert_allclose(np.linalg.norm(best, axis=1), 1)
