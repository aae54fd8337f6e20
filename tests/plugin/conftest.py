import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import napari_ttm as ttm
from napari_ttm.io.fingerprint import fingerprint
from napari_ttm.io.session import Session, save_session
from napari_ttm.plugin.model.picking_model import PickingModel


@pytest.fixture(autouse=True)
def recovery_folder(monkeypatch, tmp_path):
    """Keeps tests out of the user's own data, and spares them the warm-up."""
    folder = tmp_path / "user data"
    monkeypatch.setattr("napari_ttm.plugin.model.files.recovery.default_folder", lambda: folder)
    monkeypatch.setattr(PickingModel, "warm_up", lambda _: None)
    return folder


@pytest.fixture(scope="session")
def template(scene):
    return ttm.load_template(scene.template, 10)


@pytest.fixture
def batch(scene, result, template, tmp_path):
    """Writes a project as a batch would, without matching; returns its folder.

    Tomogram n is the small scene rolled by 24 (n − 1) voxels along x.
    """

    def write(fingerprints=True, layout="tomo{}.mrc", **changes):
        project = tmp_path / "project"
        (project / "picks").mkdir(parents=True)
        for n in (1, 2, 3):
            path = project / "data" / layout.format(n)
            path.parent.mkdir(parents=True, exist_ok=True)
            volume = ttm.Volume(np.roll(scene.tomogram.data, 24 * (n - 1), axis=2), 10.0)
            ttm.write_volume(path, volume)
            own = replace(result, frobenius=None, **changes)
            positions = (own.candidates.positions + np.array([24 * (n - 1), 0, 0])) % 96
            moved = replace(own.candidates, positions=positions, tomogram_name=f"tomo{n}")
            stored = Session(
                replace(own, candidates=moved), template, result.settings, path, "lump.mrc",
                tomogram_fingerprint=fingerprint(volume) if fingerprints else "",
            )  # fmt: skip
            save_session(project / "picks" / f"tomo{n}.ttms", stored)
        return project

    return write


class Driver:
    """Drives the model as the dock's timer does, and notes what it says."""

    def __init__(self, model):
        self.model, self.errors, self.warnings = model, [], []
        model.messages.failed.connect(lambda error: self.errors.append(str(error)))
        model.messages.warned.connect(lambda text: self.warnings.append(text))

    @property
    def session(self):
        return self.model.sessions.current

    def tick(self):
        self.model.scheduler.poll()
        time.sleep(0.005)

    def wait(self, condition=None):
        """Until the condition holds, or else until nothing is under way."""
        deadline = time.monotonic() + 120
        while not (condition() if condition else self.model.scheduler.idle):
            assert time.monotonic() < deadline, self.errors
            self.tick()

    def open_session(self, *paths):
        self.model.opener.open(paths)
        self.wait()
        return self.session


@pytest.fixture
def driver():
    driver = Driver(PickingModel())
    yield driver
    driver.model.close()


class User(Driver):
    """Drives the dock in a real viewer, and answers its dialogs."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self._qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.open_dock()

    def open_dock(self):
        from napari_ttm.plugin.demo import open_dock

        self.dock = open_dock(self.viewer)
        self.layer, self.inputs = self.dock.canvas.layer, self.dock.canvas.inputs
        super().__init__(self.dock.model)

    def tick(self):
        self._qtbot.wait(10)

    def open(self, *paths):
        layers = [self.viewer.open(str(path), plugin="napari-ttm")[0] for path in paths]
        self.wait()
        return layers

    def run(self, button=None):
        (button or self.dock.run).click()
        assert self.model.runner.running, self.errors
        self.wait()

    def page(self, title):
        page = self.dock.show_page(title)
        self.tick()
        self.wait()
        return page

    def type(self, name, text):
        forms = [*self.dock.pages["Match"].forms, *self.dock.pages["Tune"].forms]
        field = next(form.fields[name] for form in forms if name in form.fields)
        field.value = text
        field.native.editingFinished.emit()

    def answer(self, question, reply):
        """Returns the list to which each asking adds its arguments."""
        asked = []
        self._monkeypatch.setattr(
            f"napari_ttm.plugin.widgets.common.dialogs.{question}",
            lambda *arguments, **_: asked.append(arguments) or reply,
        )
        return asked

    @property
    def canvas(self):
        return self.viewer.window._qt_viewer.canvas.native

    def press(self, keys):
        for key in keys:
            self._qtbot.keyClick(self.canvas, key.lower())

    def click_on(self, position):
        """Centre the view on xyz voxels, and click a little off the middle of the canvas."""
        from qtpy.QtCore import QPoint, Qt

        self.viewer.dims.set_point(0, 10 * position[2])
        self.viewer.scene.camera.center = 10 * position[1::-1]
        self.tick()
        spot = self.canvas.rect().center() + QPoint(12, -9)
        self._qtbot.mouseClick(self.canvas, Qt.MouseButton.LeftButton, pos=spot)

    def pixels(self):
        return self.viewer.screenshot(flash=False)[..., :3].astype(int)


@pytest.fixture
def user(qtbot, monkeypatch):
    import napari

    # Not make_napari_viewer, which hides the installed plugins, and so our manifest.
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    user = User(viewer, qtbot, monkeypatch)
    yield user
    user.dock.shut_down()
    with suppress(RuntimeError):  # the test may have closed it
        viewer.close()


@pytest.fixture
def rated(result):
    """What a batch needs for its sessions to have error rates, and the third set aside."""
    candidates = result.candidates
    ranks = np.arange(len(candidates))
    best = ttm.select(result, ttm.Settings(threshold="none")).scores
    false = np.searchsorted(-best[8:], -candidates.scores, side="right")
    return {
        "candidates": replace(
            candidates,
            fdr=false / (8 + false),
            set_aside=np.where(ranks == np.argmax(candidates.scores == best[2]), "on gold", ""),
            runner_up=np.where(ranks == 0, "ring", ""),
        ),
        "decoy_scores": best[8:],
    }
