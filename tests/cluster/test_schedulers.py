"""Sweeps on a Dask scheduler that somebody else started."""

import json
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from distributed.core import Status

import episweep
from episweep.cluster.runner import Runner
from episweep.cluster.where import Where
from episweep.errors import RunError
from tests.helpers import COMMAND, ROOT, assert_same_bits, cli, started, stored, wait_for, write

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
RUN = ["run", "spec.toml", "--scheduler", "scheduler.json"]


@pytest.fixture
def scheduler():
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", *LOOPBACK, "--port", 0]
    with started(*command, "--scheduler-file", "scheduler.json") as process:
        file = Path("scheduler.json")
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"), "the scheduler")
        process.address = json.loads(file.read_text())["address"]
        yield process


def worker(scheduler, *before, **options):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.address, *LOOPBACK]
    return started(*before, *command, "--nthreads", 1, "--no-nanny", **options)


def test_a_worker_that_sees_neither_data_nor_result_sends_its_blocks_back(scheduler, small, tmp_path):
    hidden = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs none "$0" && exec "$@"',
        tmp_path,
    ]
    if not shutil.which("unshare") or subprocess.run([*hidden, "true"], capture_output=True).returncode:
        pytest.skip("this system cannot hide a folder from one process")
    shutil.copytree(small, "data")
    write(
        "spec.toml",
        'model = "network"\ndata = "data"\n[grid]\nkappa_i = { from = 0, to = 9, count = 300_000 }',
    )
    with worker(scheduler, *hidden, cwd="/"):
        cli(*RUN)
    assert_same_bits(episweep.open("spec.h5"), episweep.run("spec.toml"))


def test_another_version_is_turned_away_and_the_rest_go_on(scheduler, long_spec, undisturbed, tmp_path):
    shutil.copytree(ROOT / "episweep", "old/episweep")
    write("old/episweep/_version.py", '__version__ = "0.0.1"')
    with worker(scheduler, env=os.environ | {"PYTHONPATH": str(tmp_path / "old")}):
        log = cli(*RUN, "--wait", 8, status=1).stderr
        assert "Every worker was turned away" in log
        assert "episweep 0.0.1" in log
        with worker(scheduler):
            assert "is turned away" in cli("run", "spec.toml", "--scheduler", scheduler.address).stderr
    assert_same_bits(episweep.open("spec.h5"), undisturbed)


def test_workers_that_never_connect_end_in_a_diagnosis(scheduler, long_spec):
    assert "No worker has been connected" in cli(*RUN, "--wait", 2, status=1).stderr


def test_a_scheduler_that_dies_ends_the_run(scheduler, long_spec):
    with worker(scheduler), started(*COMMAND, *RUN) as driver:
        wait_for(stored, "a piece")
        scheduler.kill()
        log = driver.stderr.read()
        assert driver.wait() == 1
    assert "scheduler was lost" in log
    assert "resume" in log
    assert "no Dask scheduler answers" in cli(*RUN, "--wait", 1, status=2).stderr


class Squares:
    """Work that takes no compiling."""

    def warm(self):
        pass

    def __call__(self, item, shared):
        time.sleep(0.02)
        return item**2


@pytest.fixture
def own():
    """The client of a user's cluster, which starts with no workers."""
    with (
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def two_workers(client):
    client.cluster.scale(2)
    client.wait_for_workers(2)
    return list(client.cluster.workers.values())


def set_status(worker, status):
    worker.loop.add_callback(setattr, worker, "status", status)


def squares(client, count=40, patience=300, seconds=0.02, each=lambda: None):
    done = []

    def finished(item, result):
        done.append((item, result))
        each()

    with Runner(Where(client=client, patience=patience), Path(), Path("out.h5")) as runner:
        runner.run(Squares(), range(count), count * seconds, finished)
    assert sorted(done) == [(k, k**2) for k in range(count)]


def test_an_adaptive_cluster_grows_from_nothing_and_shrinks_again(own, caplog):
    own.cluster.adapt(minimum=0, maximum=3, interval="100ms")
    scheduler, sizes = own.cluster.scheduler, []
    squares(own, count=200, seconds=1, each=lambda: sizes.append(len(scheduler.workers)))
    assert max(sizes) == 3
    wait_for(lambda: not scheduler.tasks and not scheduler.workers, "the cluster to rest")
    assert not [record for record in caplog.records if record.name == "episweep"]


@pytest.mark.parametrize("status", [Status.paused, Status.closing_gracefully])
def test_a_worker_that_stops_taking_tasks_midway_holds_nothing_up(own, status):
    first, _ = two_workers(own)
    squares(own, each=lambda: set_status(first, status))
    assert first.status == status


def test_a_worker_that_is_busy_with_other_work_holds_nothing_up(own):
    first, _ = two_workers(own)
    release = threading.Event()
    first.executor.submit(release.wait)
    try:
        squares(own, patience=1)
    finally:
        release.set()


def test_a_wait_for_busy_workers_is_spoken_of(own, caplog):
    release = threading.Event()
    for each in two_workers(own):
        each.executor.submit(release.wait)
    with ThreadPoolExecutor() as threads:
        run = threads.submit(squares, own, patience=1)
        try:
            wait_for(lambda: "No block has finished" in caplog.text, "a word")
        finally:
            release.set()
        run.result()


def test_workers_that_stay_paused_end_in_a_diagnosis(own, caplog):
    workers = two_workers(own)
    for each in workers:
        set_status(each, Status.paused)
    wait_for(lambda: not own.cluster.scheduler.running, "the pause")
    with pytest.raises(RunError, match="Every worker has been paused"):
        squares(own, patience=3)
    assert caplog.text.count("is paused for lack of memory") == 2
    threading.Timer(0.5, set_status, (workers[0], Status.running)).start()
    squares(own)


def test_a_client_that_is_closed_midway_ends_the_run(own):
    two_workers(own)
    with Client(own.scheduler.address, set_as_default=False) as client, pytest.raises(RunError):
        squares(client, count=1000, each=client.close)
