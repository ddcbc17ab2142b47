"""Sweeps on a Dask scheduler that somebody else started."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import episweep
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
