import re
from dataclasses import replace

import numpy as np
import pytest
from planted import PARTICLE, TEMPLATE, assert_found, errors, poses, render, row_of
from scipy import ndimage

import napari_ttm as ttm
from napari_ttm import Settings, Volume, simulate
from napari_ttm.template import shapes

WEDGE = Settings(tilt_range=(-60, 60))


def test_noise_free_poses_between_voxels_are_exact():
    truth, shape = row_of(5, off_voxel=True)
    picks = ttm.select(ttm.match(render(truth, shape), TEMPLATE))
    assert_found(picks, truth, voxels=0.05, degrees=0.1)
    assert picks.scores == pytest.approx(1, abs=0.005)


def test_the_suggested_threshold_keeps_the_particles_alone(scene, result):
    assert_found(ttm.select(result), scene.truth)
    assert len(ttm.select(result, Settings(threshold="none"))) > 16
    few = ttm.match(scene.tomogram, scene.template, replace(scene.settings, max_picks=2))
    assert few.suggested_threshold == result.suggested_threshold
    assert len(ttm.select(few)) == 2


def test_the_threshold_holds_among_decoys():
    scene = simulate.sample_scene()
    assert_found(
        ttm.select(ttm.match(scene.tomogram, scene.template, scene.settings)), scene.truth
    )


@pytest.mark.parametrize("told", [Settings(), WEDGE, Settings(method="ttm-ref")])
def test_pure_noise_holds_nothing(told):
    noise = simulate.image(
        np.zeros((64, 128, 128), np.float32), WEDGE, 1, np.random.default_rng(0)
    )
    found = ttm.match(Volume(noise, 10.0), TEMPLATE, told)
    assert len(found.candidates) > 20 and len(ttm.select(found)) <= 1


def test_contrast_is_found_and_reported(scene, result):
    bright = ttm.match(Volume(-scene.tomogram.data, 10.0), scene.template, scene.settings)
    assert (result.contrast, bright.contrast) == ("dark", "bright")
    assert "bright" in bright.notes[0]
    assert_found(ttm.select(bright), scene.truth)


def test_the_hand_check_tells_a_mirrored_tomogram(scene, result):
    flipped = Volume(scene.tomogram.data[::-1], 10.0)
    wrong = ttm.match(flipped, scene.template, scene.settings)
    assert (result.hand.verdict, wrong.hand.verdict) == ("same", "mirrored")
    assert len(ttm.select(wrong)) == 0
    assert (
        len(
            ttm.select(ttm.match(flipped, scene.template, replace(scene.settings, mirror=True)))
        )
        == 8
    )


def test_the_right_imaging_model_fits_best():
    truth, shape = row_of(8, off_voxel=True)
    imaging = Settings(
        tilt_range=(-15, 60), defocus=10.0, phase_flipped=False, contrast="bright"
    )
    tomogram = render(truth, shape, noise=0.02, settings=imaging)

    def fit(**changes):
        picks = ttm.refine(tomogram, TEMPLATE, truth, replace(imaging, **changes))
        return picks.scores, errors(picks, truth)[1].mean()

    scores, error = fit()
    assert scores.min() > 0.9 and error < 1.5
    assert fit(tilt_range=None)[0] == pytest.approx(scores, abs=0.03)
    # The learnt envelope changes sign where the CTF should have.
    assert fit(phase_flipped=True)[0].min() > 0.9


@pytest.mark.parametrize("told", [None, (-20, 20), (-60, 30)])
def test_the_tomograms_own_wedge_is_read_and_believed(told):
    truth, shape = row_of(8, spacing=40)
    tomogram = render(truth, shape, noise=0.3, settings=Settings(tilt_range=(-30, 60)))
    found = ttm.match(tomogram, TEMPLATE, Settings(tilt_range=told))
    (note,) = (note for note in found.notes if "tilt range" in note.lower())
    low, high = map(int, re.findall(r"about (-?\d+)° to (-?\d+)° about y", note)[0])
    assert abs(low + 30) <= 4 and abs(high - 60) <= 4
    assert note.startswith("Warning") == (told is not None)
    assert_found(ttm.select(found), truth)
    assert found.candidates.scores.max() < 1 and found.suggested_threshold < 1


