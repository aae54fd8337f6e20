"""Particles that stand just above the noise, among other proteins and a membrane."""

from dataclasses import replace

import numpy as np
import pytest
from planted import assert_found, render, row_of
from scipy import fft, ndimage

import napari_ttm as ttm
from napari_ttm import InputError, Settings, Volume, simulate
from napari_ttm.matching.membranes.band import search_band
from napari_ttm.numerics.grids import box_distances, frequency_radii


@pytest.fixture(scope="module")
def faint():
    return simulate.faint_scene(
        11, (64, 144, 144), count=24, second_count=10, membrane_count=10, noise=1.3
    )


@pytest.fixture(scope="module")
def found(faint):
    return match(faint)


def match(scene, template=None, tomogram=None, membranes=None, **changes):
    settings = replace(scene.settings, **changes)
    return ttm.match(
        tomogram or scene.tomogram,
        template or scene.template,
        settings,
        frobenius=False,
        membranes=membranes,
    )


def f1(result, truth):
    return ttm.evaluate(ttm.select(result), truth).f1[-1]


def test_every_true_pose_that_passes_is_found(faint, found):
    refined = ttm.refine(faint.tomogram, faint.template, faint.truth, faint.settings)
    due = refined[refined.scores >= found.suggested_threshold]
    judged = ttm.evaluate(ttm.select(found), due)
    assert len(due) >= 22 and judged.recall[-1] == 1 and judged.rotation_errors.max() < 6
    assert f1(found, faint.truth) >= 0.93 and found.hand.verdict == "same"


def test_the_error_rate_selects(faint, found):
    assert np.all(np.diff(found.candidates.fdr) >= 0) and len(found.decoy_scores) > 20
    strict, loose = (ttm.select(found, Settings(fdr=rate)) for rate in (0.05, 0.5))
    assert strict.fdr.max() <= 0.05 < loose.fdr.max() <= 0.5
    assert ttm.evaluate(strict, faint.truth).precision[-1] >= 0.85
    assert 0.35 < ttm.evaluate(loose, faint.truth).precision[-1] < 0.75


def test_the_wrong_hand_is_reported(faint):
    wrong = match(faint, mirror=True)
    assert wrong.hand.verdict == "mirrored" and len(ttm.select(wrong)) == 0


def test_an_absent_particle_is_not_suggested_even_in_two_rounds(faint):
    absent = match(faint, Volume(simulate.ring_particle(6, 7), 10.0), rounds=2)
    assert not absent.detected and len(ttm.select(absent)) == 0
    assert any("cannot be told" in note for note in absent.notes)
    assert any("Round 2 was not run" in note for note in absent.notes)


def test_a_sharpened_template_gets_its_envelope_from_the_data(faint, found):
    density = np.asarray(faint.template.data)
    gain = np.exp(35 * np.minimum(frequency_radii(density.shape), 0.35) ** 2)
    sharp = match(faint, Volume(fft.irfftn(fft.rfftn(density) * gain, density.shape), 10.0))
    assert any("learnt" in note for note in sharp.notes)
    assert f1(sharp, faint.truth) >= f1(found, faint.truth) - 0.05


def test_a_low_passed_tomogram_without_optics(faint):
    smooth = Volume(ndimage.gaussian_filter(faint.tomogram.data, 1.3), 10.0)
    assert f1(match(faint, tomogram=smooth, tilt_range=None, defocus=None), faint.truth) >= 0.88


def test_a_second_round_improves_a_homologue(faint):
    density = np.asarray(faint.template.data)
    warp = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(3, *density.shape)), (0, 3, 3, 3)
    )
    homologue = Volume(
        ndimage.map_coordinates(density, np.indices(density.shape) + 0.9 * warp / warp.std()),
        10.0,
    )
    once, twice = (match(faint, homologue, rounds=rounds) for rounds in (1, 2))
    gaps = [np.median(ttm.select(r).scores) / r.decoy_scores[5] for r in (once, twice)]
    assert gaps[1] > 1.03 * gaps[0] and f1(twice, faint.truth) >= 0.9


