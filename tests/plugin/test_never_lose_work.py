"""Ordinary steps that must neither lose work nor mix it up, each in a real viewer."""

import gc
import sys
from dataclasses import replace

import numpy as np
import pytest
from planted import assert_found

import napari_ttm as ttm
from napari_ttm.io.session import load_session, save_session

pytestmark = pytest.mark.display


def start(user):
    user.page("Match")
    user.click(user.dock.run)
    user.wait(lambda: user.dock.run_bar.progress.value() == 50 and user.session)


def test_close_and_then_open_or_run(user, batch, matcher):
    path = batch() / "picks" / "tomo1.ttms"
    for again in (lambda: user.open_session(path), lambda: user.open_session(path), user.run):
        again()
        assert len(user.drawn()) == 8 and user.pixels().any()
        user.file("Close session")
        assert user.session is None and user.layer("picks") is None
        user.pixels()
    assert user.dock.recovery.isVisible()  # the run had no file


@pytest.mark.parametrize("fingerprints", [True, False], ids=["version 2", "version 1"])
def test_a_moved_batch_shows_each_session_on_its_own_tomogram(
    user, batch, tmp_path, fingerprints
):
    project = batch(fingerprints)
    data = (project / "data").rename(tmp_path / "moved")
    asked = user.answer("tomogram_of_session", None)
    user.open(data / "tomo1.mrc")
    user.viewer.open(str(project / "picks" / "tomo1.ttms"), plugin="napari-ttm")
    user.wait()
    user.page("Batch").next.click()
    user.wait()
    shown = user.layer("view").data.tomogram.data
    np.testing.assert_array_equal(shown, ttm.read_volume(data / "tomo2.mrc").data)
    assert user.session.picks.tomogram_name == "tomo2" and not asked
    assert not user.viewer.layers["tomo1"].visible

    (data / "tomo3.mrc").unlink()
    user.press("T")
    user.wait()
    assert len(asked) == 1 and "tomo3.mrc" in user.dock.status.text()
    assert user.session.export_name == user.inputs.tomogram.name == "tomo2"


def test_a_threshold_outlives_next_and_a_match_outlives_the_dock(
    user, batch, files, matcher, recovery_folder, tmp_path
):
    user.open_session(batch() / "picks" / "tomo1.ttms")
    user.type("threshold", "0.25")
    assert not user.model.autosave.state(user.session).startswith("Saved")
    for by in (1, -1):
        user.model.data_set.step(by)
        user.wait(lambda: not user.model.opener.task.busy)
    assert (user.session.export_name, user.session.settings.threshold) == ("tomo1", 0.25)

    user.inputs.open(files[0])
    user.wait()
    user.run()
    user.press("NX")
    user.wait()
    (after_a_crash,) = recovery_folder.glob("*.ttms")
    assert load_session(after_a_crash).decisions.verdicts.tolist() == [-1]
    user.press("X")
    user.viewer.window.remove_dock_widget(user.dock)
    user.open_dock()
    assert "lump in tomo é, 6 picks" in user.dock.recovery.choice.currentText()
    user.dock.recovery.recover.click()
    user.wait()
    assert len(user.drawn()) == 6 and user.dock.recovery.isHidden()
    assert sum("picks" in layer.name for layer in user.viewer.layers) == 1

    user.file("Save session as…", tmp_path / "kept.ttms")
    assert not list(recovery_folder.glob("*.ttms"))
    user.session.set_limits(max_picks=2)
    user.viewer.close()
    assert len(load_session(tmp_path / "kept.ttms").curation().picks) == 2


def test_cancel_spares_a_finished_match_and_a_partial_one_says_so(user, files, matcher, scene):
    held = matcher.go_on
    held.clear()
    user.open(files[1], files[0])
    interpreter = sys.getswitchinterval(), gc.get_threshold()
    start(user)
    assert "running" in user.dock.run.toolTip() and gc.get_threshold() != interpreter[1]
    user.click(user.dock.run_bar.cancel)
    assert (sys.getswitchinterval(), gc.get_threshold()) == interpreter
    assert "partial" in user.page("Tune").count.text()
    names = user.answer("file_to_save", None)
    for agreed in (False, True):
        assert not names
        asked = user.answer("confirm", agreed)
        user.page("Export").export.click()
    assert "did not finish" in asked[0][0] and names[0][1] == "tomo é_template_partial.star"

    start(user)
    user.layer("picks").name = "mine"
    user.viewer.layers.remove(user.layer("map"))
    held.set()
    user.wait()
    assert user.layer("map") is None and len(user.viewer.layers["mine"].data) == 8
    held.clear()
    start(user)
    user.click(user.dock.run_bar.cancel)
    assert user.session.result.complete and len(list(user.model.sessions)) == 1
    assert_found(user.session.picks, scene.truth)
    assert [run.result.complete for run in user.session.runs_now()] == [False, True, False]


def test_keys_judge_what_the_dock_shows_and_a_click_chooses(user, batch):
    folder = batch() / "picks"
    stored = load_session(folder / "tomo1.ttms")
    save_session(folder / "tomo1.b.ttms", replace(stored, template_name="other.mrc"))
    user.open_session(folder / "tomo1.ttms", folder / "tomo1.b.ttms")
    first, second = user.model.sessions
    first.set_limits(max_picks=4)
    first_rings = user.layer("picks")
    user.select(user.dock.session_bar.sessions, "other")
    user.press("NX")
    user.viewer.layers.selection.active = user.layer("view")  # which binds Y itself
    user.press("Y")
    assert second.curation.verdicts[:3].tolist() == [-1, 1, 0]
    assert not first.curation.verdicts.any()
    assert user.layer("arrows").name == "arrows · other"

    user.viewer.layers.selection.active = first_rings
    assert user.session is first and user.dock.session_bar.sessions.currentIndex() == 0
    user.click_on(second.curation.table.positions[6])
    assert user.session is second and second.rows.current == 6
    user.press("X")
    assert second.curation.verdicts[6] == -1


def test_a_template_leaves_the_sliders_alone_and_a_flat_mask_is_explained(
    user, scene, tmp_path
):
    viewer, data = user.viewer, scene.tomogram.data
    ttm.write_volume(tmp_path / "fine.mrc", ttm.Volume(scene.template.data, 5.0))
    viewer.add_image([data, data[::2, ::2, ::2]], translate=(5, -20, 30), units=("nm",) * 3)
    user.open(tmp_path / "fine.mrc")
    assert user.model.inputs.selected.built and viewer.dims.nsteps == (48, 96, 96)
    assert viewer.dims.current_step[0] == 24

    viewer._new_labels()
    labels = viewer.layers[-1]
    assert labels.data.shape == data.shape
    labels.data[20, 10:80, 10:80] = 1
    user.inputs.areas.choose("mask", labels)
    user.dock.run.click()
    assert not user.model.runner.running and viewer.dims.current_step[0] == 24
    assert "single slices" in user.dock.pages["Match"].notes["mask"].text()
