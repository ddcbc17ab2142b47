import contextlib
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

from episweep.language.parameter import Setting
from episweep.models import registry

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "episweep"]
# About two seconds of work, in many blocks.
LONG_SPEC = """
model = "border"
outputs = ["cases", "max_icu"]
[grid]
travel = { from = 0, to = 1, count = 32 }
beta = { from = 0.2, to = 0.6, count = 100 }
detection_days = { from = 3, to = 7, count = 200 }
"""


def cli(*arguments, status=0, env=None, **options):
    environment = os.environ | (env or {})
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=environment,
        timeout=400,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    done.stderr = re.sub(r"(?m)^Compiling the model .*\n", "", done.stderr)  # with a cold cache
    done.stderr = re.sub(r"(?m)^Still .* so far\)\.\n", "", done.stderr)  # on a busy machine
    return done


def write(path, text):
    Path(path).write_text(text, encoding="utf-8")
    return Path(path)


def named_axis(rows):
    """One level for each dict of parameters."""
    return {f"level {k}": row for k, row in enumerate(rows)}


def assert_same_bits(first, second):
    assert set(first.variables) == set(second.variables)
    for name in first.variables:
        if first[name].dtype == np.float64:
            assert first[name].values.tobytes() == second[name].values.tobytes(), name
        elif name != "spec":
            assert first[name].equals(second[name]), name


def wait_for(condition, what, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return found


def defaults(model):
    return {name: parameter.default for name, parameter in registry.find(model).parameters.items()}


def near_defaults(model, random, spread=0.3):
    """Every continuous parameter, at a random point strictly within its bounds."""
    found = {}
    for name, p in registry.find(model).parameters.items():
        if p.kind == "number" and not isinstance(p, Setting):
            centre = p.default or 0.2
            found[name] = random.uniform(centre * (1 - spread), min(centre * (1 + spread), 0.99 * p.high))
    return found


def stored(out="spec.h5"):
    """The pieces of a sweep in progress."""
    with contextlib.suppress(FileNotFoundError):
        return sorted(Path(f"{out}.pieces").glob("*/*.piece"))
    return []


@contextlib.contextmanager
def started(*command, **options):
    """A process, which is killed with its children at the end if it has not ended."""
    process = psutil.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.Error):
            for each in [*process.children(recursive=True), process]:
                each.kill()
        process.stderr.close()
        process.wait()


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def listening(processes):
    return [
        c.laddr for process in processes for c in process.net_connections() if c.status == psutil.CONN_LISTEN
    ]
