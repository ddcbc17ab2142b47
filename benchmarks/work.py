"""The specs that the race adds to `workloads`. As a program, it times the first compile of a pickled one."""

import datetime as dt
import os
import pickle
import subprocess
import sys
import tempfile
import time

import numpy as np

from episweep.cli.bench import kernel_run
from episweep.models import registry
from episweep.sweeps.specs.spec import Overrides, resolve

# The output; a parameter that any history reads, with its range; and the scenarios.
REVERSE = {
    "ages": ("cases", "beta", 0.025, 0.045, 480),
    "places": ("infected", "beta", 0.03, 0.05, 96),
    "renewal": ("cost", "r0", 1.5, 3, 4800),
    "network": ("cases", "beta_i", 0.015, 0.025, 96),
    "cohort": ("total_cost", "beta", 0.03, 0.045, 2400),
    "border": ("cases", "beta", 0.2, 0.45, 4800),
}
# Off the bounds and corners where the defaults lie, at which JAX takes the mean of two one-sided derivatives.
_INSIDE = {
    "network": {
        "start": dt.date(2020, 2, 5),
        "floor_hubei": 0.01,
        "ramp_hubei": 14.5,
        "ramp_other": 5.5,
        "smoothing": 0.1,
    },
    "cohort": {"screening_effectiveness": 0.9, "exposed_infectiousness": 0.1},
    "border": {"stay_before": 12, "stay_after": 5},
}
TENFOLD = {  # the days, with those of the history
    "ages": {"days": 3000},
    "places": {"days": 1140},
    "renewal": {"days": 3640},
    "network": {"days": 831},
    "cohort": {"last_day": dt.date(2019, 12, 1) + dt.timedelta(1210)},
    "border": {"days": 3650},
}
LONG_WEEKS = {"m.day // 7": "m.day // 70"}  # so that `renewal` has the same parameters for ten times the days
SPARSE_PLACES = {
    "np.arange(100)": "np.arange(3000)",
    "np.eye(100)": "np.eye(3000)",
    "/ 4) * PEOPLE": "/ 4) * (abs(place[:, None] - place) <= 10) * PEOPLE",
    ", VISITS)": ", scipy.sparse.csr_array(VISITS))",
    "import numpy as np": "import numpy as np, scipy.sparse",
}


def one_output(model, **fixed):
    """A sweep in which no two scenarios share a history."""
    output, name, low, high, count = REVERSE[model]
    grid = {name: {"from": low, "to": high, "count": count}}
    return {"model": model, "outputs": [output], "grid": grid, "fixed": _INSIDE.get(model, {}) | fixed}


def edited(name, changes):
    """An example, with these changes to its text."""
    text, defined = registry.source(name), {}
    for old, new in changes.items():
        assert old in text, old
        text = text.replace(old, new)
    exec(text, defined)
    return defined.get("model") or defined["MODEL"]


def run_of(spec):
    """As `kernel_run`. An output with elements is differentiated as their sum, as the optimiser does it."""
    run, gradients = kernel_run(spec), spec.solver.gradients
    if not gradients or not (shape := spec.solver.compiled.result(gradients.outputs[0]).shape[1:]):
        return run
    return lambda: gradients.weighted(*run.args, {gradients.outputs[0]: np.ones((1, *shape))})


def first_compile(content, data=None, changes=None):
    """In a new process with an empty cache: the seconds to read and trace a spec, and then to answer it."""
    with tempfile.TemporaryDirectory() as cache:
        done = subprocess.run(
            [sys.executable, "-m", "benchmarks.work"],
            input=pickle.dumps((content, data, changes)),
            env=os.environ | {"EPISWEEP_CACHE": cache},
            stdout=subprocess.PIPE,
            check=True,
        )
    return tuple(map(float, done.stdout.split()))


if __name__ == "__main__":
    content, data, changes = pickle.load(sys.stdin.buffer)
    content["grid"] = {name: axis | {"count": 2} for name, axis in content["grid"].items()}
    own = [edited(content["model"], changes)] if changes else []
    started = time.perf_counter()
    run = run_of(resolve(content, Overrides(data, own)))
    traced = time.perf_counter()
    run()
    print(traced - started, time.perf_counter() - traced)
