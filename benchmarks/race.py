"""Race the kernels against their peers on one core: python -m benchmarks.race [MODEL ...] [--only PART ...]

Each peer must first give the kernel's answers. It then runs at the best of its batch sizes and layouts, taking
turns with the kernel. JAX_COMPILATION_CACHE_DIR saves JAX's compilations for the next race.
"""

import argparse
import functools
import importlib
import logging
import os
import tempfile
import time

os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # before any library counts the cores

import numpy as np
import threadpoolctl
from scipy import stats

import episweep
from benchmarks import error_control, work
from benchmarks.peers import adaptive, arrays
from benchmarks.suite import common
from episweep.cli import workloads
from episweep.cli.bench import kernel_run, processor, quickest
from episweep.language import chance
from episweep.sweeps.running.plan import lay_out
from episweep.sweeps.specs.spec import Overrides, resolve

SCENARIOS = {"network": 600, "cohort": 6000, "border": 8000, "ages": 1200, "seasons": 1200, "places": 480}
BATCHES = {
    "network": (64, 128, 256),
    "cohort": (64, 256, 1024),
    "border": (64, 512, 4096),
    "ages": (16, 128, 512),
    "seasons": (16, 128, 1024),
    "places": (8, 32, 128),
}
REVERSE_BATCHES = {
    "network": (16, 64),
    "cohort": (32, 256),
    "border": (32, 256),
    "ages": (16, 128),
    "places": (8, 32),
    "renewal": (32, 256),
}
WHOLE_RUNS = {  # the scenarios at each tolerance
    "network": {0: 10**5, 1e-6: 10**6},
    "cohort": {0: 2 * 10**6},
    "border": {0: 2 * 10**6, 1e-4: 2 * 10**6},
    "ages": {0: 2 * 10**5, 1e-4: 2 * 10**5},
    "seasons": {0: 2 * 10**5},
    "places": {0: 10**4, 1e-4: 5 * 10**4},
}
BUILT_IN = ("network", "cohort", "border")
PARTS = {  # with the models that each has
    "plain": SCENARIOS,
    "whole": WHOLE_RUNS,
    "numpy": BUILT_IN,
    "forward": BUILT_IN,
    "solvers": ("border",),
    "memilio": ("ages",),
    "error-control": adaptive.PROBLEMS,
    "draws": ("chance",),
    "sample": ("network",),
    "checks": ("border", "ages", "seasons", "places"),
    "reverse": work.REVERSE,
    "compile": ("ages", "seasons", "places"),
}
SECONDS, TURN, LONG_TURN = 4, 0.04, 2  # of a part's timing, of a peer's turn, and of one beside whole runs


def error(found, expected):
    """The worst, relative to each value. Values that are next to nothing go by the output's scale."""
    worst = 0
    for a, b in zip(found, expected, strict=True):
        a, b = np.nan_to_num(a, nan=-1), np.nan_to_num(b[..., : np.shape(a)[-1]], nan=-1)
        worst = np.maximum(worst, (abs(a - b) / (abs(b) + 1e-6 * abs(b).max() + 1e-300)).max())
    return worst


def by_blocks(spec, most=None):
    """A sweep as a run cuts it, with set-up and checks. With `most`, only that many blocks. Returns the scenarios."""
    blocks, done = lay_out(spec).blocks, 0
    for block in range(len(blocks))[:most]:
        spec.solver.evaluate(spec.space.columns(blocks.box(block)), blocks.scenarios(block))
        done += blocks.scenarios(block)
    return done


def to_file(content, data):
    with tempfile.TemporaryDirectory() as folder:
        episweep.run(content, os.path.join(folder, "out.h5"), data=data).close()


