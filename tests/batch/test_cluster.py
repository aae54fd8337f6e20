"""A cluster that cannot do the work says so. Each test starts its own, on loopback."""

import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster
from planted import run

import napari_ttm as ttm


@pytest.fixture
def words(tmp_path):
    noise = np.random.default_rng(0).normal(size=(24, 24, 24))
    ttm.write_volume(tmp_path / "a.mrc", ttm.Volume(noise, 10.0))
    return ["batch", tmp_path / "a.mrc", "--template", "sphere:80", "-o", tmp_path / "out"]


@contextmanager
def started(*words, **options):
    command = [sys.executable, "-m", *map(str, words)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def line_with(text, process):
    return next(line for line in process.stderr if text in line)


@contextmanager
def scheduler(**options):
    flags = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0"
    with started("distributed.cli.dask_scheduler", *flags.split(), **options) as process:
        yield process, line_with("Scheduler at", process).split()[-1]


def test_no_workers_and_then_a_lost_scheduler(words):
    with (
        scheduler() as (own, address),
        started("napari_ttm", *words, "--scheduler", address) as batch,
    ):
        assert "waits" in line_with("no workers", batch)
        own.kill()
        rest = batch.stderr.read()
        assert batch.wait() == 1 and "was lost" in rest and "Traceback" not in rest


def test_a_scheduler_without_the_package(words, tmp_path):
    (tmp_path / "napari_ttm.py").write_text("raise ImportError")
    with scheduler(env=os.environ | {"PYTHONPATH": str(tmp_path)}) as (_, address):
        ended = run(*words, "--scheduler", address)
    assert ended.exit_code == 1 and f"scheduler at {address} lacks napari-ttm" in ended.stderr


def test_a_worker_with_another_release(words):
    def downgrade():
        import napari_ttm

        napari_ttm.__version__ = "0.0.1"

    places = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        LocalCluster(
            n_workers=1, host="127.0.0.1", scheduler_kwargs={"dashboard": False}, **places
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(downgrade)
        ended = run(*words, "--scheduler", cluster.scheduler_address)
    assert ended.exit_code == 1 and "has napari-ttm 0.0.1" in ended.stderr