def test_a_homologue_loses_its_picks_to_the_true_template(faint, found):
    density = np.array(faint.template.data)
    density[:, :, : len(density) // 2 - 6] = 0
    templates = {
        "whole": faint.template,
        "part": Volume(density, 10.0),
        "other": faint.second_template,
    }
    results = ttm.match_together(
        faint.tomogram, templates, faint.settings, competitors=["other"], frobenius=False
    )
    assert list(results) == ["whole", "part"]
    whole, part = ttm.select(results["whole"]), results["part"].candidates
    assert f1(results["whole"], faint.truth) >= f1(found, faint.truth) - 0.03
    assert set(whole.kinds) == {"whole"} and np.mean(whole.runner_up == "part") > 0.5
    assert len(ttm.select(results["part"])) <= 1
    assert np.sum(part.set_aside == "whole fits better") >= 20


def test_membrane_proteins_are_found_on_their_side(faint):
    shifted = Volume(np.roll(faint.membranes.data, 1, axis=2) * 3, 10.0)
    on = match(
        faint,
        faint.membrane_template,
        membranes=shifted,
        membrane_label=3,
        membrane_side="outside",
    )
    best = ttm.select(on, Settings(threshold="none", max_picks=len(faint.membrane_truth)))
    assert ttm.evaluate(best, faint.membrane_truth).f1[-1] >= 0.8
    inner = match(faint, faint.membrane_template, membranes=shifted, membrane_side="inside")
    assert len(ttm.select(inner)) == 0


def test_the_band_bridges_the_caps_that_the_wedge_hides():
    shell = np.abs(box_distances(81) - 25) < 2.5
    shell[:20], shell[61:] = False, False
    points, normals = search_band(
        Volume(shell), Volume(shell, 10.0), Settings(membrane_side="outside")
    )
    outward = points - 40
    assert np.abs(np.linalg.norm(outward, axis=1) - 25).max() < 2.5  # the default reach
    cosines = np.sum(outward * normals, axis=1) / np.linalg.norm(outward, axis=1)
    assert cosines.min() > np.cos(np.radians(15))
    for pole in (-25, 25):
        assert np.linalg.norm(outward - (0, 0, pole), axis=1).min() < 4


def test_a_flat_sheet_has_no_outside():
    sheet = np.zeros((40, 60, 60), dtype=np.uint8)
    sheet[:, :, 28:33] = 1
    points, normals = search_band(
        Volume(sheet), Volume(sheet, 10.0), Settings(membrane_side="outside")
    )
    assert np.abs(points[:, 0] - 30).max() < 0.3
    assert sorted(set(normals[:, 0].round(2))) == [-1, 1]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.zeros((64, 144, 144)), "no voxels"),
        (np.ones((64, 144, 144)), "fills"),
        (np.ones((8, 8, 8)), "grid"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*masks nothing")
def test_a_bad_segmentation_is_named(faint, data, cause):
    with pytest.raises(InputError, match=cause) as caught:
        match(faint, membranes=Volume(data))
    assert caught.value.field == "membranes"


def test_a_template_that_includes_its_membrane():
    domains = simulate.particles.membrane_particle()
    body = np.tanh((5 * ndimage.gaussian_filter(domains, 1.6)) ** 2)
    protein = np.pad(0.7 * (domains + body), 6)  # solid, as an average at low resolution is
    middle = len(protein) // 2
    average = protein + simulate.vesicle(
        protein.shape, np.array([middle, middle, middle - 40.0]), 40
    )
    truth, shape = row_of(3, spacing=40)
    found = ttm.match(render(truth, shape, average, noise=0.2), Volume(average, 10.0))
    assert any("includes a membrane" in note for note in found.notes)
    assert_found(ttm.select(found, Settings(threshold="none", max_picks=3)), truth, degrees=15)
