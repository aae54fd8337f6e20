"""Work the model as the dock's timer does, and the dock as a user does."""

import time


class Driver:
    """Drives the model, and notes what it says."""

    def __init__(self, model):
        self.model, self.errors, self.warnings = model, [], []
        model.messages.failed.connect(lambda error: self.errors.append(str(error)))
        model.messages.warned.connect(lambda text: self.warnings.append(text))

    @property
    def session(self):
        return self.model.sessions.current

    def tick(self):
        self.model.scheduler.poll()
        time.sleep(0.002)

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


class User(Driver):
    """Drives the dock in a real viewer, and answers its dialogs.

    It works only controls that are in sight and enabled, and notes each in `operated`.
    """

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self._qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.operated = set()
        self.open_dock()

    def open_dock(self):
        from napari_ttm.plugin.demo import open_dock

        self.dock = open_dock(self.viewer)
        self.layer, self.inputs = self.dock.canvas.layer, self.dock.canvas.inputs
        super().__init__(self.dock.model)
        self.dock.show()
        self.tick()

    def tick(self):
        self._qtbot.wait(10)

    def open(self, *paths):
        layers = self.viewer.open([str(path) for path in paths], plugin="napari-ttm")
        self.wait()
        return layers

    def drawn(self):
        """The rows of the table that the picks layer holds."""
        return self.layer("picks").features["id"].tolist()

    def pixels(self):
        self.viewer.window._qt_viewer.setUpdatesEnabled(True)
        return self.viewer.screenshot(flash=False)[..., :3].astype(int)

    def answer(self, question, reply):
        """Returns the list to which each asking adds its arguments."""
        asked = []
        self._monkeypatch.setattr(
            f"napari_ttm.plugin.widgets.common.dialogs.{question}",
            lambda *arguments, **_: asked.append(arguments) or reply,
        )
        return asked

    def reach(self, widget, part=""):
        """Turn to a control's page, and open the folds that it lies in."""
        from napari_ttm.plugin.widgets.common.parts import Fold

        for title, page in self.dock.pages.items():
            if page.isAncestorOf(widget) and not page.isVisible():
                self.page(title)
        for fold in self.dock.findChildren(Fold):
            if fold.isAncestorOf(widget) and widget is not fold.button and not fold.is_open:
                self.click(fold.button)
        assert widget.isVisible() and widget.isEnabled(), (widget, widget.toolTip())
        self.operated.add((widget, part))

    def page(self, title):
        from qtpy.QtCore import Qt

        bar, index = self.dock.tabs.tabBar(), list(self.dock.pages).index(title)
        assert bar.isTabVisible(index), title
        self.reach(bar, title)
        self._qtbot.mouseClick(bar, Qt.MouseButton.LeftButton, pos=bar.tabRect(index).center())
        self.wait(None if not self.model.runner.running else lambda: True)
        return self.dock.pages[title]

    def click(self, button):
        self.reach(button)
        button.click()

    def run(self, button=None):
        if button is None or button is self.dock.run_bar.preview:
            self.page("Match")
        self.click(button or self.dock.run)
        assert self.model.runner.running, self.errors
        self.wait()

    def choose(self, menu, text):
        """An entry of a menu. Entries that differ only after a colon count as one control."""
        self.reach(menu, text.split(":")[0])
        menu.click()
        menu.choices.hide()
        (entry,) = (line for line in menu.choices.actions() if line.text() == text)
        assert entry.isEnabled(), entry.toolTip()
        entry.trigger()
        self.wait()

    def file(self, text, path=None):
        """An entry of the File menu, with the answer to its dialog."""
        for question in ("file_to_open", "file_to_save", "folder_to_open"):
            self.answer(question, path)
        self.choose(self.dock.session_bar.file, text)

    def select(self, box, text):
        """The entry of a combo box that first holds `text`."""
        self.reach(box)
        index = next(i for i in range(box.count()) if text in box.itemText(i))
        box.setCurrentIndex(index)
        box.activated.emit(index)

    def enter(self, line, text):
        from qtpy.QtCore import Qt

        self.reach(line)
        line.selectAll()
        line.insert(text)
        self._qtbot.keyClick(line, Qt.Key.Key_Return)

    def field(self, name):
        forms = [*self.dock.pages["Match"].forms, *self.dock.pages["Tune"].forms]
        return next(form.fields[name] for form in forms if name in form.fields).native

    def type(self, name, text):
        self.enter(self.field(name), text)

    def mouse(self, widget, *points, modifier=None):
        """Press at the first point, and let go at the last."""
        from qtpy.QtCore import QEvent, QPointF, Qt
        from qtpy.QtGui import QMouseEvent
        from qtpy.QtWidgets import QApplication

        self.reach(widget)
        target, left = getattr(widget, "viewport", lambda: widget)(), Qt.MouseButton.LeftButton
        steps = [(QEvent.Type.MouseButtonPress, points[0], left, left)]
        steps += [(QEvent.Type.MouseMove, p, Qt.MouseButton.NoButton, left) for p in points[1:]]
        steps += [(QEvent.Type.MouseButtonRelease, points[-1], left, Qt.MouseButton.NoButton)]
        for kind, point, button, held in steps:
            places = QPointF(point), QPointF(target.mapToGlobal(QPointF(point).toPoint()))
            keys = modifier or Qt.KeyboardModifier.NoModifier
            QApplication.sendEvent(target, QMouseEvent(kind, *places, button, held, keys))

    def hover(self, view, point):
        """Move the mouse over a plot, which must see it there before a drag."""
        from qtpy.QtCore import QEvent, QPointF, Qt
        from qtpy.QtGui import QMouseEvent
        from qtpy.QtWidgets import QApplication

        none, places = Qt.MouseButton.NoButton, (point, view.viewport().mapToGlobal(point))
        event = QMouseEvent(
            QEvent.Type.MouseMove,
            *map(QPointF, places),
            none,
            none,
            Qt.KeyboardModifier.NoModifier,
        )
        QApplication.sendEvent(view.viewport(), event)
        self._qtbot.wait(30)  # pyqtgraph passes over moves that follow too soon

    @property
    def canvas(self):
        from napari_ttm.plugin.layers.workarounds import native_canvas

        return native_canvas(self.viewer)

    def press(self, keys, widget=None):
        """Keys such as "NX" or ["Shift+T"], on the canvas or in a widget of the dock."""
        from qtpy.QtCore import Qt

        if widget is not None:
            widget.activateWindow()
            widget.setFocus()
            self.wait(widget.hasFocus)
        for key in keys:
            modifier, _, letter = key.rpartition("+")
            held = getattr(Qt.KeyboardModifier, f"{modifier or 'No'}Modifier")
            self._qtbot.keyClick(widget or self.canvas, getattr(Qt.Key, f"Key_{letter}"), held)
            self.operated.add(("key", key))

    def click_on(self, position):
        """Centre the view on xyz voxels, and click a little off the middle of the canvas."""
        from qtpy.QtCore import QPoint, Qt

        self.viewer.dims.set_point(0, 10 * position[2])
        self.viewer.scene.camera.center = 10 * position[1::-1]
        self.tick()
        spot = self.canvas.rect().center() + QPoint(12, -9)
        self._qtbot.mouseClick(self.canvas, Qt.MouseButton.LeftButton, pos=spot)
