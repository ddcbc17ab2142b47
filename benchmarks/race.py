"""Race the kernels against their peers on one core: python -m benchmarks.race [--data DIR] [MODEL ...]

Each peer must first give the kernel's answers. It then runs at the best of its batch sizes and layouts, taking
turns with the kernel.
"""

import argparse
import functools
import importlib
import os
import time

os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # before any library counts the cores

import numpy as np
import threadpoolctl
from tabulate import tabulate

from benchmarks.peers import arrays
from episweep.analysis import workloads
from episweep.analysis.bench import kernel_run, processor, quickest
from episweep.sweeps.specs.spec import Overrides, resolve

SCENARIOS = {"network": 600, "cohort": 6000, "border": 8000}
BATCHES = {
    "network": (32, 64, 128, 256, 512),
    "cohort": (64, 256, 1024, 4096),
    "border": (64, 256, 1024, 4096, 8000),
}
ROUNDS, TURN = 40, 0.04  # a turn's seconds


class Race:
    def __init__(self, model, data):
        self.model, self.overrides = model, Overrides(data if model == "network" else None)
        self.peer, self.swept = (
            importlib.import_module(f"benchmarks.peers.{model}"),
            list(workloads.RANGES[model]),
        )
        self.spec = self.resolved()
        self.function, self.count = self.peer.build(self.spec), self.spec.space.size
        self.order = np.random.default_rng(0).permutation(self.count)  # so that any batch is a fair sample
        self.columns = [self.spec.space.at(self.order)[name] for name in self.swept]
        self.runs = {}  # name: a run, its scenarios, a note

    def resolved(self, scenarios=None, **keys):
        keys = {"outputs": list(self.peer.OUTPUTS)} | keys
        return resolve(workloads.spec(self.model, scenarios or SCENARIOS[self.model], **keys), self.overrides)

    def answers(self, spec, names):
        values = kernel_run(spec)().values
        return [values[name][self.order].T for name in names]

    def error(self, found, expected):
        """The worst, relative to each value. Values that are next to nothing go by the output's scale."""
        worst = 0
        for a, b in zip(found, expected, strict=True):
            b = b[..., : np.shape(a)[-1]]
            worst = np.maximum(
                worst, (abs(np.asarray(a) - b) / (abs(b) + 1e-6 * abs(b).max() + 1e-300)).max()
            )
        return worst

    def kernel(self, name, spec):
        self.runs[name] = kernel_run(spec), spec.space.size, ""

    def enter(self, name, runners, expected, allowed=1e-9, batches=None):
        trials = {}
        for note, runner in runners.items():
            for batch in batches or BATCHES[self.model]:
                trials[note, batch] = run = functools.partial(runner, *(x[:batch] for x in self.columns))
                error = self.error(run(), expected)
                assert error <= allowed, f"{self.model} in {name} differs by {error:.1e}"
        seconds = quickest(trials, 4)
        note, batch = best = min(seconds, key=lambda key: seconds[key] / key[1])
        repeats = max(int(TURN / seconds[best]), 1)
        self.runs[name] = (
            lambda: [trials[best]() for _ in range(repeats)],
            batch * repeats,
            f"{note}batch {batch}",
        )

    def in_jax(self, wrt=()):
        return {
            "vmap, ": arrays.in_jax(self.function, True, wrt),
            "": arrays.in_jax(self.function, False, wrt),
        }

    def array_peers(self):
        expected = self.answers(self.spec, self.peer.OUTPUTS)
        self.kernel("episweep", self.spec)
        self.enter("JAX", self.in_jax(), expected)
        self.enter("NumPy", {"": arrays.in_numpy(self.function)}, expected)

    def gradients(self):
        wrt = [name for name in self.swept if self.spec.model.parameters[name].kind == "number"]
        smooth = [name for name in self.peer.OUTPUTS if self.spec.model.outputs[name].smooth == "always"]
        spec, kept = (
            self.resolved(gradients=wrt, outputs=smooth),
            [self.peer.OUTPUTS.index(name) for name in smooth],
        )
        self.kernel(f"episweep, {len(wrt)} derivatives", spec)
        whole = self.function
        self.function = lambda *given: tuple(map(whole(*given).__getitem__, kept))
        expected = self.answers(spec, smooth + [f"{name}_gradient" for name in smooth])
        self.enter(f"jax.jacfwd, {len(wrt)} derivatives", self.in_jax(tuple(range(len(wrt)))), expected, 1e-7)
        self.function = whole

    def solvers(self):
        """Each gets the loosest tolerance at which it is as accurate as the kernel."""
        from benchmarks.peers import solvers

        truth = self.answers(self.resolved(fixed={"steps_per_day": 16}), self.peer.OUTPUTS)
        ours = self.error(self.answers(self.spec, self.peer.OUTPUTS), truth)
        for name, batches in (("diffrax", (16, 64, 256)), ("heyoka", (4, 8, 16, 32, 64)), ("SciPy", (8,))):
            for tolerance in 10.0 ** -np.arange(2, 15):
                runner = getattr(solvers, f"in_{name.lower()}")(self.function, tolerance)
                if self.error(runner(*(x[: batches[-1]] for x in self.columns)), truth) <= ours:
                    break
            self.enter(name, {f"tolerance {tolerance:.0e}, ": runner}, truth, ours, batches)

    def reduced(self):
        """Seconds a scenario for a million, set-up and checks included."""
        from episweep.sweeps.running.plan import lay_out

        for scenarios in (4000, 10**6):  # The first compiles.
            started, spec = time.perf_counter(), self.resolved(scenarios, tolerance=1e-6)
            blocks = lay_out(spec).blocks
            for block in range(len(blocks)):
                spec.solver.evaluate(spec.space.columns(blocks.box(block)), blocks.scenarios(block))
        return (time.perf_counter() - started) / scenarios

    def rows(self):
        self.array_peers()
        self.gradients()
        if self.model == "border":
            self.solvers()
        if self.model == "network":
            by_city = self.resolved(outputs=["cases", "cases_city_gradient"])
            self.kernel("episweep, derivatives by every city", by_city)
        limit, flops, _ = workloads.peak()
        seconds = quickest({"peak": limit} | {name: run for name, (run, _, _) in self.runs.items()}, ROUNDS)
        each = {name: (seconds[name] / count, note) for name, (_, count, note) in self.runs.items()}
        ours, peak = each["episweep"][0], flops / seconds["peak"]
        if counted := workloads.flops(self.spec.solver):
            each["episweep"] = (
                ours,
                f"{counted / ours / peak:.0%} of the FMA peak of {peak / 1e9:.1f} GFLOP/s",
            )
            reduced = min(self.reduced() for _ in range(2))
            each["episweep, tolerance 1e-6"] = reduced, f"{each['JAX'][0] / reduced:.1f} times as fast as JAX"
        return [
            [self.model, name, f"{1e6 * s:.4g}", f"{s / ours:.3g}", note] for name, (s, note) in each.items()
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(SCENARIOS))
    parser.add_argument("--data", help="real flows; otherwise the synthetic ones")
    given = parser.parse_args()
    blas = [
        f"{x['internal_api']} {x['version']} ({x.get('architecture')})"
        for x in threadpoolctl.threadpool_info()
    ]
    print(
        f"{processor()}, {workloads.peak()[2]}; JAX {arrays.jax.__version__}; NumPy {np.__version__}, {blas[0]}"
    )
    rows = [row for model in given.models for row in Race(model, given.data).rows()]
    print(
        tabulate(
            rows, ["Model", "Program", "µs a scenario", "÷ episweep", ""], "github", disable_numparse=True
        )
    )


if __name__ == "__main__":
    main()
