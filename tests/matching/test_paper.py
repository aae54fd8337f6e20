from dataclasses import replace

import numpy as np
import pytest
from planted import PARTICLE, assert_found, render, row_of
from scipy import ndimage

import napari_ttm as ttm
from napari_ttm import Settings, Volume
from napari_ttm.numerics.so3.tensors import MULTIPLICITIES

TTM = Settings(method="ttm", contrast="dark")


@pytest.fixture(scope="module")
def exact(scene):
    return ttm.match(scene.tomogram, scene.template, replace(TTM, exact=True))


def test_the_field_equals_a_direct_sum(scene, exact):
    built = ttm.load_template(scene.template, 10)
    components, mask = built.cartesian_components(), built.spherical_mask
    image = scene.tomogram.data.astype(float)
    for axis in range(3):
        image = ndimage.convolve1d(image, [0.2, 0.6, 0.2], axis)
    half = len(mask) // 2
    for voxel in np.random.default_rng(0).integers(half + 1, 46 - half, (10, 3)):
        patch = image[tuple(slice(at - half, at + half + 1) for at in voxel)]
        w = (np.sum(mask * patch**2) - np.sum(mask * patch) ** 2 / mask.sum()) ** -0.5
        tensor = w * np.sum(components * patch, axis=(1, 2, 3))
        assert exact.frobenius[tuple(voxel)] == pytest.approx(
            np.sqrt(MULTIPLICITIES @ tensor**2), rel=0.01
        )


@pytest.mark.parametrize("method", ["ttm", "full"])
def test_the_fast_map_is_within_a_percent_of_the_exact_one(scene, method):
    fast, slow = (
        ttm.match(
            scene.tomogram, scene.template, replace(TTM, method=method, exact=flag)
        ).frobenius
        for flag in (False, True)
    )
    assert 0 < np.linalg.norm(fast - slow) < 0.01 * np.linalg.norm(slow)


def test_blocks_change_nothing(scene, exact):
    blocked = ttm.match(scene.tomogram, scene.template, replace(TTM, exact=True, block_size=40))
    np.testing.assert_allclose(blocked.frobenius, exact.frobenius, atol=1e-4)
    np.testing.assert_array_equal(
        blocked.candidates.positions[:50], exact.candidates.positions[:50]
    )


@pytest.mark.parametrize("method", ["ttm", "ttm-ref"])
def test_noise_free_poses_are_exact(method):
    """The particle is a voxel off centre, and so is its Frobenius peak."""
    particle = np.roll(PARTICLE, 1, axis=2)
    truth, shape = row_of(4)
    settings = Settings(method=method, contrast="bright")
    result = ttm.match(render(truth, shape, particle), Volume(particle, 10.0), settings)
    assert ndimage.maximum_position(result.frobenius[:, :, :30]) != (15, 15, 15)
    picks = ttm.select(result)
    assert_found(picks, truth, voxels=0, degrees=0.3)
    assert picks.scores == pytest.approx(1, abs=0.005)
