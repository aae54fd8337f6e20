"""Open the dock, and run the demo in it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import napari
from PIL import Image as Picture
from qtpy.QtCore import QEventLoop, QTimer

from napari_ttm.errors import InputError
from napari_ttm.io.atomic import atomic_write
from napari_ttm.plugin import sources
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
    for volume, name in (
        (scene.template, "sample template"),
        (scene.tomogram, "sample tomogram"),
    ):
        data, options, _ = sources.image_data(volume, name)
        viewer.add_image(data, **options, visible=volume is scene.tomogram)
    viewer.canvas.overlays.scale_bar.visible = True
    dock = open_dock(viewer)
    dock.bench.inputs.set_settings(scene.settings)
    settle()
    sources.look_at(viewer, viewer.layers["sample tomogram"])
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
    errors: list[InputError] = []
    dock.bench.failed.connect(errors.append)
    dock.bench.run()
    if screenshot is None:
        napari.run()
        return 0
    while dock.bench.running or dock.is_drawing:
        settle()
    settle()
    if dock.bench.work is None:
        raise errors[0]
    with atomic_write(screenshot) as temporary:
        Picture.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert(
            "RGB"
        ).save(temporary, "PNG")
    count = len(dock.bench.work.curation.picks)
    viewer.close()
    return count