class Race:
    def __init__(self, model, data, check, compiles):
        self.compiles = compiles
        self.model, self.data, self.check = model, data if model == "network" else None, check
        self.peer = importlib.import_module(f"benchmarks.peers.{model}")
        self.runs = {}  # name: a run, its scenarios, a note

    def resolved(self, scenarios=None, **keys):
        keys = {"outputs": list(self.peer.OUTPUTS)} | keys
        return resolve(
            workloads.spec(self.model, scenarios or SCENARIOS[self.model], **keys), Overrides(self.data)
        )

    def use(self, spec, names):
        """Make the peer of a spec, with a column for each of these parameters."""
        self.spec, self.built = spec, self.peer.build(spec)
        self.function = lambda xp, scan, *columns: self.built(
            xp, scan, **dict(zip(names, columns, strict=True))
        )
        self.order = np.random.default_rng(0).permutation(
            spec.space.size
        )  # so that any batch is a fair sample
        self.columns = [spec.space.at(self.order)[name] for name in names]

    def on_grid(self):
        self.use(self.resolved(), list(workloads.RANGES[self.model]))
        self.kernel("episweep", self.spec)
        return self.answers(self.spec, self.peer.OUTPUTS)

    def answers(self, spec, names):
        values = kernel_run(spec)().values
        return [values[name][self.order].T for name in names]

    def say(self, name, figure, ratio="", note=""):
        print(f"| {self.model} | {name} | {figure} | {ratio} | {note} |", flush=True)

    def kernel(self, name, spec, note="", run=None):
        self.runs[name] = run or kernel_run(spec), spec.space.size, note

    def enter(self, name, runners, expected, allowed=1e-9, batches=None, turn=TURN):
        trials = {}
        for note, runner in runners.items():
            for batch in (batches or BATCHES[self.model])[: 1 if self.check else None]:
                columns = [np.ascontiguousarray(x[..., :batch]) for x in self.columns]
                trials[note, batch] = run = functools.partial(runner, *columns)
                found = error(run(), expected)
                assert found <= allowed, f"{self.model} in {name} differs by {found:.1e}"
                if self.check:
                    self.say(name, "", note=f"agrees to {found:.1e}")
                    return
        seconds = quickest(trials, 2)
        note, batch = best = min(seconds, key=lambda key: seconds[key] / key[1])
        repeats = max(int(turn / seconds[best]), 1)
        self.runs[name] = (
            lambda: [trials[best]() for _ in range(repeats)],
            batch * repeats,
            f"{note}batch {batch}",
        )

    def finish(self):
        """Time all that have entered, against the first."""
        entered, self.runs = self.runs, {}
        runs = {name: run for name, (run, _, _) in entered.items()}
        once = sum(quickest(runs, 0 if self.check else 1).values())
        if not self.check and runs:
            seconds = quickest(runs, max(int(SECONDS / once), 3))
            each = {name: seconds[name] / count for name, (_, count, _) in entered.items()}
            for name, (_, _, note) in entered.items():
                if "JAX" in each and name.startswith("episweep"):
                    note += f"{each['JAX'] / each[name]:.3g} times as fast as JAX"
                self.say(
                    name, f"{1e6 * each[name]:.4g} µs", f"{each[name] / each[next(iter(runs))]:.3g}", note
                )

    def in_jax(self, function, wrt=()):
        return {"": arrays.in_jax(function, False, wrt), "vmap, ": arrays.in_jax(function, True, wrt)}

    def against_jax(self, expected, turn):
        self.enter("JAX", self.in_jax(self.function), expected, turn=turn)
        if hasattr(self.peer, "as_written"):
            self.built = self.peer.as_written(self.spec)
            self.enter("JAX, as the model is written", self.in_jax(self.function), expected, turn=turn)

    def plain(self):
        self.against_jax(self.on_grid(), TURN)
        if self.model == "network":
            limit, flops, _ = workloads.peak()
            self.runs["the FMA peak"] = limit, flops / workloads.flops(self.spec), "counted as dense"

    def whole(self):
        """From a spec to its file, in this process: tracing, set-up, checks and writing, but no compiling.

        JAX gives no slopes, so none are asked for. Its turns are long too, so that both meet the same noise.
        """
        expected = self.on_grid()
        self.runs.clear()
        self.against_jax(expected, LONG_TURN)
        for tolerance, count in WHOLE_RUNS[self.model].items():
            keys = {"outputs": list(self.peer.OUTPUTS), "tolerance": tolerance, "slopes": False}
            content = workloads.spec(self.model, count := 5000 if self.check else count, **keys)
            name = f"episweep, a whole run of {count:,}" + f" at {tolerance:.0e}" * bool(tolerance)
            self.runs[name] = functools.partial(to_file, content, self.data), count, ""

    def numpy(self):
        expected = self.on_grid()
        self.enter("NumPy", {"": arrays.in_numpy(self.function)}, expected)

    def forward(self):
        self.on_grid()
        wrt = [
            name for name in workloads.RANGES[self.model] if self.spec.model.parameters[name].kind == "number"
        ]
        smooth = [name for name in self.peer.OUTPUTS if self.spec.model.outputs[name].smooth == "always"]
        spec, kept = self.resolved(gradients=wrt, outputs=smooth), list(map(self.peer.OUTPUTS.index, smooth))
        self.kernel(f"episweep, {len(wrt)} derivatives", spec, spec.solver.gradients.way)
        runners = self.in_jax(
            lambda *x: tuple(map(self.function(*x).__getitem__, kept)), tuple(range(len(wrt)))
        )
        expected = self.answers(spec, smooth + [f"{name}_gradient" for name in smooth])
        self.enter(f"jax.jacfwd, {len(wrt)} derivatives", runners, expected, 1e-7)

    def solvers(self):
        """Each gets the loosest tolerance at which it is as accurate as the kernel."""
        from benchmarks.peers import solvers

        answers = self.on_grid()
        truth = self.answers(self.resolved(fixed={"steps_per_day": 16}), self.peer.OUTPUTS)
        ours = error(answers, truth)
        for name, batches in (("diffrax", (16, 64, 256)), ("heyoka", (4, 16, 64)), ("SciPy", (8,))):
            for tolerance in 10.0 ** -np.arange(2, 15):
                runner = getattr(solvers, f"in_{name.lower()}")(self.built, tolerance)
                if error(runner(*(x[: batches[-1]] for x in self.columns)), truth) <= ours:
                    break
            self.enter(name, {f"tolerance {tolerance:.0e}, ": runner}, truth, ours, batches)

    def memilio(self):
        """It gets the loosest tolerance at which it is as accurate as the kernel."""
        from benchmarks.peers import memilio

        keys = {"outputs": list(memilio.OUTPUTS)}
        self.use(self.resolved(**keys), list(workloads.RANGES[self.model]))
        self.kernel("episweep, attack rates", self.spec)
        truth = self.answers(self.resolved(fixed={"steps_per_day": 16}, **keys), memilio.OUTPUTS)
        ours = error(self.answers(self.spec, memilio.OUTPUTS), truth)
        for tolerance in 10.0 ** -np.arange(2, 15, 0.5):
            runner = memilio.runner(self.spec, tolerance)
            if error(runner(*(x[:32] for x in self.columns)), truth) <= ours:
                break
        self.enter("MEmilio", {f"tolerance {tolerance:.0e}, ": runner}, truth, ours, (32,))

    def draws(self):
        """As it is shipped, where most introductions die out, and with imports, where none does."""
        count = 8192
        for imports in (0.0, 0.5):
            content = {"model": self.model, "outputs": list(self.peer.OUTPUTS), "fixed": {"imports": imports}}
            spec = resolve(content, Overrides())
            columns = {**spec.space.fixed, chance.REPLICATE: np.arange(float(count))}
            run = functools.partial(spec.solver.evaluate, columns, count)
            self.runs[f"episweep, imports {imports:g}"], ours = (run, count, ""), run().values
            for name in ("NumPy", "Numba", "JAX"):
                runner = getattr(self.peer, f"in_{name.lower()}")(spec)
                trials = {
                    n: functools.partial(runner, np.full(n, columns["beta"]), np.full(n, imports))
                    for n in (2048, 256, count)[: 1 if self.check else None]
                }
                for output, theirs in zip(self.peer.OUTPUTS, trials[2048](), strict=True):
                    assert stats.ks_2samp(theirs, ours[output]).pvalue > 1e-4, f"{name} differs in {output}"
                seconds = quickest(trials, 1 if self.check else 2)
                best = min(seconds, key=lambda n: seconds[n] / n)
                self.runs[name] = trials[best], best, f"batch {best}"
            self.finish()

    def swept(self, name, spec, most=None):
        """The seconds a scenario. Unless only some blocks are run, set-up is included."""
        by_blocks(spec(), 1)  # It compiles.
        if self.check:
            return self.say(name, "", note="runs")
        started, fresh = time.perf_counter(), spec()
        started = time.perf_counter() if most else started
        count = by_blocks(fresh, most)
        each = (time.perf_counter() - started) / count
        self.say(f"{name}, {count:,} scenarios", f"{1e6 * each:.4g} µs")
        return each

    def sample(self):
        def spec(**keys):
            return lambda: self.resolved(grid={}, sample=common.sample(131_072), **keys)

        exact = self.swept("Sobol sample, exact", spec(), 2)
        if reduced := self.swept("Sobol sample, tolerance 1e-06", spec(tolerance=1e-6)):
            self.say("Sobol sample, exact against reduced", "", f"{exact / reduced:.3g}")

    def checks(self):
        """Against the same model with no state watched. The sample with finer steps is run once a sweep."""
        content = workloads.spec(self.model, SCENARIOS[self.model], outputs=list(self.peer.OUTPUTS))
        unwatched = work.edited(self.model, {"    outputs={": "    signed=True,\n    outputs={"})
        self.kernel("episweep, no state watched", resolve(content | {"model": unwatched}, Overrides()))
        self.kernel("episweep", spec := self.resolved())
        seconds = quickest({0: lambda: spec.solver.examine(spec.space)}, 2)[0]
        self.say("the check of the steps, once a sweep", f"{seconds:.2g} s")

    def reverse(self):
        plain = resolve(work.one_output(self.model), Overrides(self.data))
        assert not plain.solver.compiled.share_history
        every = plain.model.parameters
        names = [name for name in plain.space.at(np.arange(1)) if every[name].kind == "number"]
        scalars = [name for name in names if not every[name].dims]
        for wrt in (scalars, names) if self.model == "network" else (names,):
            self.kernel("episweep, the output alone", plain)
            self.by_all(wrt)
            self.finish()

    def by_all(self, names):
        (output, *_), keys = work.REVERSE[self.model], {"gradients": names}
        spec = resolve(work.one_output(self.model) | keys, Overrides(self.data))
        wrt, run = spec.solver.gradients.wrt, work.run_of(spec)
        values, what = run().values, f"{len(wrt)} derivatives"
        summed = "gradient" in values
        note = f"the sum of {output}, by weighted" if summed else f"{output}, {spec.solver.gradients.way}"
        self.kernel(f"episweep, {what}", spec, note, run)

        self.use(spec, names)
        count, shapes = spec.space.size, map(spec.model.parameters.shape, names)
        self.columns = [
            np.broadcast_to(x, (*shape, count)) * 1.0 for x, shape in zip(self.columns, shapes, strict=True)
        ]
        gradient = values["gradient" if summed else f"{output}_gradient"][self.order].T
        expected = [values[output][self.order].reshape(count, -1).sum(axis=1)]
        expected += [gradient[[each.parameter == name for each in wrt]] for name in names]
        runners = {
            note: arrays.in_reverse(self.function, self.peer.OUTPUTS.index(output), vmap, checkpoint)
            for note, vmap, checkpoint in (
                ("checkpoint, ", False, True),
                ("", False, False),
                ("vmap, checkpoint, ", True, True),
            )
        }
        self.enter(f"jax.value_and_grad, {what}", runners, expected, 1e-7, REVERSE_BATCHES[self.model])

        longer = work.one_output(self.model, **work.TENFOLD[self.model]) | keys
        longer["grid"] = {
            name: axis | {"count": max(count // 10, 48)} for name, axis in longer["grid"].items()
        }
        own = [work.edited("renewal", work.LONG_WEEKS)] if self.model == "renewal" else []
        longer = resolve(longer, Overrides(self.data, own))
        self.kernel(f"episweep, {what}, ten times the days", longer, run=work.run_of(longer))
        if self.compiles:
            self.first(f"first compile, {what}", work.one_output(self.model) | keys)

    def first(self, name, content, changes=None):
        tracing, compiling = work.first_compile(content, self.data, changes)
        self.say(name, f"{tracing + compiling:.1f} s", note=f"{tracing:.1f} s of it to read and trace")

    def compile(self):
        self.first("first compile", workloads.spec(self.model, 1))
        if self.model == "places":
            self.first("first compile, 3,000 places", workloads.spec("places", 1), work.SPARSE_PLACES)


def main():
    parser, models = (
        argparse.ArgumentParser(description=__doc__),
        [*SCENARIOS, "renewal", "chance", *adaptive.PROBLEMS],
    )
    parser.add_argument("models", nargs="*", default=models)
    parser.add_argument("--data", help="real flows; otherwise the synthetic ones")
    parser.add_argument("--only", nargs="+", default=list(PARTS), metavar="PART", help=", ".join(PARTS))
    parser.add_argument(
        "--check", action="store_true", help="only check each peer's answers, on its smallest batch"
    )
    parser.add_argument("--no-first-compile", action="store_true", help="leave that row out of reverse")
    given = parser.parse_args()
    logging.getLogger("episweep").setLevel(logging.ERROR)
    named = given.only + (
        given.models if given.models is not models else []
    )  # --only takes models that follow it.
    if unknown := set(named) - {*PARTS, *models}:
        parser.error(f"{', '.join(sorted(unknown))} is neither a part nor a model")
    blas = [
        f"{x['internal_api']} {x['version']} ({x.get('architecture')})"
        for x in threadpoolctl.threadpool_info()
    ]
    print(
        f"{processor()}, {workloads.peak()[2]}; JAX {arrays.jax.__version__}; NumPy {np.__version__}, {blas[0]}"
    )
    print("| Model | Program | Time | ÷ the part's first row | |\n|---|---|---|---|---|")
    for model in [name for name in named if name in models] or models:
        if model in adaptive.PROBLEMS:
            if "error-control" in named:
                error_control.race(model)
            continue
        race = Race(model, given.data, given.check, not given.check and not given.no_first_compile)
        for part, has in PARTS.items():
            if part in named and model in has:
                getattr(race, part)()
                race.finish()


if __name__ == "__main__":
    main()
