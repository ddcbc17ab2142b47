import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from episweep.models import registry
from episweep.models.parameter import Setting

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "episweep"]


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
