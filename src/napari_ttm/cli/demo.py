"""napari-ttm demo."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_ttm.cli.console import say
from napari_ttm.cli.match import run_match

# Qt aborts its process when it cannot start, so another process tries first.
_PROBE = """
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication
app = QApplication([])
hidden = app.platformName() in ("offscreen", "minimal")
raise SystemExit(hidden or not QOpenGLContext().create())
"""


def demo(
    screenshot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.png", help="Save the window once the picks are in, and exit."
        ),
    ] = None,
) -> None:
    """Open napari on a generated tomogram, and run a match."""
    from napari_ttm.errors import InputError
    from napari_ttm.io.atomic import check_writable

    if screenshot:
        if screenshot.suffix.lower() != ".png":
            raise InputError(
                f"{screenshot.name} is not a PNG name; end it in .png.", "screenshot"
            )
        check_writable(screenshot)
    obstacle = why_no_window()
    if obstacle:
        say(f"{obstacle}, so the demo runs without a window.")
        _without_window(screenshot or Path("napari-ttm-demo.png"))
        return
    from napari_ttm.plugin.demo import run_demo

    count = run_demo(screenshot)
    if screenshot:
        say(f"Found {count} picks, and wrote {screenshot}.")


def why_no_window() -> str:
    """What keeps napari from opening a window here; "" if nothing does."""
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        return "There is no display"
    if subprocess.run([sys.executable, "-c", _PROBE], capture_output=True).returncode:
        return "Qt cannot open an OpenGL window (see the README for what it needs)"
    return ""


def _without_window(picture: Path) -> None:
    from napari_ttm.io.picks import write_picks
    from napari_ttm.io.picture import write_picture
    from napari_ttm.io.templates import load_template
    from napari_ttm.matching.decision.selection import select
    from napari_ttm.simulate import sample_scene

    scene = sample_scene()
    voxel_size = scene.tomogram.voxel_size
    assert voxel_size is not None
    templates = {"sample": load_template(scene.template, voxel_size, scene.settings)}
    (result,) = run_match(scene.tomogram, "sample", templates, (), scene.settings).values()
    picks, table = select(result), picture.with_name("napari-ttm-demo.csv")
    write_picks(table, picks)
    write_picture(picture, scene.tomogram, result, picks)
    say(
        f"Wrote {len(picks)} picks ({len(scene.truth)} were planted) to {table}, and a "
        f"picture to {picture}."
    )
