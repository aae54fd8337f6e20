import os
import signal
import subprocess
import sys
import time

import pytest
import starfile
from planted import assert_found, run

import napari_ttm as ttm
from napari_ttm.simulate import small_scene


@pytest.fixture
def inputs(tmp_path):
    """Three tomograms, of which two share a stem, then the template."""
    paths = [
        tmp_path / "day1" / "001.mrc",
        tmp_path / "day2" / "001.mrc",
        tmp_path / "day2" / "002.mrc",
    ]
    for seed, path in enumerate(paths):
        path.parent.mkdir(exist_ok=True)
        ttm.write_volume(path, small_scene(seed).tomogram)
    ttm.write_volume(tmp_path / "template.mrc", small_scene().template)
    return [*paths, "--template", tmp_path / "template.mrc", "-o", tmp_path / "out"]


def assert_all_done(folder):
    for seed, name in enumerate(["day1_001", "day2_001", "002"]):
        assert_found(
            ttm.read_picks(folder / f"{name}.csv"), small_scene(seed).truth, degrees=15
        )
    merged = starfile.read(folder / "merged.star", parse_as_string=["rlnTomoName"])
    assert merged["rlnTomoName"].value_counts().to_dict() == {
        "day1_001": 8,
        "day2_001": 8,
        "002": 8,
    }


def test_results_equal_match_and_a_bad_tomogram_is_skipped(inputs, tmp_path):
    (tmp_path / "broken.mrc").write_bytes(inputs[0].read_bytes()[:9999])
    ended = run("batch", tmp_path / "broken.mrc", *inputs)
    assert ended.exit_code == 1 and "broken.mrc is truncated" in ended.stderr
    assert_all_done(tmp_path / "out")
    run("match", inputs[2], inputs[4], "-o", tmp_path / "alone.csv")
    assert (tmp_path / "alone.csv").read_text() == (tmp_path / "out" / "002.csv").read_text()


def test_only_what_is_missing_or_stale_is_redone(inputs, tmp_path):
    def skipped(*more):
        return run("batch", *inputs, *more).stdout.count("already done")

    assert (skipped(), skipped("--threads", 1)) == (0, 3)
    half = tmp_path / "out" / "002.csv"
    half.write_text(half.read_text()[:300])
    assert skipped() == 2
    ttm.write_volume(inputs[0], small_scene(5).tomogram)
    assert skipped() == 2
    table = tmp_path / "rows.csv"
    table.write_text(
        "tomogram,tilt_min,tilt_max,defocus\nday1/001.mrc,,,\nday2_001,,,\n002,-50,60,2.5\n"
    )
    assert skipped("--per-tomogram", table) == 2
    used = ttm.read_settings(tmp_path / "out" / "002.settings.toml")
    assert (used.tilt_range, used.defocus) == ((-50, 60), 2.5)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def start(*words):
    return subprocess.Popen(
        [sys.executable, "-m", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_same_command_resumes(inputs, tmp_path, name):
    words = ["batch", *inputs]
    process = start("napari_ttm", *words)
    wait_for(lambda: list((tmp_path / "out" / ".done").glob("*.json")))
    process.send_signal(getattr(signal, name))
    assert "Traceback" not in process.communicate(timeout=60)[0] and process.returncode != 0
    assert 1 <= run(*words).stdout.count("already done") < 3
    assert_all_done(tmp_path / "out")


def test_a_cluster_on_loopback_survives_a_dying_worker(inputs, tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster) as client,
    ):
        pids = client.run(os.getpid)
        process = start(
            "napari_ttm", "batch", *inputs, "--scheduler", cluster.scheduler_address
        )

        def matching():
            return [
                worker
                for worker, keys in client.processing().items()
                if any("run_on_worker" in key for key in keys)
            ]

        wait_for(matching)
        os.kill(
            pids[matching()[0]], signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL
        )
        output = process.communicate(timeout=200)[0]
    assert process.returncode == 0, output
    assert_all_done(tmp_path / "out")
