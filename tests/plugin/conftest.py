import gc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from plugin.driving import Driver, User
from plugin.stand_ins import Matcher, write_project

import napari_ttm as ttm
from napari_ttm.plugin.model.picking_model import PickingModel


@pytest.fixture(autouse=True)
def recovery_folder(monkeypatch, tmp_path):
    """Keeps tests out of the user's own data, and spares them all waiting."""
    folder = tmp_path / "user data"
    monkeypatch.setattr("napari_ttm.io.recovery.default_folder", lambda: folder)
    monkeypatch.setattr(PickingModel, "warm_up", lambda _: None)
    monkeypatch.setattr("napari_ttm.plugin.model.files.autosave._PAUSE", 0.02)
    monkeypatch.setattr("napari_ttm.plugin.model.background._NICENESS", 0)
    return folder


@pytest.fixture(scope="session")
def template(scene):
    return ttm.load_template(scene.template, 10)


@pytest.fixture
def batch(scene, result, template, tmp_path):
    """Writes a project as a batch would, and returns its folder."""
    return partial(write_project, tmp_path / "project", scene, result, template)


@pytest.fixture
def matcher(monkeypatch, result):
    """Stands in for the pipeline."""
    matcher = Matcher(result)
    monkeypatch.setattr("napari_ttm.matching.pipeline.iter_match_together", matcher)
    yield matcher
    matcher.go_on.set()


@pytest.fixture
def driver():
    driver = Driver(PickingModel())
    yield driver
    driver.model.close()


@pytest.fixture(scope="session")
def idle_viewers():
    """Making a viewer takes seconds, so one that a test has left open serves the next."""
    viewers = []
    yield viewers
    for viewer in viewers:
        viewer.close()
    gc.unfreeze()


@pytest.fixture
def user(qtbot, monkeypatch, idle_viewers):
    import napari

    # Not make_napari_viewer, which hides the installed plugins, and so our manifest.
    viewer = idle_viewers.pop() if idle_viewers else napari.Viewer()
    viewer.window.resize(1366, 768)
    # napari's own parts are slow to paint; `User.pixels` draws the canvas when it is asked to.
    parts = viewer.window._qt_viewer
    for part in (parts.controls, parts.layers, parts):
        part.setUpdatesEnabled(False)
    user = User(viewer, qtbot, monkeypatch)
    gc.freeze()  # napari collects at each removal of a layer, which took half of the time
    yield user
    if user.model.scheduler.closed:  # the test has closed the window
        return
    viewer.window.remove_dock_widget(user.dock)
    user.dock.deleteLater()
    viewer.layers.clear()
    viewer.dims.ndisplay = 2
    viewer.dims.reset()
    viewer.scene.camera.angles = (0, 0, 0)
    idle_viewers.append(viewer)


@pytest.fixture
def rated(result):
    """What a batch needs for its sessions to have error rates, and the third set aside."""
    candidates = result.candidates
    ranks = np.arange(len(candidates))
    best = ttm.select(result, ttm.Settings(threshold="none")).scores
    third = candidates.positions[np.argmax(candidates.scores == best[2])]
    distances = 10 * np.linalg.norm(candidates.positions - third, axis=1)  # Å
    false = np.searchsorted(-best[8:], -candidates.scores, side="right")
    return {
        "candidates": replace(
            candidates,
            fdr=false / (8 + false),
            set_aside=np.where(distances < result.exclusion_distance, "on gold", ""),
            runner_up=np.where(ranks == 0, "ring", ""),
        ),
        "decoy_scores": best[8:],
    }
