"""What each optional pass gains: python -m benchmarks.passes [PASS ...]

A row is the kernel's time without the pass, over its time with it, taking turns on one core. A pass stays only if it
gains 5% on some row.
"""

import contextlib
import logging
import os
import sys
import tempfile
import time
from unittest import mock

import numpy as np

from benchmarks import work
from episweep.cli import workloads
from episweep.kernels import kernel, liveness
from episweep.llvm import ordering
from episweep.sweeps.specs.spec import Overrides, resolve
from episweep.transforms import fusing, hoisting, resident, sliding, versioning

WITHOUT = {
    "hoisting": (hoisting, "hoist", lambda whole: whole),
    "resident": (resident, "find", lambda whole: set()),
    "fusing": (fusing, "fuse", lambda whole: whole),
    "sliding": (sliding, "slid", lambda whole: whole),
    "versioning": (versioning, "split", lambda whole: whole),
    "ordering": (ordering, "reordered", lambda lines, places: lines),
    "again": (liveness, "_again", lambda *given: None),
}
ROWS = {
    **{
        name: workloads.spec(name, count)
        for name, count in (("ages", 400), ("cohort", 2000), ("border", 2000))
    },
    "places": workloads.spec("places", 200),
    "cohort, forward": workloads.spec(
        "cohort", 500, gradients=["beta", "contact_reduction"], outputs=["deaths"]
    ),
    "renewal": work.one_output("renewal"),
    "renewal, reverse": work.one_output("renewal") | {"gradients": ["r0", "cut"]},
}


def compiled(content, patch):
    """In a cache of its own, whose keys know nothing of the patch."""
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, EPISWEEP_CACHE=cache), patch:
        kernel._recent.clear()
        run = work.run_of(resolve(content, Overrides()))
        run()
    return run


def seconds(run):
    started = time.thread_time()
    run()
    return time.thread_time() - started


def main():
    logging.getLogger("episweep").setLevel(logging.ERROR)
    names = sys.argv[1:] or list(WITHOUT)
    print(f"| | {' | '.join(names)} |\n{'|---' * (1 + len(names))}|")
    for row, content in ROWS.items():
        runs = [compiled(content, contextlib.nullcontext())]
        runs += [compiled(content, mock.patch.object(*WITHOUT[name])) for name in names]
        times = np.array([[seconds(run) for run in runs] for _ in range(40)])
        gains = np.median(times[:, 1:] / times[:, :1], axis=0)
        print(f"| {row} | {' | '.join(f'{gain:.2f}' for gain in gains)} |", flush=True)


if __name__ == "__main__":
    main()
