"""Open the dock, and run the demo in it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import napari
from PIL import Image as Picture
from qtpy.QtCore import QEventLoop, QTimer

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import atomic_write
from napari_ttm.plugin.layers import coordinates, sources
from napari_ttm.plugin.model.sessions.open_session import SAMPLE
from napari_ttm.plugin.widgets.dock import PickingDock
from napari_ttm.simulate import sample_scene

WINDOW_SIZE = (1366, 768)


def open_dock(viewer: Any) -> PickingDock:
    """The viewer's dock; it is added if it is not there."""
    viewer = getattr(viewer, "__wrapped__", viewer)
    _, dock = viewer.window.add_plugin_dock_widget("napari-ttm", "Template matching")
    return dock


def open_sample(viewer: Any) -> PickingDock:
    """Add the sample and the dock, with the sample's tilt range and defocus."""
    scene = sample_scene()
    data, options, _ = sources.image_data(
        replace(scene.tomogram, description=SAMPLE), "sample tomogram"
    )
    tomogram = viewer.add_image(data, **options)
    viewer.canvas.overlays.scale_bar.visible = True
    dock = open_dock(viewer)
    dock.canvas.inputs.choose(tomogram)
    dock.model.inputs.add_template(scene.template, "sample template")
    dock.model.inputs.set_settings(scene.settings, "from the sample")
    settle()
    coordinates.look_at(viewer, tomogram)
    return dock


def settle(milliseconds: int = 200) -> None:
    """Let the window lay itself out and draw."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def run_demo(screenshot: Path | None) -> int:
    """Match the sample in a new viewer. With `screenshot`, save it and return the count."""
    viewer = napari.Viewer(title="napari-ttm demo")
    viewer.window.resize(*WINDOW_SIZE)
    dock = open_sample(viewer)
    model = dock.model
    errors: list[InputError] = []
    model.messages.failed.connect(errors.append)
    dock.run.click()
    if screenshot is None:
        napari.run()
        return 0
    while not model.scheduler.idle:
        settle()
    settle()
    if (session := model.sessions.current) is None:
        raise errors[0]
    with atomic_write(screenshot) as temporary:
        Picture.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert(
            "RGB"
        ).save(temporary, "PNG")
    viewer.close()
    return len(session.picks)
