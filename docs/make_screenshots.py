"""Regenerate docs/images: xvfb-run -a python docs/make_screenshots.py [FOLDER]."""

import sys
from pathlib import Path

import napari
from PIL import Image

from napari_ttm.plugin.demo import WINDOW_SIZE, open_sample, settle
from napari_ttm.simulate import sample_scene

folder = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent / "images")
viewer = napari.Viewer(title="napari-ttm")
viewer.window.resize(*WINDOW_SIZE)
dock = open_sample(viewer)


def shoot(name, tab):
    dock.tabs.setCurrentIndex(tab)
    settle(600)
    while dock.bench.running or dock.is_drawing:
        settle()
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    picture.convert("RGB").save(folder / f"{name}.jpg", quality=85)


shoot("match", 0)
dock.run.click()
shoot("demo", 1)
work = dock.bench.work

work.choose(4)
viewer.scene.camera.zoom *= 2
dock.bench.layers[work].get("map").visible = False
shoot("inspect", 2)

work.set_reference(sample_scene().truth)
work.set_limits(threshold=0.655)
viewer.reset_view()
viewer.theme = "light"
shoot("reference", 1)

work.set_reference(None)
work.set_limits(threshold="auto")
viewer.theme = "dark"
viewer.layers["sample tomogram"].visible = False
dock.bench.layers[work].set_style("triad", surfaces=True)
viewer.dims.ndisplay = 3
viewer.scene.camera.angles = (10, 20, 25)
shoot("keep", 3)
viewer.close()
