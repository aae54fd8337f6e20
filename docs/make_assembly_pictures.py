"""Make the pictures of assemblies.md: xvfb-run -a python docs/make_assembly_pictures.py."""

import sys
import tempfile
from pathlib import Path

import napari
from PIL import Image

import napari_ttm as ttm
from napari_ttm.plugin.demo import WINDOW_SIZE, open_dock, settle
from napari_ttm.simulate.assemblies import filament_scene, lattice_scene

folder = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent / "images")


def wait(model):
    settle(400)
    while not model.scheduler.idle:
        settle()


def shoot(name, scene, scratch, depth, dimensions):
    """With the slice at a depth in voxels."""
    viewer = napari.Viewer(title="napari-ttm")
    viewer.window.resize(*WINDOW_SIZE)
    dock = open_dock(viewer)
    model = dock.model
    model.autosave.folder = scratch / f"{name} recovery"
    dock.recovery.refresh()
    ttm.write_volume(scratch / f"{name}.mrc", scene.tomogram)
    viewer.open(str(scratch / f"{name}.mrc"), plugin="napari-ttm")
    model.inputs.add_template(scene.template, "template")
    model.inputs.set_settings(scene.settings)
    wait(model)
    dock.run.click()
    wait(model)
    dock.show_page("Tune")
    model.view.map_shown = False
    viewer.dims.set_point(0, 10 * depth)
    viewer.dims.ndisplay = dimensions
    wait(model)
    dock.status.clear_message()
    wait(model)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    picture.convert("RGB").save(folder / f"{name}.jpg", quality=80)
    dock.shut_down()
    viewer.close()


with tempfile.TemporaryDirectory() as scratch:
    shoot("filaments", filament_scene(1), Path(scratch), 13, 2)
    shoot("lattice", lattice_scene(1), Path(scratch), 51, 3)
