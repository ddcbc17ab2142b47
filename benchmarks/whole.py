"""Whole runs, and how costs grow: python -m benchmarks.whole [--data DIR] [PART ...]

It takes about half an hour, and 5 GB of temporary disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import pandas as pd
import psutil
import tomlkit

from benchmarks.suite.common import resolved, write_network
from benchmarks.suite.kernels import GRADIENTS
from episweep.cli import workloads
from episweep.cli.bench import kernel_run, processor, quickest
from episweep.io.files import Conventions, Folder
from episweep.io.networks.tables import read_network

# A run that also reports the seconds its workers spent in the kernel, so that both meet the same noise.
_TIMED = """
import os, time
from episweep.solver.sweeping import Solver
def timed(self, columns, count, plain=Solver.evaluate):
    started, answer = time.perf_counter(), plain(self, columns, count)
    if count > 1:
        with open(os.environ["KERNEL_LOG"], "a") as log:
            print(time.perf_counter() - started, file=log)
    return answer
Solver.evaluate = timed
"""


def run(model, scenarios, workers, data=None, warm=True, **keys):
    """Its seconds, those of its kernel, and the most bytes that any one process held."""
    if warm:
        kernel_run(resolved(model, 160, data, **keys))()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "spec.toml").write_text(tomlkit.dumps(workloads.spec(model, scenarios, **keys)))
        (folder / "sitecustomize.py").write_text(_TIMED)
        command = [sys.executable, "-m", "episweep", "run", "spec.toml", "--workers", str(workers)]
        env = os.environ | {
            "PYTHONPATH": os.pathsep.join([name, os.getcwd()]),
            "KERNEL_LOG": str(folder / "log"),
        }
        started = time.perf_counter()
        driver = subprocess.Popen(
            command + (["--data", data] if data else []),
            cwd=name,
            env=env,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        # The system keeps the high-water mark of a process and of the children that it has waited for.
        _, status, usage = os.wait4(driver.pid, 0)
        assert status == 0
        seconds, most = time.perf_counter() - started, usage.ru_maxrss * 1024
        return seconds, sum(map(float, (folder / "log").read_text().split())), most


def network(data):
    (one, kernel, _), (two, _, _) = (run("network", 10**6, workers, data) for workers in (1, 2))
    print(
        f"10^6 network: {one:.1f} s, {kernel / one:.0%} of the kernel's rate; two workers {one / two:.2f} times as fast"
    )


def cohort(data):
    seconds, kernel, _ = run("cohort", 10**7, 1, outputs=["deaths", "total_cost"])
    print(f"10^7 cohort, two outputs: {seconds:.1f} s, {kernel / seconds:.0%} of the kernel's rate")


def memory(data):
    (_, _, small), (seconds, _, large) = (run("border", 10**k, 2, outputs=["cases"]) for k in (7, 8))
    print(
        f"10^8 border, one output: {seconds:.0f} s, {large / 1e6:.0f} MB, {large / small:.2f} times that of 10^7"
    )


def gradients(data):
    """Each run has fewer scenarios for more derivatives, so that all are about as long and meet the same noise."""
    for model, scenarios in (("network", 1920), ("cohort", 7680), ("border", 7680)):
        keys, own = GRADIENTS[model], data if model == "network" else None
        wrt = [*keys["gradients"], "screening_effectiveness"][:3]
        specs = {
            k: resolved(model, scenarios // (1 + k), own, **keys | {"gradients": wrt[:k]}) for k in (0, 1, 3)
        }
        seconds = quickest(
            {k: kernel_run(spec) for k, spec in specs.items()}, 15 if model == "network" else 60
        )
        plain, one, three = (seconds[k] / spec.space.size for k, spec in specs.items())
        print(
            f"{model}: one derivative costs {one / plain:.2f} plain runs, and three cost {three / plain:.2f}"
        )


def allocated(function):
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def compare(what, runs, rounds, whole=None):
    once, tenfold = (
        runs.values()
    )  # The small one is repeated, since a short run more easily misses the noise.
    ten_small, large = quickest({0: lambda: [once() and 0 for _ in range(10)], 1: tenfold}, rounds).values()
    small = ten_small / 10
    least, most = map(allocated, (whole or runs).values())
    print(f"Ten times the {what}: {large / small:.1f} times the time, {most / least:.1f} times the memory")


def cities(data):
    with tempfile.TemporaryDirectory() as name:
        folders = [write_network(Path(name, str(count)), count, 20) for count in (368, 3680)]
        runs = {each: kernel_run(resolved("network", 960, each)) for each in folders}
        compare(
            "cities", runs, 8, {x: lambda x=x: kernel_run(resolved("network", 960, x))() for x in folders}
        )


def large(data):
    with tempfile.TemporaryDirectory() as name:
        fixed = {"days": 365 - 59}  # after a history of 59 days
        # A child's high-water mark starts at its parent's, so this process must stay small.
        seconds, _, most = run("network", 160, 1, write_network(name, 3200, 20, 365), False, fixed=fixed)
    print(
        f"3,200 cities for a year, at 20 links each: {seconds:.1f} s with reading, {most / 1e6:.0f} MB at the peak"
    )


def reading(data):
    with tempfile.TemporaryDirectory() as name:
        folder = Folder(Path(data or write_network(name, 368, 120, 91)))
        flows, files = pd.read_csv(folder.need("flows"), dtype={"date": "category"}), []
        for copies in (1, 10):
            files.append(Path(name, f"{copies}.csv"))
            for k in range(copies):
                later = flows.date.cat.rename_categories(lambda date, k=k: f"{2020 + 4 * k}{date[4:]}")
                flows.assign(date=later).to_csv(files[-1], mode="a", header=k == 0, index=False)
        runs = {x: lambda x=x: read_network(folder.need("cities"), x, None, Conventions()) for x in files}
        compare("flows", runs, 1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gradients, network, cohort, memory, cities, large, reading)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--data", type=os.path.abspath, help="real flows; otherwise made-up ones")
    given = parser.parse_args()
    print(f"{processor()}, {psutil.cpu_count()} cores")
    for part in given.parts:
        parts[part](given.data)
