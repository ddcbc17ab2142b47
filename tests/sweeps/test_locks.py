"""Only a lock that is held means another run, and a file system without locks is safe."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

import episweep
from episweep.cluster.where import Where
from episweep.errors import RunError
from episweep.io import pieces
from episweep.sweeps.running import assemble, run, unfinished
from episweep.sweeps.running.job import Job
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import assert_same_bits

SPEC = {"model": "border", "outputs": ["cases"], "grid": {"beta": [0.2, 0.3]}}
OTHER = SPEC | {"grid": {"beta": [0.4, 0.5]}}
OUT = Path("out.h5")


def fail(monkeypatch, holder, name, number):
    def failing(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(holder, name, failing)


def before(monkeypatch, holder, name, action):
    """Do something as another process might, just before the first call of a function."""
    real = getattr(holder, name)

    def once(*arguments):
        monkeypatch.setattr(holder, name, real)
        action()
        return real(*arguments)

    monkeypatch.setattr(holder, name, once)


@pytest.fixture
def no_locks(monkeypatch):
    fail(monkeypatch, fcntl, "flock", 524)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524])
def test_shards_status_and_merge_need_no_locks(monkeypatch, number):
    expected = episweep.run(SPEC)
    fail(monkeypatch, fcntl, "flock", number)
    run.run(resolve(SPEC, Overrides()), OUT, Where(), shard=(1, 1))
    assert "no lock to tell if it is running" in unfinished.status(OUT)
    unfinished.merge(OUT, False)
    assert_same_bits(episweep.open(OUT), expected)
    assert os.listdir() == ["out.h5"]


def test_a_file_system_that_cannot_flush(monkeypatch):
    fail(monkeypatch, os, "fsync", errno.EINVAL)
    assert episweep.run(SPEC, OUT).complete


@pytest.mark.parametrize("number", [errno.EIO, errno.EACCES, errno.ESTALE])
def test_any_other_error_is_named(monkeypatch, number):
    fail(monkeypatch, fcntl, "flock", number)
    with pytest.raises(RunError, match=rf"could not be locked \({os.strerror(number)}\)"):
        episweep.run(SPEC, OUT)


def test_eagain_from_elsewhere_is_not_another_run(monkeypatch):
    fail(monkeypatch, Job, "compute", errno.EAGAIN)
    with pytest.raises(RunError, match=os.strerror(errno.EAGAIN)):
        episweep.run(SPEC, OUT)


def test_a_held_lock_is_another_run_but_a_glance_is_not(monkeypatch):
    folder = pieces.folder_of(OUT)
    with pieces.lock(folder), pytest.raises(episweep.InputError, match="another run is writing it"):
        episweep.run(SPEC, OUT)
    with (folder / "lock").open("rb") as glance:
        fcntl.flock(glance, fcntl.LOCK_EX)
        monkeypatch.setattr(pieces.time, "sleep", lambda seconds: seconds and glance.close())
        with pieces.lock(folder) as locked:
            assert locked


@pytest.mark.usefixtures("no_locks")
@pytest.mark.parametrize("moment", [(Job, "compute"), (assemble, "write")], ids=["computing", "assembling"])
def test_without_locks_a_twin_may_finish_first(monkeypatch, moment):
    before(monkeypatch, *moment, lambda: episweep.run(SPEC, OUT).close())
    assert_same_bits(episweep.run(SPEC, OUT), episweep.run(SPEC))
    assert os.listdir() == ["out.h5"]


@pytest.mark.usefixtures("no_locks")
def test_without_locks_a_rival_that_finishes_first_is_not_replaced(monkeypatch):
    before(monkeypatch, Job, "compute", lambda: episweep.run(OTHER, OUT).close())
    with pytest.raises(episweep.InputError, match="already holds a different result"):
        episweep.run(SPEC, OUT)
    assert_same_bits(episweep.open(OUT), episweep.run(OTHER))


@pytest.mark.usefixtures("no_locks")
def test_without_locks_a_rival_cannot_replace_a_checked_piece(monkeypatch):
    rival = resolve(OTHER, Overrides())
    plan = run.lay_out(rival)
    job = Job(rival.solver, rival.space, plan, pieces.Pieces(pieces.folder_of(OUT), plan.fingerprint))
    before(monkeypatch, assemble, "write", lambda: job(0, True))
    assert_same_bits(episweep.run(SPEC, OUT), episweep.run(SPEC))


@pytest.mark.usefixtures("no_locks")
def test_without_locks_what_another_run_is_writing_is_left(monkeypatch):
    (theirs := pieces.folder_of(OUT) / "half-written.tmp").parent.mkdir()
    theirs.touch()
    before(monkeypatch, assemble, "write", theirs.stat)
    assert episweep.run(SPEC, OUT).complete


def test_a_result_that_appears_meanwhile_is_not_replaced(monkeypatch):
    before(monkeypatch, assemble, "write", lambda: OUT.write_text("precious"))
    with pytest.raises(episweep.InputError, match="already holds a file"):
        episweep.run(SPEC, OUT)
    assert OUT.read_text() == "precious"
