"""The sweep and its tools, against brute force."""

import numpy as np
import pytest
from planted import TEMPLATE
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm import simulate
from napari_ttm.matching.pose.model import Model
from napari_ttm.matching.pose.spread import Spread, spread_out
from napari_ttm.matching.pose.sweep import Lattice, Sweep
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
    kernels = np.array([kernel, kernel[:, :, ::-1]])
    window = np.zeros((40, 40, 44), dtype=np.float32)
    turn = Rotation.random(1, rng=3)
    simulate.plant(window, kernel, np.array([site]), turn)
    window += ndimage.gaussian_filter(
        np.random.default_rng(0).normal(0, 0.01, window.shape), 1.2
    )
    sweep, lattice = Sweep(expand(kernels, 12), 12, built.radius + 3), Lattice(window, 16)
    values, rotations = sweep.best_rotations(lattice, np.array([site]), 2)

    for own, value, index in zip(kernels, values[0, :, 0], rotations[0, :, 0], strict=True):
        turned = np.zeros_like(window)
        simulate.plant(
            turned, own, np.array([site]), Rotation.from_matrix(sweep.rotations[[index]])
        )
        assert value == pytest.approx(np.sum(turned * window), rel=0.07)
    assert sweep.highest(lattice, np.array([site]))[0] == values.max()
    ((_, coefficients),) = sweep.coefficients(lattice, np.array([site]))
    np.testing.assert_allclose(
        (sweep.turned_templates @ coefficients[0]).max(axis=1), values[0, :, 0], rtol=1e-4
    )
    if min(site) > 10:
        best = Rotation.from_matrix(sweep.rotations[rotations[0, 0, 0]])
        assert np.degrees((best * turn.inv()).magnitude()) < 10


def test_spreading_out_is_the_plain_greedy_walk():
    rng = np.random.default_rng(0)
    centres, scores = rng.uniform(0, 40, (600, 3)), np.linspace(1, 0.3, 600)
    kept = []
    for index, centre in enumerate(centres):
        distances = np.linalg.norm(centres[kept] - centre, axis=1)
        near = scores[kept][distances < 7]
        if (
            not np.any(distances < 3)
            and len(near) < 3
            and not np.any(scores[index] < 0.8 * near)
        ):
            kept.append(index)
    assert spread_out(centres, Spread(3, 7, 3, 0.8), 1000, scores).tolist() == kept
