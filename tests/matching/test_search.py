"""The sweep and its tools, against brute force."""

import numpy as np
import pytest
from planted import TEMPLATE
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import simulate
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.suppression import leaders, ranks_within
from napari_ttm.matching.pose.sweep import Lattice, Sweep, strongest_modes
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES
from napari_ttm.numerics.so3.harmonics import tilt_matrices, wigner_matrices
from napari_ttm.template.expansion import expand


def test_fast_wigner_matrices_are_those_from_quadrature():
    angles = np.random.default_rng(0).uniform(0, 3, (5, 2))
    slow = wigner_matrices(Rotation.from_euler("YZ", angles).as_matrix(), 7)
    for fast, wanted in zip(tilt_matrices(*angles.T, 7), slow, strict=True):
        np.testing.assert_allclose(fast, wanted, atol=1e-10)


@pytest.mark.parametrize("site", [(20, 18, 22), (21, 19, 17), (2, 36, 4)])
def test_the_sweep_gives_each_templates_product_at_its_best_rotation(site):
    built = ttm.load_template(TEMPLATE, 10)
    kernel = Model(built, np.exp(-60 * FREQUENCIES**2), 0.35).normalised
    window = np.zeros((40, 40, 44), dtype=np.float32)
    turn = Rotation.random(1, rng=3)
    simulate.plant(window, kernel, np.array([site]), turn)
    window += ndimage.gaussian_filter(
        np.random.default_rng(0).normal(0, 0.01, window.shape), 1.2
    )
    modes = strongest_modes(expand(kernel, 12), 0.95)
    sweep, lattice = Sweep(modes, built.radius + 3), Lattice(window, 16)
    (values,) = sweep.best_values(lattice, np.array([site]))[0]
    classes = values.argmax(axis=1)
    best = values[[0, 1], classes]
    found = Rotation.from_matrix(sweep.rotations[sweep.rotation_indices(best, classes)])

    for hand, own in enumerate((kernel, kernel[::-1, ::-1, ::-1])):
        turned = np.zeros_like(window)
        simulate.plant(turned, own, np.array([site]), found[[hand]])
        assert best[hand] == pytest.approx(np.sum(turned * window), rel=0.07)
    ((_, coefficients),) = sweep.coefficients(lattice, np.array([site]))
    every = sweep.turned_templates[0] @ coefficients[0]
    np.testing.assert_allclose(every.max(axis=1), best, rtol=1e-3)
    indices = sweep.rotation_indices(values[0], np.arange(values.shape[1]))
    np.testing.assert_allclose(every[0, indices], values[0], rtol=1e-3)
    if min(site) > 10:
        assert np.degrees((found[0] * turn.inv()).magnitude()) < 10


def test_suppression_is_the_plain_greedy_walk():
    rng = np.random.default_rng(0)
    centres, turns = rng.uniform(0, 30, (400, 3)), Rotation.random(400, rng=rng)
    expected = []
    for index, centre in enumerate(centres):
        kept = np.unique([*expected, index])
        near = np.linalg.norm(centres[kept] - centre, axis=1) <= 7
        near &= (turns[kept] * turns[index].inv()).magnitude() <= np.radians(100)
        expected.append(kept[near][0])
    assert leaders(centres, 7, turns.as_matrix(), 100).tolist() == expected
    assert ranks_within(np.array([5, 2, 5, 5, 2, 9])).tolist() == [0, 0, 1, 2, 1, 0]
