"""A cluster that cannot do the work says so. Each test starts its own, on loopback."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from planted import run

import napari_ttm as ttm
from napari_ttm import InputError
from napari_ttm.batch import cluster as cluster_module
from napari_ttm.batch.attempts import Attempts
from napari_ttm.batch.orders import Order
from napari_ttm.batch.tasks import Task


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


def test_a_bad_worker_is_left_out_and_a_bad_file_fails_only_itself(tmp_path, monkeypatch):
    def work(order, *_):
        """Stands for the match. Worker 0 lacks the mount, and tomogram 3 is damaged."""
        if get_worker().name == 0:
            raise InputError(f"{order.task.stem} does not exist.")
        time.sleep(0.05)
        if order.task.stem == "3":
            raise InputError("3 is damaged.")
        return order.task.stem

    monkeypatch.setattr(cluster_module, "run_order", work)
    tasks = [Task(None, str(number), "", ttm.Settings()) for number in range(8)]
    templates, ended, said = {}, {}, []
    # These workers are threads of this process, so they would catch its warnings too.
    monkeypatch.setattr("napari_ttm.batch.attempts._warn", said.append)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False},
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
    ):
        bad, good = (cluster.workers[number].address for number in (0, 1))
        orders = [Order(task, templates, (), {}) for task in tasks]
        for _, finished in cluster_module.run_on_cluster(orders, cluster.scheduler_address):
            ended |= finished
    error = str(ended.pop(3))
    assert good in error and "3 is damaged" in error
    assert ended == {number: str(number) for number in (0, 1, 2, 4, 5, 6, 7)}
    assert any(f"{bad} is left out" in line and "does not exist" in line for line in said)
    assert not any(good in line for line in said)


def test_a_bad_file_is_not_sent_round_a_large_cluster_and_blames_nobody():
    attempts, workers = Attempts(), set("abcde")
    for number, worker in enumerate("abcde", start=1):
        attempts.succeeded(number, worker)
    attempts.failed(0, "a", InputError("damaged"))
    assert attempts.candidates(0, workers) == set("bcde")
    attempts.failed(0, "b", InputError("damaged"))
    assert not attempts.candidates(0, workers) and not attempts.left_out
