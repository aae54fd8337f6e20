import numpy as np
import pytest
from scipy import fft, ndimage
from scipy.spatial.distance import cdist

import napari_ttm as ttm
from napari_ttm import simulate


@pytest.fixture(scope="module")
def faint():
    return simulate.faint_scene(1, membrane_count=6)


def at(volume, positions):
    return volume[tuple(positions.round().astype(int)[:, ::-1].T)]


def test_a_seed_fixes_the_scene():
    first, again, other = (simulate.faint_scene(seed, (32, 64, 64)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.tomogram.data, again.tomogram.data)
    assert not np.allclose(first.tomogram.data, other.tomogram.data)
    assert 0 < len(first.truth) < 30 and len(first.membrane_truth) == 0


def test_true_poses_stand_just_above_the_noise(faint):
    assert (len(faint.truth), len(faint.second_truth), len(faint.membrane_truth)) == (30, 10, 6)
    true, false = (
        ttm.refine(faint.tomogram, faint.template, picks[:6], faint.settings).scores
        for picks in (faint.truth, faint.second_truth)
    )
    assert 0.3 < np.median(true) < 0.55  # experimental ribosomes score 0.3 to 0.45
    assert false.max() < true.min()


def test_particles_show_after_a_low_pass_and_not_in_one_voxel(faint):
    raw = faint.tomogram.data
    smooth = ndimage.gaussian_filter(raw, (4, 2, 2))
    assert at(raw, faint.truth.positions).mean() > -raw.std()
    assert at(smooth, faint.truth.positions).mean() < -2 * smooth.std()


def test_the_wedge_is_lopsided(faint):
    amplitudes = np.abs(fft.rfftn(faint.tomogram.data))
    # kz = ±11 / 64 at kx = 20 / 160 is a tilt of ±54°.
    assert amplitudes[-11, :, 20].max() < 1e-4 * amplitudes[11, :, 20].mean()


def test_membrane_proteins_stand_on_the_segmented_vesicle(faint):
    bilayer, truth = faint.membranes.data, faint.membrane_truth
    outwards = truth.positions - ndimage.center_of_mass(bilayer)[::-1]
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    np.testing.assert_allclose(truth.rotations.apply([0, 0, 1]), outwards, atol=0.01)
    assert at(bilayer, truth.positions).all()
    assert cdist(faint.truth.positions, np.argwhere(bilayer)[:, ::-1]).min() > 9
