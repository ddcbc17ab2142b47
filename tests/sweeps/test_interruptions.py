"""Whatever happens to real processes and files, the same command ends in the same bits."""

import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import episweep
from tests.helpers import (
    COMMAND,
    LONG_SPEC,
    ROOT,
    alive,
    assert_same_bits,
    cli,
    listening,
    started,
    stored,
    wait_for,
    write,
)

pytestmark = pytest.mark.usefixtures("long_spec")
RUN = [*COMMAND, "run", "spec.toml"]


def assert_resumes(undisturbed, *options):
    log = cli("run", "spec.toml", *options).stderr
    assert_same_bits(episweep.open("spec.h5"), undisturbed)
    assert not Path("spec.h5.pieces").exists()
    return log


def assembling():
    return Path("spec.h5").exists() or (len(stored()) > 1 and list(Path("spec.h5.pieces").glob("*.tmp")))


@pytest.mark.parametrize("seed", range(2))
def test_the_driver_is_killed_again_and_again(undisturbed, seed):
    random = np.random.default_rng(seed)
    moments = [lambda: Path("spec.h5.pieces").exists()]
    moments += [
        lambda n=n: len(stored()) >= n for n in sorted(random.choice(np.arange(1, 9), 2, replace=False))
    ]
    moments += [lambda: len(stored()) >= 16 and assembling()] * 2
    for k, moment in enumerate(moments):
        with started(*RUN, "--workers", 1 + (k + seed) % 2) as driver:
            wait_for(lambda moment=moment, driver=driver: moment() or not alive(driver), "the moment")
            time.sleep(random.uniform(0, 0.03))
            workers = driver.children(recursive=True) if alive(driver) else []
            driver.kill()
            wait_for(lambda workers=workers: not any(map(alive, workers)), "the workers to end")
        if Path("spec.h5").exists():
            assert_same_bits(episweep.open("spec.h5"), undisturbed)
        for unfinished in Path().glob("*.pieces/*.tmp"):
            try:
                left = episweep.open(unfinished)
            except episweep.InputError:
                continue
            if left.complete:
                assert_same_bits(left, undisturbed)
    assert_resumes(undisturbed)


def test_a_worker_is_killed(undisturbed):
    with started(*RUN, "--workers", 2) as driver:
        wait_for(stored, "a piece")
        driver.children()[0].kill()
        assert "Starting another" in driver.stderr.read()
        assert driver.wait() == 0
    assert_same_bits(episweep.open("spec.h5"), undisturbed)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_everything_and_other_workers_finish(undisturbed, number):
    with started(*RUN, "--workers", 2) as driver:
        wait_for(stored, "a piece")
        workers = driver.children(recursive=True)
        addresses = listening([driver, *workers])
        driver.send_signal(number)
        log = driver.stderr.read()
        assert driver.wait() == 128 + number
    assert {address.ip for address in addresses} == {"127.0.0.1"}
    assert "run the same command again to resume" in log
    assert "Traceback" not in log
    assert not any(map(alive, workers))
    assert "Resuming" in assert_resumes(undisturbed, "--workers", 1)


def test_only_missing_and_damaged_blocks_are_redone(undisturbed):
    cli("run", "spec.toml", "--shard", "1/2")
    short, flipped, moved, *sound = stored()
    os.truncate(short, 1000)
    content = bytearray(flipped.read_bytes())
    content[5000] ^= 1
    flipped.write_bytes(content)
    shutil.copy(sound[0], moved)
    before = [piece.stat().st_mtime_ns for piece in sound]
    assert "3 damaged" in cli("status", "spec.h5").stdout
    assert "Damaged blocks, to be run again: 3" in cli("run", "spec.toml", "--shard", "1/2").stderr
    assert [piece.stat().st_mtime_ns for piece in sound] == before
    assert_resumes(undisturbed)


