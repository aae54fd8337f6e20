"""How long the window waits: xvfb-run -a python benchmarks/gui_latency.py."""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import napari
import numpy as np
from common import CROWDED, CROWDED_SETTINGS, header, row, template_path
from qtpy.QtCore import QTimer
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.plugin.demo import WINDOW_SIZE, open_dock, settle


def timed(action):
    start = time.perf_counter()
    action()
    return 1000 * (time.perf_counter() - start)


def pauses_during(button):
    """The gaps, in ms, between the ticks of a fast timer while a match runs."""
    ticks, timer = [time.perf_counter()], QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    button.click()
    while dock.bench.running:
        settle()
    timer.stop()
    return 1000 * np.diff(ticks)


viewer = napari.Viewer()
viewer.window.resize(*WINDOW_SIZE)
dock = open_dock(viewer)
viewer.open(str(template_path("4v4r")), plugin="napari-ttm")
settle(1000)
header("What", "ms")
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "large.mrc")
    ttm.write_volume(
        path,
        ttm.Volume(np.tile(ttm.read_volume(CROWDED).data, (3, 4, 4))[:230, :928, :960], 10.0),
    )
    shown = timed(
        lambda: (viewer.open(str(path), plugin="napari-ttm"), viewer.screenshot(flash=False))
    )
    row("A mapped 960×928×230 tomogram is on screen", f"{shown:.0f}")
    dock.bench.inputs.set_settings(CROWDED_SETTINGS)
    settle(2000)
    for which in ("first match, which adds the layers", "second match"):
        longest = np.sort(pauses_during(dock.run))[:-6:-1]
        row(f"Longest pauses in its {which}", ", ".join(f"{gap:.0f}" for gap in longest))
    work = dock.bench.work
    row("Preview here", f"{pauses_during(dock.preview).sum():.0f}")
    dock.bench.select(work)

    rng = np.random.default_rng(0)
    places = np.indices((46, 44, 10)).reshape(3, -1).T[:20_000] * 20.5 + 10
    many = replace(
        work.result.candidates,
        positions=places,
        rotations=Rotation.random(20_000, rng=rng),
        scores=np.linspace(0.9, 0.2, 20_000),
    )
    work.take_result(work.tomogram, work.template, replace(work.result, candidates=many))
    for layer in viewer.layers:
        layer.visible = not isinstance(layer, napari.layers.Image) and "(" not in layer.name
    for dimensions in (2, 3):
        viewer.dims.ndisplay = dimensions
        settle(500)
        move = dock.tune_page.histogram.lower_moved.emit
        steps = [timed(lambda: move(0.2 + 0.003 * step)) for step in range(15)]  # noqa: B023
        row(f"A threshold step with 20,000 picks, {dimensions}D", f"{np.median(steps):.0f}")
    viewer.close()
