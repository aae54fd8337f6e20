"""The report, as a local file in headless Chromium, which is driven through a pipe."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace

import pytest

import napari_ttm as ttm
from napari_ttm.io.session import Session, save_session

NAME = '<img src=x onerror="document.title=1">&amp;</td></script>é'
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)


@contextmanager
def browser(file, profile):
    """Yields a function that evaluates JavaScript in the loaded page."""
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None or sys.platform == "win32":
        lack = pytest.fail if os.environ.get("NAPARI_TTM_REQUIRE_BROWSER") else pytest.skip
        lack("Chromium is not installed (Debian's package chromium)")
    flags = [
        *FLAGS.split(),
        f"--user-data-dir={profile}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def until(wanted):
            while True:
                message = b"".join(iter(lambda: process.stdout.read(1) or b"\0", b"\0"))
                if wanted(reply := json.loads(message)):
                    return reply

        def send(method, session=None, **params):
            message = {"id": 1, "method": method, "params": params}
            message |= {"sessionId": session} if session else {}
            process.stdin.write(json.dumps(message).encode() + b"\0")
            process.stdin.flush()
            return until(lambda reply: "id" in reply)["result"]

        def evaluate(code):
            reply = send("Runtime.evaluate", page, expression=code, returnByValue=True)
            assert "exceptionDetails" not in reply, reply
            return reply["result"].get("value")

        try:
            target = send("Target.createTarget", url="about:blank")
            page = send("Target.attachToTarget", **target, flatten=True)["sessionId"]
            send("Page.navigate", page, url=file.as_uri())
            assert any(
                evaluate("location.protocol + document.readyState") == "file:complete"
                for _ in range(20_000)
            )
            yield evaluate
        finally:
            process.terminate()


def test_the_report_shows_sorts_and_keeps_names_as_text(scene, result, tmp_path):
    template, folder = ttm.load_template(scene.template, 10), tmp_path / "a <b> &c"
    folder.mkdir()
    ttm.write_volume(tmp_path / "tomogram.mrc", scene.tomogram)
    for number, (name, most) in enumerate([("TS_10", 7), ("TS_9", 8), (NAME, 6), ("odd", 5)]):
        own = replace(
            result,
            frobenius=None,
            candidates=replace(result.candidates, tomogram_name=name),
            contrast="bright" if name == "odd" else "dark",
            notes=(f"Warning: see {NAME}",) * (name == "TS_9"),
        )
        limits = replace(own.settings, max_picks=most)
        session = Session(own, template, limits, tmp_path / "tomogram.mrc", "<i>lump.mrc")
        save_session(folder / f"{number}.ttms", session)
    alone = shutil.move(ttm.pool_folder(folder).report, tmp_path / "moved.html")

    with browser(alone, tmp_path / "profile") as evaluate:

        def column(index, click=None):
            if click is not None:
                evaluate(f"document.querySelectorAll('th button')[{click}].click()")
            rows = "[...document.querySelector('.tomograms tbody').rows]"
            return evaluate(f"{rows}.map(row => row.cells[{index}].textContent)")

        assert evaluate("document.title") == "Picks in a <b> &c"
        assert column(1)[:2] == ["odd", "TS_9"] and "matched as bright" in column(5)[0]
        assert column(5)[1] == f"See {NAME}"
        assert column(1, click=0) == [NAME, "odd", "TS_9", "TS_10"]
        assert (column(2, click=1), column(2, click=1)) == (list("5678"), list("8765"))
        assert all(float(cell) < 1 for cell in column(3))
        assert column(1, click=4)[0] == "odd"
        widths = evaluate("[...document.images].map(image => image.naturalWidth)")
        assert widths[0] == 288 and widths[-4:] == [160] * 4  # the average, and the thumbnails
        assert evaluate("document.querySelectorAll('svg').length") == 2
        assert evaluate("performance.getEntriesByType('resource').length") == 0
        text = evaluate("document.body.innerText")
        assert "<i>lump" in text and "26 picks in 4 tomograms" in text
        methods = text.partition("Settings and versions")[2]
        assert "-60, 60" in methods and f"napari-ttm\t{ttm.__version__}" in methods