def test_a_tilt_axis_along_x(scene, result):
    turned = Volume(np.rot90(scene.tomogram.data, axes=(1, 2)), 10.0)
    told = ttm.match(turned, scene.template, replace(scene.settings, tilt_axis="x"))
    assert ttm.select(told).scores == pytest.approx(ttm.select(result).scores, abs=0.02)
    assert not any("Warning" in note for note in told.notes)
    assert any("about x" in n for n in ttm.match(turned, scene.template, scene.settings).notes)


def test_a_nearly_achiral_template_has_an_error_rate_and_a_sphere_has_none():
    truth, shape = row_of(10, spacing=36)
    barrel = shapes.cylinder(9, 15) - np.pad(shapes.cylinder(4, 15), 1)
    for density, has_rate in ((barrel, True), (shapes.sphere(12), False)):
        found = ttm.match(render(truth, shape, density, noise=1.0), Volume(density, 10.0))
        picks = ttm.select(found, Settings(fdr=0.01))
        assert_found(picks, truth, degrees=180)
        assert np.isfinite(picks.fdr).all() == has_rate
        assert any("No error rate" in note for note in found.notes) != has_rate


def test_the_band_pass_removes_what_lies_outside_it(scene):
    # They run obliquely, since stripes along an axis are removed in any case.
    z, y, x = np.indices(scene.tomogram.shape)
    ripples = 30 * np.cos(2 * np.pi * (0.2 * x + 0.13 * y + 0.08 * z))
    for axis, length in zip((z, y, x), scene.tomogram.shape, strict=True):
        ripples *= np.hanning(length)[axis]
    spoilt = Volume(scene.tomogram.data + ripples.astype(np.float32), 10.0)
    plain = replace(scene.settings, whiten=False, contrast="dark")
    assert len(ttm.select(ttm.match(spoilt, scene.template, plain))) < 8
    band = replace(plain, low_pass=50, high_pass=500)
    assert_found(ttm.select(ttm.match(spoilt, scene.template, band)), scene.truth, degrees=180)


def test_particles_at_faces_and_in_a_thin_tomogram():
    truth = poses([[4, 30, 7], [40, 56, 8], [60, 25, 7]])
    picks = ttm.select(ttm.match(render(truth, (16, 60, 90), noise=0.2), TEMPLATE))
    assert_found(picks, truth)


def test_a_large_template_is_matched_on_a_binned_grid():
    large = ndimage.zoom(PARTICLE, 97 / len(PARTICLE))
    truth = poses([[45.3, 44.6, 40.2]])
    found = ttm.match(render(truth, (83, 90, 95), large, noise=0.1), Volume(large, 10.0))
    assert any("large" in note for note in found.notes)
    assert_found(ttm.select(found), truth, voxels=0.2, degrees=1)
    peak = np.unravel_index(found.frobenius.argmax(), found.frobenius.shape)[::-1]
    assert found.frobenius.shape == (83, 90, 95) and np.linalg.norm(peak - truth.positions) < 6


@pytest.mark.parametrize("changes", [{"block_size": 32}, {"threads": 1}])
def test_blocks_and_threads_do_not_change_the_picks(scene, result, changes):
    other = ttm.match(scene.tomogram, scene.template, replace(scene.settings, **changes))
    assert_found(ttm.select(other), ttm.select(result), voxels=0.05, degrees=0.7)


def test_refinement_finds_poses_from_rough_points(scene):
    rough = replace(
        scene.truth, positions=np.add(scene.truth.positions, [1.5, -1.5, 1]), oriented=False
    )
    refined = ttm.refine(scene.tomogram, scene.template, rough, scene.settings)
    assert_found(refined, scene.truth)
    assert np.abs(refined.positions - scene.truth.positions).max() < 1
    with pytest.raises(ttm.InputError, match="outside"):
        ttm.refine(scene.tomogram, scene.template, poses([[900, 0, 0]]), scene.settings)
