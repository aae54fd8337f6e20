"""What goes wrong, or is done out of turn."""

import threading

import numpy as np
import pytest

pytestmark = pytest.mark.display


def test_failures_are_explained_where_they_arise(user, scene, tmp_path, monkeypatch):
    viewer, page = user.viewer, user.dock.pages["Match"]
    notes = page.notes
    for data, words in ((np.eye(30), "2D"), (np.zeros((4, 30, 30, 3), np.uint8), "colour")):
        user.inputs.choose(viewer.add_image(data, rgb=data.ndim == 4))
        assert words in notes["tomogram"].text() and words in user.dock.run.toolTip()
    user.inputs.choose(viewer.add_image(scene.tomogram.data))
    assert "unknown" in notes["voxel_size"].text()
    user.type("voxel_size", "ten")
    assert "positive number" in notes["voxel_size"].text()
    user.type("voxel_size", "10")
    flat = viewer.add_image(np.ones((9, 9, 9)), scale=(10,) * 3)
    user.wait()
    assert "constant" in notes["template"].text() and flat not in viewer.layers
    assert not user.dock.run.isEnabled() and notes["voxel_size"].isHidden()
    page.templates.remove.click()
    user.wait()
    assert flat in viewer.layers and notes["template"].isHidden()
    user.answer("file_to_open", tmp_path / "absent.mrc")
    user.choose(page.open, "MRC, EM or TIFF file…")
    assert "does not exist" in notes["tomogram"].text()

    def broken(*_, **__):
        raise RuntimeError("the disk went away")

    monkeypatch.setattr("napari_ttm.matching.pipeline.iter_match_together", broken)
    user.model.inputs.add_template(scene.template, "lump")
    user.run()
    assert "the disk went away" in user.dock.status.text() and user.dock.run.isEnabled()
    assert user.layer("map") is None
    user.dock.tabs.tabBarClicked.emit(0)
    assert user.dock.status.isHidden()


def test_closing_the_window_stops_the_run(user, files, matcher):
    matcher.go_on.clear()
    user.open(files[1], files[0])
    user.dock.run.click()
    user.viewer.close()
    user.wait(lambda: not any(t.name.startswith("napari-ttm") for t in threading.enumerate()))
    assert not user.model.runner.running and user.session is None


def test_removing_every_layer_loses_no_session(user, batch):
    session = user.open_session(batch() / "picks" / "tomo1.ttms")
    user.viewer.layers.clear()
    user.wait()
    assert user.session is None and not user.viewer.layers
    user.select(user.dock.session_bar.sessions, "lump")
    user.wait()
    assert user.session is session and len(user.drawn()) == 8
    assert user.layer("view").visible and user.pixels().std() > 20


def test_napari_still_has_the_private_parts_that_the_workarounds_rest_on(user):
    from qtpy.QtGui import QOpenGLContext

    from napari_ttm.plugin.layers.workarounds import native_canvas

    canvas, vectors = native_canvas(user.viewer), user.viewer.add_vectors(ndim=3)
    assert vectors._max_vectors_thumbnail > 20
    canvas.doneCurrent()
    user.viewer.layers.remove(vectors)
    assert QOpenGLContext.currentContext() is canvas.context()