@pytest.mark.parametrize(
    ("most", "options"), [(100_000, ["--workers", 2]), (5_000_000, [])], ids=["pieces", "result"]
)
def test_a_quota_is_met(undisturbed, most, options):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))

    log = cli("run", "spec.toml", *options, status=1, preexec_fn=limit).stderr
    assert "Free some space. Finished blocks are kept" in log
    assert not Path("spec.h5").exists()
    assert_resumes(undisturbed)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=80m", "none", disk], capture_output=True
    ).returncode:
        pytest.skip("a small disk can be mounted only by root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.parametrize("left", [1 << 20, 20 << 20], ids=["pieces", "result"])
def test_the_disk_fills_midway(undisturbed, small_disk, left):
    out, hog = small_disk / "out.h5", small_disk / "hog"
    with started(*RUN, "-o", out) as driver:
        wait_for(lambda: stored(out), "a piece")
        driver.suspend()
        hog.write_bytes(bytes(shutil.disk_usage(small_disk).free - left))
        driver.resume()
        log = driver.stderr.read()
        assert driver.wait() == 1
    assert "No space left on device" in log
    assert "Traceback" not in log
    assert not out.exists()
    assert "is free" in cli("run", "spec.toml", "-o", out, status=2).stderr
    hog.unlink()
    assert "Resuming" in cli("run", "spec.toml", "-o", out).stderr
    with episweep.open(out) as found:
        assert_same_bits(found, undisturbed)


def test_a_second_run_on_the_path_is_turned_away_and_can_look(undisturbed):
    with started(*RUN, "--workers", 1) as driver:
        wait_for(lambda: len(stored()) > 1, "pieces")
        frozen = [driver, *driver.children()]
        for process in frozen:
            process.suspend()
        assert "another run is writing it" in cli("run", "spec.toml", status=2).stderr
        assert "spec.h5: running" in cli("status", "spec.h5", "--snapshot", "part.h5").stdout
        with pytest.raises(episweep.InputError, match="has not finished"):
            episweep.open("spec.h5")
        part = episweep.open("spec.h5", partial=True)
        for process in frozen:
            process.resume()
        assert driver.wait() == 0
    done = (part.failure == 0).values
    assert part.complete == 0
    assert 0 < done.mean() < 1
    assert (part.cases.values[done] == undisturbed.cases.values[done]).all()
    assert np.isnan(part.cases.values[~done]).all()
    assert "INCOMPLETE" in cli("show", "part.h5").stdout
    assert_same_bits(episweep.open("spec.h5", partial=True), undisturbed)


def test_blocks_of_another_sweep_are_never_mixed_in(undisturbed):
    write("other.toml", LONG_SPEC.replace("to = 7", "to = 8"))
    cli("run", "other.toml", "-o", "spec.h5", "--shard", "1/8")
    kept = stored()
    for options in ([], ["--shard", "2/8"]):
        assert "blocks of a different sweep" in cli("run", "spec.toml", *options, status=2).stderr
    assert stored() == kept
    assert_resumes(undisturbed, "--overwrite")


def test_shards_are_merged_without_spec_or_data(undisturbed):
    with started(*RUN, "--shard", "1/3") as first, started(*RUN, "--shard", "0/3") as last:
        assert (first.wait(), last.wait()) == (0, 0)
    assert "Run these shards of 3 again: 2." in cli("merge", "spec.h5", status=2).stderr
    cli("run", "spec.toml", "--shard", "2/3")
    Path("spec.toml").unlink()
    assert "episweep merge" in cli("status", "spec.h5").stdout
    cli("merge", "spec.h5")
    assert_same_bits(episweep.open("spec.h5"), undisturbed)
    assert "finished" in cli("status", "spec.h5").stdout
    assert os.listdir() == ["spec.h5"]


def test_plan_writes_nothing_and_too_much_is_refused_at_once():
    assert "640,000" in cli("plan", "spec.toml").stdout
    write("spec.toml", LONG_SPEC.replace("count = 32", "count = 499_000").replace("outputs", "#"))
    assert "DOES NOT FIT" in cli("plan", "spec.toml").stdout
    assert "TB of disk" in cli("run", "spec.toml", status=2).stderr
    write("spec.toml", LONG_SPEC.replace("count = 32", "count = 501_000"))
    assert "pass the limit" in cli("run", "spec.toml", status=2).stderr
    assert os.listdir() == ["spec.toml"]


def test_a_read_only_install_with_no_home(undisturbed, tmp_path):
    site = tmp_path / "site"
    shutil.copytree(ROOT / "episweep", site / "episweep", ignore=shutil.ignore_patterns("__pycache__"))
    # Root ignores permissions, so the install is mounted read-only.
    inside = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        'mount --bind -o ro "$0" "$0" && exec "$@"',
        site,
    ]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"], capture_output=True).returncode:
        pytest.skip("this system cannot make a private read-only mount")
    (tmp_path / "tmp").mkdir()
    env = {
        "PYTHONPATH": str(site),
        "HOME": "/nonexistent/home",
        "TMPDIR": str(tmp_path / "tmp"),
        "PATH": os.defpath,
    }
    subprocess.run([*inside, *RUN, "--workers", "2"], env=env, check=True, capture_output=True)
    assert_same_bits(episweep.open("spec.h5"), undisturbed)
    assert not Path("/nonexistent").exists()
    assert list((tmp_path / "tmp").glob("episweep-cache-*/kernels/*"))
