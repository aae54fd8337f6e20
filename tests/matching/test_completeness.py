"""The search finds what passes its threshold, and knows how much it misses."""

from dataclasses import replace

import numpy as np
import pytest
from planted import PARTICLE, assert_found, poses, render, row_of
from scipy import fft, ndimage

import napari_ttm as ttm
from napari_ttm import Settings, Volume, simulate
from napari_ttm.matching.full import block_search, pilot, working_grid
from napari_ttm.matching.tomogram.reader import Reader
from napari_ttm.matching.tomogram.spectrum import FREQUENCIES, measure_spectrum
from napari_ttm.numerics.grids import frequency_axes


@pytest.fixture(scope="module")
def faint():
    return simulate.faint_scene(5, (64, 160, 160), count=40, second_count=0, noise=1.9)


def match(scene, values=None, **changes):
    tomogram = scene.tomogram if values is None else Volume(values.astype(np.float32), 10.0)
    settings = replace(scene.settings, contrast="dark", **changes)
    return ttm.match(tomogram, scene.template, settings, frobenius=False)


def true_completeness(scene, result):
    settings = replace(scene.settings, contrast="dark")
    refined = ttm.refine(scene.tomogram, scene.template, scene.truth, settings)
    due = refined[refined.scores >= result.suggested_threshold]
    return ttm.evaluate(ttm.select(result), due).recall[-1]


def test_the_reported_completeness_is_the_true_one(faint, monkeypatch):
    found = match(faint)
    truth = true_completeness(faint, found)
    assert truth >= 0.95 and found.completeness == pytest.approx(truth, abs=0.05)
    assert not any("Warning" in note for note in found.notes)

    monkeypatch.setattr(block_search, "_WORK", 200)
    starved = match(faint)
    truth = true_completeness(faint, starved)
    assert truth < 0.8 and starved.completeness == pytest.approx(truth, abs=0.2)
    assert any(note.startswith("Warning: the search finds only") for note in starved.notes)


def test_a_weaker_group_that_the_pilot_missed_is_searched_for(monkeypatch):
    scene = simulate.faint_scene(6, (64, 128, 128), count=24, second_count=0, noise=1.5)
    calibrate = pilot.Calibration
    monkeypatch.setattr(
        pilot, "Calibration", lambda *a, **k: replace(calibrate(*a, **k), weakest=15.0)
    )
    monkeypatch.setattr(block_search, "_LEAST_SPARE", 40)
    assert true_completeness(scene, match(scene)) >= 0.95


def test_directions_are_weighted_only_where_that_helps():
    scene = simulate.faint_scene(6, (48, 112, 112), count=14, second_count=0, noise=1.0)
    values = np.asarray(scene.tomogram.data)
    kz, _, kx = frequency_axes(values.shape)
    steep = (np.abs(kz) > 0.5 * kx) & (np.abs(kz) < kx)
    noise = fft.rfftn(np.random.default_rng(0).normal(0, 6 * values.std(), values.shape))
    noisier = match(scene, values + fft.irfftn(noise * steep, values.shape))
    damped = match(scene, fft.irfftn(fft.rfftn(values) * (1 - 0.6 * steep), values.shape))
    assert any("Weighting directions" in note for note in noisier.notes)
    assert not any("Weighting directions" in note for note in damped.notes)
    assert ttm.evaluate(ttm.select(noisier), scene.truth).f1[-1] >= 0.9


@pytest.mark.parametrize("fault", ["xz", "xy", "x", "z", "tiles"])
def test_reconstruction_faults_hide_no_particle(scene, fault):
    values, rng = np.asarray(scene.tomogram.data), np.random.default_rng(0)
    if fault == "tiles":
        offsets, gains = (
            np.kron(rng.normal(0, spread, (2, 4, 4)), np.ones((24, 24, 24)))
            for spread in (2 * values.std(), 0.3)
        )
        spoilt, named = values * np.exp(gains) + offsets, "processed in tiles"
    else:
        shape = [1 if axis in fault else n for axis, n in zip("zyx", values.shape, strict=True)]
        spoilt, named = values + rng.normal(0, 2 * values.std(), shape), f"along {fault};"
    found = ttm.match(Volume(spoilt.astype(np.float32), 10.0), scene.template, scene.settings)
    assert_found(ttm.select(found), scene.truth)
    assert any(named in note for note in found.notes)


def test_the_untilted_image_is_no_stripe_and_a_stripe_takes_no_coarse_detail_along():
    rng = np.random.default_rng(0)
    noise, image = rng.normal(size=(128, 96, 96)), rng.normal(size=(96, 96))
    clean, few_tilts, striped = (
        Reader(Volume(noise + weight * image), 1, 10.0) for weight in (0, 0.5, 2)
    )
    assert (clean.stripes, few_tilts.stripes, striped.stripes) == ([], [], [(0,)])
    coarse = (FREQUENCIES > 0.03) & (FREQUENCIES < 0.07)
    before, after = (measure_spectrum(reader).power for reader in (clean, striped))
    assert np.mean(after[coarse] / before[coarse]) > 0.9 * after[400] / before[400]


def test_a_fine_tomogram_is_matched_on_a_coarser_grid_at_the_same_scale(monkeypatch):
    fine = ndimage.zoom(PARTICLE, 39 / len(PARTICLE))
    truth = poses([[24.3 + 45 * i, 25.6 + 44 * j, 24.2] for i in range(3) for j in range(2)])
    values = render(truth, (50, 96, 140), fine, noise=0.7).data
    values[:, -4:] = np.nan
    tomogram, template = Volume(values, 6.3), Volume(fine, 6.3)
    bright = Settings(contrast="bright")
    coarse = ttm.match(tomogram, template, bright)
    assert any("ran at" in note for note in coarse.notes)
    assert_found(ttm.select(coarse), truth, voxels=0.5, degrees=5)
    peak = np.unravel_index(coarse.frobenius.argmax(), values.shape)[::-1]
    assert np.linalg.norm(truth.positions - peak, axis=1).min() < 4
    overruled = ttm.match(tomogram, template, replace(bright, low_pass=20), frobenius=False)
    assert not any("ran at" in note for note in overruled.notes)
    monkeypatch.setattr(working_grid, "_WORTH_RESAMPLING", np.inf)
    on_files_grid = ttm.refine(tomogram, template, ttm.select(coarse), bright)
    assert ttm.select(coarse).scores == pytest.approx(on_files_grid.scores, rel=0.1)


def test_particles_without_noise_are_no_seams_or_stripes():
    truth, shape = row_of(5, off_voxel=True)
    assert Reader(render(truth, shape), background_sigma=10).notes == []
