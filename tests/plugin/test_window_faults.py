"""Ordinary steps that once crashed the window, or made it show or save the wrong thing."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
from napari_builtins.io import napari_write_points
from planted import assert_found

import napari_ttm as ttm

pytestmark = pytest.mark.display


def test_a_new_mask_can_be_run(user, files, scene, monkeypatch):
    user.open(*files[:2])
    masks, (x, _, z) = user.dock.pages["Match"].masks, scene.truth.positions.T
    last = int(np.sort(z)[3:5].mean())
    user.answer("whole_numbers", [0, last])
    user.choose(masks.new, "From a z range…")
    user.run()
    np.testing.assert_array_equal(user.session.run.mask[:, 5, 5], np.arange(48) <= last)
    assert_found(user.session.picks, scene.truth[z.round() <= last])

    slab = np.zeros((12, 24, 24), np.uint8)
    slab[:, :, :12] = 1
    monkeypatch.setattr(f"{type(masks).__module__}.propose_slab", lambda *_: (slab, 4))
    user.choose(masks.new, "The lamella's slab")
    user.run()
    assert_found(user.session.picks, scene.truth[x < 48])


@pytest.mark.parametrize("depth", [10, 48], ids=["smaller", "of the same size"])
def test_a_tomogram_that_is_written_over_is_not_shown(user, batch, tmp_path, scene, depth):
    project = batch()
    session, path = (
        user.open_session(project / "picks" / "tomo1.ttms"),
        project / "data" / "tomo1.mrc",
    )
    shutil.copyfile(path, tmp_path / "old.mrc")
    ttm.write_volume(tmp_path / "new.mrc", ttm.Volume(scene.tomogram.data[:depth, ::-1], 10.0))
    shutil.copyfile(tmp_path / "new.mrc", path)
    user.viewer.dims.set_current_step(0, 45)
    assert (
        "written over" in user.dock.status.text() and np.ptp(user.layer("view").data[45]) == 0
    )
    user.page("Review")
    user.press("N")
    user.click(user.page("Match") and user.dock.run)
    assert not user.model.runner.running and len(session.picks) == 8

    shutil.copyfile(tmp_path / "old.mrc", path)
    np.testing.assert_array_equal(session.tomogram.data[45], scene.tomogram.data[45])


def test_any_writer_saves_the_picks_and_no_other_rows(user, batch, tmp_path):
    session = user.open_session(batch() / "picks" / "tomo1.ttms")
    user.press("NX")
    # Asked for by name, "napari" also matches our writers, in whichever order they were found.
    napari_write_points(
        str(tmp_path / "own.csv"), *user.layer("picks").as_layer_data_tuple()[:2]
    )
    with (tmp_path / "own.csv").open() as file:
        rows = [[float(row[f"axis-{n}"]) for n in (2, 1, 0)] for row in csv.DictReader(file)]
    assert len(rows) == 7 < len(session.curation.table)
    np.testing.assert_allclose(rows, session.picks.positions)


def test_every_dropped_template_is_taken(user, files, scene, tmp_path):
    fine = np.kron(scene.template.data, np.ones((4, 4, 4), np.float32))  # outnumbers its voxels
    volumes = {"a": scene.template, "b": ttm.Volume(fine, 2.5), "c": scene.template}
    for name, volume in volumes.items():
        ttm.write_volume(tmp_path / f"{name}.mrc", volume)
    (tomogram,) = user.open(files[0])
    user.open(tmp_path / "a.mrc")
    user.open(tmp_path / "b.mrc", tmp_path / "c.mrc")
    assert [choice.kind for choice in user.model.inputs.templates] == ["a", "b", "c"]
    assert user.inputs.tomogram is tomogram and user.viewer.dims.nsteps[0] == 48
    user.open(tmp_path / "b.mrc")
    assert "called b already" in user.dock.status.text() and user.viewer.dims.nsteps[0] == 48


def test_surfaces_stay_on_their_picks_when_the_axes_are_rolled(user, batch):
    user.open_session(batch() / "picks" / "tomo1.ttms")
    dims = user.viewer.dims
    dims.roll()
    rolled, dims.ndisplay = dims.order, 3
    for _ in range(2):
        user.wait()
        drawn = user.layer("surfaces")._view_vertices.reshape(8, -1, 3).mean(axis=1)
        origins = user.layer("arrows")._view_data[:, 0].reshape(8, 3, 3).mean(axis=1)
        assert np.linalg.norm(drawn - origins, axis=1).max() < 4
        dims.roll()
    dims.ndisplay = 2
    assert dims.order == rolled


def test_a_voxel_size_typed_later_marks_the_run_as_stale(user, files, matcher, tmp_path):
    user.open(*files[:2])
    user.run()
    bar = user.dock.run_bar
    assert bar.stale.isHidden()
    user.type("voxel_size", "12")
    user.answer("file_to_save", tmp_path / "out.csv")
    asked = user.answer("confirm", False)
    user.select(user.page("Export").format, "CSV")
    user.click(user.page("Export").export)
    assert bar.stale.isVisible() and "voxel size 10 → 12 Å" in bar.stale.text()
    assert "matched at 10 Å" in asked[0][0] and not (tmp_path / "out.csv").exists()

    user.run(bar.run)
    user.click(user.page("Export").export)
    assert bar.stale.isHidden() and ttm.read_picks(tmp_path / "out.csv").voxel_size == 12
    assert user.layer("picks").scale[0] == user.inputs.tomogram.scale[0] == 12
    user.model.go_to_run(user.session, 1)
    user.wait()
    assert user.layer("picks").scale[0] == user.model.inputs.voxel_size == 10
    assert bar.stale.isHidden() and user.session.picks.voxel_size == 10


def test_pasting_and_deleting_leave_the_rings_alive(user, batch):
    session = user.open_session(batch() / "picks" / "tomo1.ttms")
    points, dims = user.layer("picks"), user.viewer.dims
    user.model.snapper.enabled = False
    dims.ndisplay, pose = 3, session.picks.rotations[0]
    session.rows.choose(0)
    points._copy_data()
    for is_cut in (False, True):
        user.press("X" * is_cut)
        points._paste_data()
        user.wait()
        assert len(points.data) == len(session.picks) == 8
        session.set_limits(max_picks=2)
        assert len(points.data) == len(session.picks) < 4
        session.set_limits(max_picks=None)
    assert session.picks.rotations[-1].approx_equal(pose)

    user.viewer.layers.remove(points)
    user.wait()
    user.select(user.dock.session_bar.sessions, "lump")
    assert len(user.drawn()) == 8


def test_the_demo_leaves_nothing_to_recover(user, scene, matcher, monkeypatch, recovery_folder):
    from napari_ttm.plugin import demo

    monkeypatch.setattr(demo, "sample_scene", lambda: replace(scene))
    demo.open_sample(user.viewer)
    user.run()
    assert user.layer("map").visible
    user.press("NX")
    user.file("Close session")
    assert not list(recovery_folder.glob("*")) and user.dock.recovery.isHidden()
