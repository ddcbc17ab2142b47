"""Whole runs against another checkout, on one core: python -m benchmarks.release CHECKOUT [--only ROW ...]

A long-lived process imports each checkout, and the two take turns. They must give the same answers.
"""

import argparse
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomlkit

from benchmarks.suite.common import resolved
from episweep.cli import workloads
from episweep.cli.bench import processor

HERE = Path(__file__).absolute().parents[1]
OUTPUTS = {
    "network": ["cases", "infected_cities", "cost"],
    "cohort": ["deaths", "infections_per_10k", "total_cost"],
    "border": ["cases", "deaths", "max_new_cases", "max_quarantined", "max_beds", "max_icu"],
}
RUNS = {  # The scenarios take about two seconds.
    "network": (10_000, {}),
    "network-tolerance": (60_000, {"tolerance": 1e-6}),
    "cohort": (200_000, {}),
    "border": (400_000, {}),
    "network-gradients": (2400, {"gradients": ["kappa_i", "kappa_e", "travel_level"], "outputs": ["cases"]}),
    "cohort-gradients": (48_000, {"gradients": ["beta", "contact_reduction", "screening_effectiveness"]}),
    "border-gradients": (100_000, {"gradients": ["beta", "detection_days", "travel"]}),
}


def environment(checkout, cache):
    return os.environ | {"PYTHONPATH": str(checkout), "EPISWEEP_CACHE": str(cache)}


class Side:
    def __init__(self, checkout, cache):
        self.checkout, self.cache = checkout, cache
        command, pipes = [sys.executable, "-P", HERE / "benchmarks" / "runs.py"], subprocess.PIPE
        self.child = subprocess.Popen(command, stdin=pipes, stdout=pipes, env=environment(checkout, cache))
        imported = Path(pickle.load(self.child.stdout))
        assert imported.is_relative_to(checkout), f"{imported} was imported, and is not in {checkout}"

    def run(self, spec, data, tables=None):
        pickle.dump((spec, data, tables), self.child.stdin)
        self.child.stdin.flush()
        return pickle.load(self.child.stdout)

    def command(self, spec, data, cache):
        """The seconds of `episweep run`, start-up included."""
        with tempfile.TemporaryDirectory() as folder:
            if isinstance(spec, dict):
                Path(folder, "spec.toml").write_text(tomlkit.dumps(spec))
            words = [
                "run",
                "spec.toml" if isinstance(spec, dict) else spec,
                *(["--data", data] if data else []),
            ]
            env, started = environment(self.checkout, cache or Path(folder, "cache")), time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "episweep", *words],
                cwd=folder,
                env=env,
                check=True,
                capture_output=True,
            )
            return time.perf_counter() - started


def tables_of_cities(data):
    """The built-in's own tables, as the example `cities` takes them."""
    loaded = resolved("network", 1, data).model.loaded
    table = {name: each.array for name, each in loaded.numbers.items()}
    flows, (week, normal) = (
        loaded.numbers["flows"].matrices,
        np.unique(table["normal_flows"], return_inverse=True),
    )
    return {
        "codes": list(loaded.dims["city"]),
        "people": table["people"],
        "region": table["region_of"],
        "flows": flows + [(flows[int(k)] + flows[int(k)].T) / 2 for k in week],
        "observed_matrix": table["observed_flows"],
        "normal_matrix": len(flows) + normal,
        "gamma": table["gamma"],
        "removal": np.minimum(table["recovery"] + table["death"], 1),
    }


def say(row, seconds, note=""):
    print(
        f"| {row} | {seconds[0]:.2f} | {seconds[1]:.2f} | {seconds[0] / seconds[1]:.2f} | {note} |",
        flush=True,
    )


def turns(row, runs, rounds, scenarios, allowed):
    """The first round compiles, and is left out unless it is the only one."""
    found = [[run() for run in runs] for _ in range(rounds + 1)]
    (_, expected), (_, values) = found[0]
    for name, each in expected.items():
        np.testing.assert_allclose(values[name], each, allowed, allowed * abs(each).max(), err_msg=name)
    seconds = np.min([[each for each, _ in pair] for pair in found], axis=0)
    say(row, seconds, " and ".join(f"{1e6 * each / scenarios:.4g}" for each in seconds) + " µs a scenario")


def measure(row, sides, given):
    model = "network" if row in ("cities", "five-stages") else row.partition("-")[0]
    data = given.data if model == "network" else None
    if row == "five-stages":
        rounds = [[side.command(row, data, side.cache) for side in sides] for _ in range(given.rounds + 1)]
        return say(row, np.min(rounds, axis=0), "cached")
    if row.endswith("-first"):
        return say(row, [side.command(workloads.spec(model, 1), data, None) for side in sides], "empty cache")
    scenarios, keys = RUNS.get(row, RUNS["network"])
    spec = workloads.spec(model, int(scenarios * given.scale), **{"outputs": OUTPUTS[model]} | keys)
    runs = [lambda side=side: side.run(spec, data) for side in sides]
    if row == "cities":
        tables = tables_of_cities(data)
        row, runs = "the built-in, then cities.py", [runs[1], lambda: sides[1].run(spec, None, tables)]
    scenarios = np.prod([axis["count"] for axis in spec["grid"].values()])
    return turns(row, runs, given.rounds, scenarios, 10 * keys.get("tolerance", 1e-8))


def main():
    rows = [*RUNS, "cities", *(f"{model}-first" for model in OUTPUTS), "five-stages"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=lambda path: Path(path).absolute())
    parser.add_argument("--data", type=os.path.abspath, help="real flows; otherwise the synthetic ones")
    parser.add_argument("--only", nargs="+", default=rows, choices=rows, metavar="ROW", help=", ".join(rows))
    parser.add_argument("--rounds", type=int, default=2, help="turns after the one that compiles")
    parser.add_argument("--scale", type=float, default=1, help="a factor on the scenarios")
    parser.add_argument("--caches", type=os.path.abspath, help="a folder that keeps both sides' kernels")
    given = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"{processor()}\n| Run | The other, s | This, s | Times as fast | |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        caches = Path(given.caches or scratch)
        sides = [Side(given.checkout, caches / "other"), Side(HERE, caches / "this")]
        for row in given.only:
            measure(row, sides, given)
        for side in sides:
            side.child.communicate()


if __name__ == "__main__":
    main()
