"""What is drawn, held to scenes that were made independently."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_ttm as ttm
from napari_ttm import simulate
from napari_ttm.matching.tomogram.missing_wedge import Tilts
from napari_ttm.plugin.model.display import colours, geometry
from napari_ttm.plugin.model.display.heat_map import HeatMap
from napari_ttm.plugin.model.display.particle_images import PLANES, ParticleImages
from napari_ttm.plugin.model.display.slab_view import DisplayFilter
from napari_ttm.simulate.rendering import image


@pytest.mark.parametrize("aligned", [False, True])
def test_the_template_beside_a_pick_looks_as_a_noiseless_copy_does(
    scene, result, template, aligned
):
    pick = replace(scene.truth[[0]], positions=np.full((1, 3), 32.0))
    density, optics = (
        np.zeros((64,) * 3, np.float32),
        ttm.Settings(tilt_range=(-20, 55), defocus=6),
    )
    simulate.plant(density, scene.template.data, pick.positions, pick.rotations)
    clean = ttm.Volume(image(-density, optics, 0, np.random.default_rng(0)), 10.0)
    look = DisplayFilter(30, 40, 0.3), aligned

    def agreement(settings):
        images = ParticleImages(clean, template, replace(result, settings=settings))
        images.tilts = settings.tilt_range and Tilts(*settings.tilt_range)
        seen = [images.view(pick, *look, plane) for plane in PLANES]
        return np.corrcoef(np.ravel(seen), np.ravel(images.expected(pick, *look)))[0, 1]

    assert agreement(optics) > 0.97
    for wrong in ({"tilt_range": (-55, 20)}, {"tilt_range": None}, {"defocus": None}):
        assert agreement(replace(optics, **wrong)) < agreement(optics) - 0.03


def test_the_wedge_of_the_pictures_is_read_from_the_tomogram(scene, result, template):
    images = ParticleImages(scene.tomogram, template, replace(result, settings=ttm.Settings()))
    assert images.tilts[:2] == pytest.approx(scene.settings.tilt_range, abs=9)


def test_the_filter_keeps_a_share_of_the_texture():
    noise = np.random.default_rng(0).normal(size=(91, 120)).astype(np.float32)
    own, sigma = DisplayFilter.suiting(320), 0.1874 * 16
    coarse, fine = (ndimage.gaussian_filter(noise, s) for s in (sigma, sigma / 4))
    expected = 0.67 * coarse + 0.33 * fine
    assert np.std(own.smooth(noise, 10) - expected) < 0.05 * expected.std()


def test_a_peak_shows_in_every_slice_that_shows_its_ring():
    values = np.full((30, 30, 30), 0.01, np.float32)
    values[10, 15, 20] = 1
    heat = HeatMap(values, radius=10)
    assert [z for z in range(30) if heat[z][15, 20] == 1] == list(range(5, 16))
    assert [x for x in range(30) if heat[:, :, x][10, 15] == 1] == list(range(15, 26))


def test_the_viewer_looks_along_z_at_xy_and_against_y_at_xz():
    assert geometry.away_from_viewer(down=1, right=2).tolist() == [1, 0, 0]
    assert geometry.away_from_viewer(down=0, right=2).tolist() == [0, -1, 0]


def test_picks_of_one_group_share_a_colour(driver, batch):
    session = driver.open_session(batch() / "picks" / "tomo1.ttms")
    assert colours.values_of(session, "assembly") is None
    found = session.result.candidates
    session.take_result(
        replace(session.result, candidates=replace(found, groups=np.arange(len(found)) % 3))
    )
    shown, groups = (
        colours.row_colours(session, (1, 1, 1, 1), "group"),
        session.curation.table.groups,
    )
    alike = (shown[:, None] == shown).all(axis=2)
    np.testing.assert_array_equal(alike, groups[:, None] == groups)
