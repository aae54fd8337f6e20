"""Regenerate docs/images: xvfb-run -a python docs/make_screenshots.py [FOLDER]."""

import subprocess
import sys
import tempfile
from pathlib import Path

import napari
from PIL import Image

import napari_ttm as ttm
from napari_ttm.plugin.demo import WINDOW_SIZE, open_sample, settle
from napari_ttm.plugin.widgets.tune.runs_section import RunsSection
from napari_ttm.simulate import faint_scene, sample_scene

folder = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).parent / "images")
scratch = tempfile.TemporaryDirectory()
viewer = napari.Viewer(title="napari-ttm")
viewer.window.resize(*WINDOW_SIZE)
dock = open_sample(viewer)
model, sample = dock.model, sample_scene()
model.store.folder = Path(scratch.name, "recovery")
dock.recovery.refresh()


def wait():
    settle(400)
    while not model.scheduler.idle:
        settle()


def shoot(name, page):
    wait()
    dock.show_page(page)
    dock.status.clear_message()
    wait()
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False))
    picture.convert("RGB").save(folder / f"{name}.jpg", quality=80)


def one_template():
    shoot("match", "Match")
    dock.run.click()
    shoot("demo", "Tune")
    session = model.sessions.current
    middle = abs(session.picks.positions[:, :2] - 112).max(axis=1).argmin()
    session.rows.choose(int(middle))
    viewer.scene.camera.zoom *= 1.5
    shoot("review", "Review")
    model.view.linked = True
    dock.view_bar.linked.resize(768, 768)
    wait()
    dock.view_bar.linked.grab().save(str(folder / "xyz.jpg"), quality=80)
    model.view.linked = False
    session.rows.choose(None)
    viewer.reset_view()


def two_runs():
    viewer.theme = "light"
    model.inputs.set_values({"low_pass": 80.0})
    dock.run.click()
    wait()
    dock.pages["Tune"].panels[RunsSection].fold.set_open(True)
    model.sessions.current.compare_with(1)
    shoot("runs", "Tune")
    viewer.theme = "dark"
    model.go_to_run(model.sessions.current, 1)


def two_templates():
    model.inputs.add_template(sample.second_template, "second template")
    wait()
    dock.run.click()
    wait()
    rows = model.sessions.current.rows
    if rows.belonging("Contested").any():
        rows.show("Contested")
    rows.step(1)
    viewer.reset_view()
    shoot("templates", "Review")
    rows.choose(None)


def membranes():
    model.opener.close(list(model.sessions))
    for choice in list(model.inputs.templates):
        model.inputs.remove_template(choice)
    model.inputs.add_template(sample.membrane_template, "membrane protein")
    tomogram = dock.canvas.inputs.tomogram
    labels = viewer.add_labels(
        sample.membranes.data, name="membranes", scale=tomogram.scale, units=tomogram.units
    )
    dock.canvas.inputs.areas.choose("membranes", labels)
    viewer.dims.set_point(0, 320)
    viewer.reset_view()
    shoot("membranes", "Match")


def in_3d():
    viewer.dims.set_point(0, 520)
    viewer.dims.ndisplay = 3
    viewer.scene.camera.angles = (5, 10, 40)
    viewer.reset_view(reset_camera_angle=False)
    shoot("3d", "Export")
    viewer.dims.ndisplay = 2


def batch():
    project = Path(scratch.name)
    for seed in range(1, 5):
        scene = faint_scene(seed, count=20 + 3 * seed)
        ttm.write_volume(project / f"TS_{seed:02}.mrc", scene.tomogram)
    ttm.write_volume(project / "particle.mrc", scene.template)
    ttm.write_settings(project / "optics.toml", scene.settings)
    command = [sys.executable, "-m", "napari_ttm", "batch", *sorted(project.glob("TS_*"))]
    command += [
        "--template",
        "particle.mrc",
        "--settings",
        "optics.toml",
        "-o",
        "picks",
        "--pool",
    ]
    subprocess.run(command, cwd=project, check=True, capture_output=True)
    viewer.layers.clear()
    model.data_set.open_folder(project / "picks")
    for _ in range(2):
        wait()
        model.data_set.finish_tomogram()
    shoot("batch", "Batch")


one_template()
two_runs()
two_templates()
in_3d()
membranes()
batch()
viewer.close()
scratch.cleanup()
