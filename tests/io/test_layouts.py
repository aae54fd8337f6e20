"""Tomograms that are stored as xzy, or with z reversed, are read upright."""

from dataclasses import replace

import numpy as np
import pytest
from planted import PARTICLE, poses, render, run
from projects import aretomo_series, write_tomogram

import napari_ttm as ttm
from napari_ttm import InputWarning
from napari_ttm.batch.search import read_limits
from napari_ttm.io.geometry import Geometry
from napari_ttm.io.volumes.layout import upright
from napari_ttm.io.volumes.raw import Converted

DATA = np.arange(6 * 8 * 10, dtype="f4").reshape(6, 8, 10)


def stored_as(data, flip):
    """What AreTomo3 writes with this FlipVol, where it writes `data` with 1."""
    frames = np.stack([data[len(data) - 1 - row] for row in range(len(data))], axis=1)
    return frames if flip == 0 else np.stack(list(frames.swapaxes(0, 1)))


@pytest.mark.parametrize("flip", [0, 2])
def test_aretomos_volumes_and_their_masks_are_upright_views(tmp_path, flip):
    aretomo_series(tmp_path, "TS_01", stored_as(DATA, flip), FlipVol=flip)
    write_tomogram(tmp_path / "mask.mrc", stored_as(DATA, flip))
    with pytest.warns(InputWarning, match="upright"):
        data = ttm.read_volume(tmp_path / "TS_01_Vol.mrc").data
        limits = read_limits(tmp_path / "TS_01_Vol.mrc", *[tmp_path / "mask.mrc"] * 2)
    assert isinstance(data, np.memmap)
    for each in (data, limits["mask"].data, limits["membranes"].data):
        np.testing.assert_array_equal(each, DATA)


@pytest.mark.parametrize(("flip", "layout"), [(0, "xzy"), (2, "reversed z")])
def test_a_lazy_array_is_sliced_as_the_upright_one(flip, layout):
    lazy = upright(Converted(stored_as(DATA, flip), np.asarray), layout)
    s = np.s_
    for index in (s[...], s[4], s[-1, 2:], s[1:5:3, ::2, 3], s[..., 2], s[::-2], s[3:3]):
        np.testing.assert_array_equal(lazy[index], DATA[index])


def test_without_a_project_the_missing_wedge_tells(tmp_path):
    settings = ttm.Settings(tilt_range=(-60, 60))
    truth = poses([[20, 24, 16]])
    slab, strip = (
        render(truth, s, noise=1, settings=settings) for s in [(32, 48, 48), (48, 32, 48)]
    )
    write_tomogram(tmp_path / "full_rec.mrc", stored_as(slab.data, 0))
    write_tomogram(tmp_path / "strip.mrc", strip.data)
    with pytest.warns(InputWarning, match="stored as xzy"):
        np.testing.assert_array_equal(
            ttm.read_volume(tmp_path / "full_rec.mrc").data, slab.data
        )
    np.testing.assert_array_equal(ttm.read_volume(tmp_path / "strip.mrc").data, strip.data)


@pytest.mark.parametrize(("flip", "layout"), [(0, "xzy"), (2, "reversed z")])
def test_poses_in_the_stored_file_give_the_same_density_upright(flip, layout):
    shape, picks = (30, 34, 32), poses([[15.3, 17, 14]])
    stored_shape = stored_as(np.empty(shape), flip).shape
    mirrored = np.roll(PARTICLE[::-1], 1 - len(PARTICLE) % 2, axis=0)
    stored = render(picks, stored_shape, mirrored if flip else PARTICLE).data
    turned = render(Geometry(10, shape, layout).upright(picks), shape).data
    np.testing.assert_allclose(stored_as(turned, flip), stored, atol=0.01 * stored.max())


def test_an_earlier_csv_is_turned_and_cropping_formats_ask_for_a_copy(tmp_path):
    aretomo_series(tmp_path, "TS_01", stored_as(DATA, 2), FlipVol=2)
    picks, old = replace(poses([[1, 2, 1]]), tomogram_shape=DATA.shape), tmp_path / "old.csv"
    ttm.write_picks(tmp_path / "new.csv", picks)
    old.write_text("x,y,z,size_x,size_y,size_z,ttm_csv_version\n1,2,4,10,8,6,2\n")
    for source in (old, tmp_path / "new.csv"):
        ended = run(
            "convert", source, tmp_path / "p.txt", "--tomogram", tmp_path / "TS_01_Vol.mrc"
        )
        assert np.loadtxt(tmp_path / "p.txt").tolist() == [1, 2, 1]
        assert "upright copy" in ended.stderr
