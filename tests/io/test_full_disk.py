"""A disk that runs out at any byte gives RunError, loses nothing, and leaves the interpreter alive."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import episweep
from episweep.io import result
from tests.helpers import COMMAND

# A limit on the size of files stands in for the disk. It rises until each job gets through.
USER = """
import gc, itertools, os, resource
import episweep
from episweep import Model, final
from episweep.errors import RunError

model = Model("growth", parameters={"b": 0.2}, states={"c": 10.0}, rates=lambda m: {"c": m.b * m.c},
              outputs={"cases": final("c")}, days=20)
sweep = {"model": model, "grid": {"b": {"from": 0.1, "to": 0.4, "count": 400}}}
fit = {"model": model, "draws": 50, "priors": {"b": {"from": 0.1, "to": 0.4}},
       "targets": [{"output": "cases", "value": 500}]}
best = {"model": model, "minimise": "cases", "controls": {"b": {"from": 0.1, "to": 0.4}}}
whole = episweep.run(sweep)
jobs = {
    "sweep.h5": (1531, lambda out: episweep.run(sweep, out)),
    "fit.h5": (6101, lambda out: episweep.calibrate(fit, out)),
    "best.h5": (6101, lambda out: episweep.optimise(best, out)),
    "table.csv": (3001, lambda out: episweep.export(whole, out)),
    "curve.pdf": (3001, lambda out: episweep.plot(whole, "cases", out=out)),
}
ceiling = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
for out, (step, job) in jobs.items():
    for room in itertools.count(0, step):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, ceiling))
        try:
            job(out)
            break
        except RunError as error:
            assert "could not be written" in str(error) and not os.path.exists(out), error
        finally:
            gc.collect(1)
    assert room > step, out
gc.collect()
assert episweep.open("sweep.h5").cases.equals(whole.cases)
assert sorted(os.listdir()) == sorted(jobs), os.listdir()
print("alive")
"""


def test_wherever_the_disk_runs_out():
    done = subprocess.run([sys.executable, "-c", USER], capture_output=True, text=True, timeout=400)
    assert (done.returncode, done.stdout) == (0, "alive\n"), done.stderr
    assert "Exception ignored" not in done.stderr


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_printing_onto_a_full_disk():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, "examples"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr == "The output: it could not be written (No space left on device). Free some space.\n"


def test_an_interrupt_waits_until_hdf5_has_returned():
    axis = result.Coordinate("x", "x", np.arange(3), "x")
    layout = result.Layout(("x",), [axis], [result.Variable("y", (), "1", "y")], (), {}, "")

    def write():
        with result.create(Path("a.h5"), layout, (3,)) as (file, check):
            os.kill(os.getpid(), signal.SIGINT)
            file["y"][...] = [1, 2, 3]
            check()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert episweep.open("a.h5").y.values.tolist() == [1, 2, 3]
