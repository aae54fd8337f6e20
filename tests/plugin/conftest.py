from contextlib import suppress

import pytest


class User:
    """Drives the dock in a real viewer, and answers its dialogs."""

    def __init__(self, viewer, qtbot, monkeypatch):
        from napari_ttm.plugin.demo import open_dock

        self.viewer, self._qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.dock = open_dock(viewer)
        self.bench = self.dock.bench

    @property
    def work(self):
        return self.bench.work

    def layer(self, role):
        return self.bench.layers[self.work].get(role)

    def open(self, *paths):
        layers = [self.viewer.open(str(path), plugin="napari-ttm")[0] for path in paths]
        self._qtbot.wait(10)
        return layers

    def wait(self, condition):
        self._qtbot.waitUntil(lambda: bool(condition()), timeout=120_000)

    def run(self, button=None):
        (button or self.dock.run).click()
        assert self.bench.running
        self.wait(lambda: not self.bench.running)

    def page(self, title):
        tabs = self.dock.tabs
        tabs.setCurrentIndex([tabs.tabText(i) for i in range(tabs.count())].index(title))
        self.wait(lambda: not self.dock.is_drawing)
        return tabs.currentWidget().widget()

    def type(self, name, text):
        forms = [*self.dock.match_page.forms, self.dock.tune_page.form]
        field = next(form.fields[name] for form in forms if name in form.fields)
        field.value = text
        field.native.editingFinished.emit()

    def answer(self, question, reply):
        self._monkeypatch.setattr(
            f"napari_ttm.plugin.questions.{question}", lambda *_, **__: reply
        )


@pytest.fixture
def user(qtbot, monkeypatch, tmp_path):
    import napari

    monkeypatch.setattr("napari_ttm.plugin.keeping.user_data_path", lambda *_, **__: tmp_path)
    # Not make_napari_viewer, which hides the installed plugins, and so our manifest.
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    user = User(viewer, qtbot, monkeypatch)
    yield user
    for work in user.bench.layers:
        work.mark_saved(work.session(), None)
    user.dock.shut_down()
    with suppress(RuntimeError):  # the test may have closed it
        viewer.close()


@pytest.fixture
def matched(user, files):
    """A user who has dropped two files, and pressed Run."""
    user.open(files[1], files[0])
    user.type("tilt_range", "-60 60")
    user.run()
    return user
