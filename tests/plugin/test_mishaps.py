"""What goes wrong, or is done out of turn."""

import threading

import numpy as np
import pytest
from planted import assert_found

from napari_ttm import InputWarning
from napari_ttm.io.session import load_session
from napari_ttm.matching.job import Job

pytestmark = pytest.mark.display


@pytest.fixture
def gate(monkeypatch):
    """Every block after the second waits until this is set."""
    opened, scan = threading.Event(), Job.scan

    def held(job, block, checkpoint):
        while job.blocks.index(block) > 1 and not opened.wait(0.01):
            checkpoint()
        return scan(job, block, checkpoint)

    monkeypatch.setattr(Job, "scan", held)
    yield opened
    opened.set()


@pytest.fixture
def midway(user, files, gate):
    user.open(files[1], files[0])
    user.type("block_size", "48")
    user.dock.run.click()
    user.wait(lambda: user.work and len(user.work.curation.picks))
    return user


def threads_end(user):
    user.wait(lambda: not any(t.name.startswith("napari-ttm") for t in threading.enumerate()))


def test_cancel_keeps_what_is_done(midway):
    assert midway.layer("map").data[:, :48].any() and not midway.layer("map").data[:, 48:].any()
    midway.dock.cancel.click()
    threads_end(midway)
    assert 0 < midway.layer("picks").shown.sum() < 8
    assert midway.dock.run.isEnabled() and "partial" in midway.page("Tune").count.text()


def test_a_second_press_and_layers_renamed_or_removed(midway, gate, scene):
    assert "running" in midway.dock.run.toolTip()
    midway.bench.run()
    midway.layer("picks").name = "mine"
    for layer in (midway.layer("map"), midway.bench.inputs.tomogram):
        midway.viewer.layers.remove(layer)
    gate.set()
    midway.wait(lambda: not midway.bench.running)
    assert len(midway.bench.layers) == 1 and midway.layer("map") is None
    assert midway.viewer.layers["mine"].shown.sum() == 8
    assert_found(midway.work.curation.picks, scene.truth)


def test_closing_the_dock_stops_the_run_and_rescues_decisions(midway, tmp_path):
    midway.work.choose(0)
    midway.work.judge(-1)
    with pytest.warns(InputWarning, match="decisions were kept"):
        midway.viewer.window.remove_dock_widget(midway.dock)
    threads_end(midway)
    assert load_session(next(tmp_path.glob("rescued*"))).decisions.verdicts.tolist() == [-1]


def test_closing_the_window_asks_and_then_stops_the_run(midway):
    from qtpy.QtCore import QTimer

    from napari_ttm.plugin.demo import settle

    window = midway.dock.window()
    midway.work.choose(0)
    midway.work.judge(-1)
    midway.answer("save_first", None)
    QTimer.singleShot(0, window.close)
    settle()
    assert window.isVisible() and midway.bench.running
    midway.answer("save_first", False)
    midway.dock.keep_page.may_drop(midway.work)
    midway.viewer.close()
    threads_end(midway)
    assert not midway.bench.running


def test_an_error_in_the_worker_is_shown(user, files, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("the disk went away")

    monkeypatch.setattr(Job, "scan", broken)
    user.open(files[1], files[0])
    user.run()
    assert "the disk went away" in user.dock.status.text() and user.dock.run.isEnabled()


def test_unusable_inputs_are_explained_beside_their_field(user, scene, tmp_path):
    viewer, inputs, notes = user.viewer, user.bench.inputs, user.dock.match_page.notes
    for data, words in ((np.eye(30), "2D"), (np.zeros((4, 30, 30, 3), np.uint8), "colour")):
        inputs.choose("tomogram", viewer.add_image(data, rgb=data.ndim == 4))
        assert words in notes["tomogram"].text() and words in user.dock.run.toolTip()
    inputs.choose("tomogram", viewer.add_image(scene.tomogram.data))
    assert "unknown" in notes["voxel_size"].text()
    user.type("voxel_size", "ten")
    assert "positive number" in notes["voxel_size"].text()
    user.type("voxel_size", "10")
    inputs.choose("template", viewer.add_image(np.ones((9, 9, 9)), scale=(10,) * 3))
    user.wait(lambda: "constant" in notes["template"].text())
    assert not user.dock.run.isEnabled() and notes["voxel_size"].isHidden()
    user.answer("file_to_open", tmp_path / "absent.mrc")
    user.dock.match_page.openers["tomogram"].click()
    assert "does not exist" in notes["tomogram"].text()


@pytest.mark.parametrize("kind", ["multiscale in nm", "in pixels"])
def test_picks_lie_on_a_scaled_and_moved_layer(user, scene, kind):
    data, viewer = scene.tomogram.data, user.viewer
    if kind == "in pixels":
        viewer.add_image(data, translate=(5, -20, 30))
        user.type("voxel_size", "10")
    else:
        viewer.add_image([data, data[::2, ::2, ::2]], translate=(5, -20, 30), units=("nm",) * 3)
    viewer.add_image(scene.template.data, scale=(10,) * 3, units=("angstrom",) * 3)
    user.run()
    assert_found(user.work.curation.picks, scene.truth)
    points = user.layer("picks")
    expected = 10 * (user.work.curation.picks.positions[0, ::-1] + np.array([5, -20, 30]))
    np.testing.assert_allclose(points.data_to_world(points.data[0]), expected, atol=0.01)
    assert str(points.units[0]) == "angstrom"
