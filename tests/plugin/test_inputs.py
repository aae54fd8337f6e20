"""Masks, previews, and the files that napari reads and writes through us."""

import numpy as np
import pytest
from planted import assert_found

import napari_ttm as ttm

pytestmark = pytest.mark.display


def test_a_preview_and_masks_on_a_moved_layer_in_pixels(user, scene, matcher):
    from napari_ttm.plugin.layers.masks import mask_of

    viewer, truth, shift = user.viewer, scene.truth, np.array([5, -20, 30])
    tomogram = viewer.add_image(scene.tomogram.data, translate=shift, name="moved")
    user.wait()
    user.type("voxel_size", "10")
    user.model.inputs.add_template(scene.template, "lump")
    user.answer("whole_numbers", [30, 10])
    user.choose(user.dock.pages["Match"].masks.new, "From a z range…")
    labels, everything = (
        user.inputs.areas.chosen("mask"),
        (slice(0, 48), slice(0, 96), slice(0, 96)),
    )
    expected = np.zeros(scene.tomogram.shape, bool)
    expected[10:31] = True
    np.testing.assert_array_equal(mask_of(labels, tomogram).data[everything], expected)
    labels.data[0, :, :48] = 1
    expected[:, :, 48:] = False
    np.testing.assert_array_equal(mask_of(labels, tomogram).data[everything], expected)
    assert viewer.dims.nsteps[0] == 48

    user.inputs.areas.choose("mask", None)
    world = 10 * (truth.positions[0, ::-1] + shift)
    viewer.dims.set_point(0, world[0])
    viewer.scene.camera.center, viewer.scene.camera.zoom = world[1:], 5
    user.run(user.dock.run_bar.preview)
    assert_found(user.session.picks, truth[:1])
    points = user.layer("picks")
    assert points.name == "picks · lump (preview)" and str(points.units[0]) == "angstrom"
    np.testing.assert_allclose(points.data_to_world(points.data[0]), world, atol=10)

    corners = 10 * (np.array([[0, 0], [96, 48]]) + shift[1:])
    user.inputs.areas.choose("mask", viewer.add_shapes(corners, units=("angstrom",) * 2))
    user.run()
    assert_found(user.session.picks, truth[truth.positions[:, 0] < 48])
    assert points.name == "picks · lump" and len(list(user.model.sessions)) == 1


def test_readers_and_writers(user, files, scene, tmp_path):
    from npe2 import PluginManager

    def readers(name):
        found = PluginManager.instance().iter_compatible_readers(str(tmp_path / name))
        return {reader.plugin_name for reader in found}

    for name in ("a.tif", "a.csv", "a.txt", "a.json", "a.nii.gz", "a.zarr", "."):
        assert "napari-ttm" not in readers(name), name
    for name in ("a.mrc", "a.map.gz", "a.star", "a.ttms", "a.cif.gz"):
        assert readers(name) == {"napari-ttm"}, name

    ttm.write_volume(tmp_path / "t.tif", scene.tomogram)
    ttm.write_picks(tmp_path / "truth.star", ttm.read_picks(files[2]))
    (tomogram,) = user.viewer.open(str(tmp_path / "t.tif"))
    user.wait()
    axes, points = user.open(tmp_path / "truth.star")
    np.testing.assert_allclose(points.data[:, ::-1], scene.truth.positions, atol=1e-3)
    assert len(axes.data) == 8 and tuple(points.scale) == (10, 10, 10)
    points.save(str(tmp_path / "p.star"), plugin="napari-ttm")
    saved = ttm.read_picks(tmp_path / "p.star", voxel_size=10, tomogram_shape=(48, 96, 96))
    assert_found(saved, scene.truth, 0.01, 0.01)
    tomogram.save(str(tmp_path / "t.mrc"), plugin="napari-ttm")
    assert ttm.read_volume(tmp_path / "t.mrc").voxel_size == 10

    user.viewer.open_sample("napari-ttm", "tomogram")
    user.wait()
    assert user.inputs.tomogram.name == "sample tomogram"
