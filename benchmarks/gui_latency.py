"""How long the window waits: xvfb-run -a python benchmarks/gui_latency.py.

With --cpu it counts the window's own processor time, which a busy machine does not inflate,
and skips the matches.
"""

import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from common import CROWDED, CROWDED_SETTINGS, header, row, template_path
from qtpy.QtCore import QTimer
from scipy.spatial.transform import Rotation

import napari_ttm as ttm
from napari_ttm.io.session import Session
from napari_ttm.plugin.demo import WINDOW_SIZE, open_dock, settle
from napari_ttm.plugin.model.sessions.open_session import OpenSession

CPU = "--cpu" in sys.argv
clock = time.thread_time if CPU else time.perf_counter


def timed(action):
    start = clock()
    action()
    return 1000 * (clock() - start)


def report_steps(what, step):
    settle(500)
    row(what, f"{np.median([timed(lambda: step(n)) for n in range(15)]):.0f}")  # noqa: B023


def pauses_during(button):
    """The gaps, in ms, between the ticks of a fast timer while a match runs."""
    ticks, timer = [time.perf_counter()], QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    button.click()
    while model.runner.running:
        settle()
    timer.stop()
    return 1000 * np.diff(ticks)


def scroll_gallery(step):
    gallery = dock.pages["Review"].gallery
    gallery.verticalScrollBar().setValue(40 * step + 100_000)
    gallery.grab()


def until_idle(step):
    """With the layers, the pictures and the repainting, which follow a moment later."""

    def whole(number):
        step(number)
        while not model.scheduler.idle:
            settle(5)

    return whole


viewer = napari.Viewer()
viewer.window.resize(*WINDOW_SIZE)
dock = open_dock(viewer)
model = dock.model
model.inputs.add_template(str(template_path("4v4r")), "4v4r")
header("What", "ms")
with tempfile.TemporaryDirectory() as folder:
    model.store.folder, path = Path(folder), Path(folder, "large.mrc")
    tiled = np.tile(ttm.read_volume(CROWDED).data, (3, 4, 4))[:230, :928, :960]
    ttm.write_volume(path, ttm.Volume(tiled, 10.0))
    shown = timed(
        lambda: (viewer.open(str(path), plugin="napari-ttm"), viewer.screenshot(flash=False))
    )
    row("A mapped 960×928×230 tomogram is on screen", f"{shown:.0f}")
    model.inputs.set_settings(CROWDED_SETTINGS)
    while not model.scheduler.idle:
        settle()
    report_steps("Its next slice, filtered", lambda n: viewer.dims.set_current_step(0, 50 + n))
    for which in () if CPU else ("first match, which adds the layers", "second match"):
        longest = np.sort(pauses_during(dock.run))[:-6:-1]
        row(f"Longest pauses in its {which}", ", ".join(f"{gap:.0f}" for gap in longest))
    if not CPU:
        row("Preview here", f"{pauses_during(dock.run_bar.preview).sum():.0f}")

    many = ttm.Picks(
        np.random.default_rng(0).permutation(np.indices((46, 44, 10)).reshape(3, -1).T)[:20_000]
        * 20.5
        + 10,
        Rotation.random(20_000, rng=0),
        np.linspace(0.9, 0.2, 20_000),
        10.0,
        tiled.shape,
        fdr=np.linspace(0, 0.3, 20_000),
    )
    stored = ttm.MatchResult(
        many, np.abs(tiled, dtype=np.float32), 0.2, 150.0, "dark", CROWDED_SETTINGS
    )
    template = model.inputs.selected.built
    session = OpenSession(model.inputs.tomogram, Session(stored, template, CROWDED_SETTINGS))
    model.sessions.swap(list(model.sessions), [session])
    move = dock.show_page("Tune").histogram.lower_moved.emit
    for dimensions in (3, 2):
        viewer.dims.ndisplay = dimensions
        what = f"A threshold step with 20,000 picks, {dimensions}D"
        report_steps(what, lambda n: move(0.2 + 0.003 * n))
    report_steps(
        "The same in 2D, until all is drawn", until_idle(lambda n: move(0.25 - 0.003 * n))
    )
    dock.show_page("Review")
    report_steps("A scroll of their gallery", scroll_gallery)
    report_steps("Going to the next of them", lambda _: session.rows.step(1))
    report_steps("The same, until all is drawn", until_idle(lambda _: session.rows.step(1)))
    report_steps("Rejecting one of them", lambda _: session.judge(-1))
    dock.shut_down()
    viewer.close()
