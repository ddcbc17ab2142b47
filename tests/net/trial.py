"""One random model, run by episweep and by the NumPy interpreter: python -m tests.net.trial SEED ..."""

import datetime as dt
import linecache
import random
import sys

import numpy as np
import scipy.sparse

import episweep
from tests.net.maker import LONGEST_DELAY, Maker
from tests.reference import language as reference

NAMES = ("Model", "Parameter", "Table", "Event", "final", "total", "peak", "peak_day", "day_when")
SMOOTH = ["size", "cases", "top", "mix", "burden", "part", "ill"]
SCALARS = ["beta", "u", "v", "w", "cut"]


def declare(source, module):
    file = f"<model {hash(source)}>"
    linecache.cache[file] = len(source), None, source.splitlines(True), file
    names = {name: getattr(module, name) for name in NAMES}
    names |= {"np": np, "dt": dt, "sparse": scipy.sparse.csr_array if module is episweep else np.asarray}
    exec(compile(source, file, "exec"), names)
    return names["model"]


def largest(x):
    return np.nan_to_num(abs(np.asarray(x, float))).max(initial=0)


def error(got, right, floor):
    """The largest relative error. It is infinite where only one of a pair is a number."""
    got, right = np.asarray(got, float), np.asarray(right, float)
    assert got.shape == right.shape
    with np.errstate(all="ignore"):
        are_equal = (got == right) | (np.isnan(got) & np.isnan(right))
        errors = np.where(are_equal, 0, abs(got - right) / np.fmax(abs(right), floor))
    return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0))


class Trial:
    """Under error control the reference is itself an integration, and looks for a peak only so often."""

    def __init__(self, seed):
        self.maker, self.random = Maker(seed), random.Random(seed)
        source = self.maker.source()
        self.grid = self.maker.grid()
        self.model, self.slow = declare(source, episweep), declare(source, reference)
        self.slack = 1e-7 if self.maker.integrator else 0  # beyond rounding
        self.peaks = [x for x, (kind, _) in self.slow.outputs.items() if kind == "peak" and self.slack]
        self.whole = self.run(grid=self.grid)

    def run(self, **spec):
        return episweep.run({"model": self.model, "slopes": False, **spec})

    def interpreted(self, point):
        generator = reference.Random(np.random.PCG64(0))
        with np.errstate(all="ignore"):
            return self.slow.run(point, random=generator, longest_delay=LONGEST_DELAY)

    def points(self, grid, count):
        """The last scenario, and then others at random: each one's place in the grid, and its values."""
        for k in range(count):
            at = {name: self.random.randrange(len(x)) if k else len(x) - 1 for name, x in grid.items()}
            yield at, {name: grid[name][j] for name, j in at.items()}

    def check_values(self):
        for at, point in self.points(self.grid, 2 if self.slack else 6):
            got = self.whole.isel(at)
            if point.get("ok", 1) < 0:
                assert got.failure, point
                assert not any(np.isfinite(got[name]).any() for name in self.slow.outputs), point
                continue
            for name, right in self.interpreted(point).items():
                if name != "random":
                    allowed = 1e-4 if name in self.peaks else max(1e-10, self.slack)
                    assert error(got[name], right, 1e-4 * largest(right)) <= allowed, (name, point)

    def check_alone(self):
        for at, point in self.points(self.grid, 1):
            got, right = self.run(fixed=point), self.whole.isel(at)
            for name in self.slow.outputs:
                off = error(got[name].squeeze(), right[name].squeeze(), 1e-2 * largest(right[name]))
                assert off <= 1e-12, (name, point)

    def check_gradients(self):
        """The counts decide the mode: many outputs by five numbers go forward, and one by ten or more in reverse."""
        grid = {name: axis[:3] for name, axis in self.grid.items()}
        plain = self.whole.isel(dict.fromkeys(grid, slice(3)))
        one = self.random.choice(SMOOTH[:5])
        every = [*SCALARS, "weekly", *(name for name in self.maker.arrays if name in self.slow.parameters)]
        forward = self.run(grid=grid, gradients=SCALARS, outputs=SMOOTH)
        reverse = self.run(grid=grid, gradients=every, outputs=[one])
        reverse = reverse.where(plain.failure == 0)  # A lone output may not read the state that fails.
        pair = (result[f"{one}_gradient"].sel(wrt=SCALARS).values for result in (forward, reverse))
        assert error(*pair, 1e-3 * abs(plain[one].values[..., None])) <= max(1e-9, self.slack), one
        points = [
            (at, point) for at, point in self.points(grid, 1 if self.slack else 2) if point.get("ok", 1) >= 0
        ]
        for result, outputs, wrt in ((forward, SMOOTH, SCALARS), (reverse, [one], every)):
            for name in outputs:
                off = error(result[name], plain[name], 1e-2 * largest(plain[name]))
                assert off <= max(1e-12, self.slack), name
            for at, point in points:
                self.check_differences(
                    result.isel(at), point, [x for x in outputs if x not in self.peaks], wrt
                )

    def check_differences(self, got, point, outputs, wrt):
        """Along one random direction."""
        base = self.slow.values(np, point)
        direction = {x: np.random.default_rng(k).uniform(-1, 1, np.shape(base[x])) for k, x in enumerate(wrt)}
        flat = np.concatenate([x.ravel() for x in direction.values()])

        def moved(step):
            return self.interpreted(point | {name: base[name] + step * x for name, x in direction.items()})

        ends = {step: (moved(step), moved(-step)) for step in (1e-5, 1e-6)}
        for name in outputs:
            coarse, fine = ((up[name] - down[name]) / (2 * step) for step, (up, down) in ends.items())
            floor = 1e-2 * largest(ends[1e-5][0][name])
            if error(coarse, fine, floor) <= 1e-6:  # Or else a kink or a jump lies within the step.
                assert error(got[f"{name}_gradient"].values @ flat, fine, floor) <= 1e-5, (name, point)

    def check(self):
        self.check_values()
        self.check_alone()
        self.check_gradients()


if __name__ == "__main__":
    for seed in sys.argv[1:]:
        Trial(int(seed)).check()
