"""Seeded random epidemic models, as source text, large enough to reach every pass of the compiler.

Seeds from 2000 may also hold three edges: an infinite table behind a mask, a share that is exactly 1, and a guarded
branch that works out what another term's derivative needs. Seeds from 4000 draw at random too. Seeds from 6000
are under error control, with events, a switch within a day, and often a lag.
"""

import datetime as dt
import random

import numpy as np

from tests.net.expressions import Expressions

DAY0, LONGEST_DELAY = dt.date(2020, 1, 1), 12
HEAD = """
def matrix(n, kind, seed):
    r, k = np.random.default_rng(seed), np.arange(n)
    x = r.random((n, n))
    if kind == "sparse": x = x * (r.random((n, n)) < min(0.5, 4 / n))
    if kind == "band": x = x * (abs(k[:, None] - k) <= 2)
    if kind == "blocks": x = x * (k[:, None] // 5 == k // 5)
    if kind == "upper": x = np.triu(x, 1)
    if kind == "gravity": x = r.lognormal(0, 1, n) / (1 + abs(k[:, None] - k)) ** 1.5
    if kind == "holes": x[r.random(n) < 0.3] = 0; x[:, r.random(n) < 0.3] = 0
    return x / max(x.sum(0).max(), x.sum(1).max(), 1e-3)

def numbers(shape, seed):
    return np.random.default_rng(seed).uniform(0.1, 0.9, shape)

def put(x, index, value):
    x = x.copy()
    x[index] = value
    return x

def add(x, index, value):
    x = x.copy()
    x[index] += value
    return x
"""


class Maker(Expressions):
    def events(self, flows, change):
        """It also adds to the rates."""
        r, full = self.r, self.full
        flows.append("onset = onset * np.where((m.t - 3 * m.w) % 2.7 < m.v, 1.5, 1)")
        if r.random() < 0.6:
            flows.append("waned = waned + 0.003 * m.lagged('I', 1 + m.u)")
        change["W"] += " + 0.1 * np.where(m.S.sum() > 0.97 * m.people.sum(), m.u, m.v)"
        dose = f"0.2 * m.S * {self.expr(full, 1)}"
        return {
            "dose": f"Event(lambda m: m.t >= 1.3 + 6 * m.u, lambda m: {{'S': m.S - {dose}, 'R': m.R + {dose}}})",
            "alarm": "Event(lambda m: m.R.sum() > 0.004 * m.v * m.people.sum(), lambda m: {'W': m.W + 0.3 * m.w})",
            "echo": f"Event(lambda m: m.W > 0.33, lambda m: {{'I': m.I * (1 - 0.3 * {self.expr(full, 1)})}})",
        }

    def source(self):
        r, full = self.r, self.full
        some = lambda: tuple(r.sample(full, r.randrange(len(full) + 1)))
        self.where = "inputs"
        for k in range(r.choice([0, 1, 2])):
            axes = r.choice([full, some()])
            self.inputs[f"in{k}"] = axes, self.expr(axes, 2)
        self.where = "update" if self.discrete else "rates"
        mixed = self.product("(m.I / m.people)", full)
        flows = [
            f"force = m.beta * np.sqrt(m.ok) * (1 - np.where({self.switch()}, m.cut, 0)) * (0.3 * m.I / m.people + {mixed} + 0.1 * {self.expr(full, 3)})",
            f"m.new = m.S * {'-np.expm1(-force * m.dt)' if self.discrete else 'force'}",
            f"onset = m.E * (0.2 + 0.2 * m.u){' * m.dt' * self.discrete}",
            f"gone = m.I * (0.1 + 0.1 * {self.expr(full, 2)}){' * m.dt' * self.discrete}",
            f"waned = 0.02 * m.w * m.R{' * m.dt' * self.discrete}",
        ]
        if self.twins:
            flows += [
                "x = 0.1 + m.u * m.latch + 0.2 * m.W",
                "gone = gone * (0.7 + 0.2 * %s + np.where(m.day >= m.t0, 0.1 * %s, 0))" % self.twins,
            ]
        change = {
            "S": "waned - m.new",
            "E": "m.new - onset",
            "I": "onset - gone",
            "R": "gone - waned",
            "W": f"0.2 * ({self.expr((), 2)} - m.v * m.W)",
        }
        events = self.events(flows, change) if self.integrator else None
        self.where = "update"
        new = {k: f"m.{k} + {v}" for k, v in change.items()} if self.discrete else {}
        lines = flows if self.discrete else []
        new["latch"] = r.choice(
            [
                "0.9 * m.latch + 0.1 * " + self.expr((), 1),
                f"np.maximum(m.latch, {self.state(())})",
                f"np.where({self.switch()}, m.cut, m.latch)",
            ]
        )
        if r.random() < 0.5:
            lines = [
                *lines,
                f"dose = np.where({r.choice([self.switch(), 'm.day % 5 == 2'])}, 0.05 * m.S * {self.expr(full, 1)}, 0)",
            ]
            new |= {"S": new.get("S", "m.S") + " - dose", "R": new.get("R", "m.R") + " + dose"}
        states = {
            "S": "m.people - seeds",
            "E": f"m.zeros(*{full})",
            "I": "seeds",
            "R": f"0.0003 * m.people * numbers({self.shape(full)}, 8)",
            "W": "0.1",
            "latch": "0.002",
        }
        if self.edges:
            states["unvaccinated"], new["unvaccinated"] = (
                "m.people",
                "m.unvaccinated * np.where(m.day >= 6, 0.98, 1)",
            )
        if self.draws:  # Those with one outcome can be held to the interpreter. The noise feeds nothing else.
            share, count = self.expr(full, 1), f"np.floor({self.expr(full, 1)} * 40 + 0.37)"
            sure = r.choice(
                [
                    f"m.random.normal({share}, 0)",
                    f"m.random.binomial({count}, 1) / 40",
                    f"{share} + m.random.poisson(0 * m.I)",
                ]
            )
            noise = r.choice(
                [
                    f"poisson(30 * {share})",
                    f"binomial({count} * 9, m.u)",
                    f"gamma(0.1 + {share}, 2)",
                    f"normal({share}, m.v)",
                ]
            )
            states |= {"sure": f"m.zeros(*{full})", "noise": f"m.zeros(*{full})"}
            new |= {
                "sure": f"np.where(m.w > 0.5, 0.5, m.v) * m.sure + {sure}",
                "noise": f"m.noise + np.where({self.switch()}, 0, m.random.{noise})",
            }
            states["stock"], new["stock"] = "1", "0.9 * np.where(m.day == m.t0, m.stock + m.u, m.stock)"
        if self.lags:
            self.dims["lags"] = self.lags
            self.tables["kernel"] = f"Table('lags', numbers({self.lags}, 5) / {self.lags})"
            k = 0 if self.lag_first else len(full)
            at = ":, " * k
            states["H"] = (
                f"m.zeros(*{('lags', *full) if self.lag_first else (*full, 'lags')}) + numbers({(self.lags, *self.shape(full)) if self.lag_first else (*self.shape(full), self.lags)}, 9)"
            )
            edge = r.choice(
                ["m.I", "(0.5 * m.I + 0.4 * m.H[%s-1])" % at, f"(0.5 * m.E + 0.4 * m.H.mean(axis={k}))"]
            )
            new["H"] = r.choice(
                [
                    f"np.concatenate([{edge}[{at}None], m.H[{at}:-1]], axis={k})",
                    f"np.concatenate([m.H[{at}1:], {edge}[{at}None]], axis={k})",
                    f"put(np.roll(m.H, 1, axis={k}), ({'slice(None), ' * k}0,), {edge})",
                    f"put(m.H, ({'slice(None), ' * k}m.day % {self.lags},), {edge})",
                    f"np.concatenate([{edge}[{at}None], m.H[{at}:-1]], axis={k}) * (1 - 0.1 * m.v)",
                    f"np.where({self.switch()}, m.H, np.concatenate([{edge}[{at}None], m.H[{at}:-1]], axis={k}))",
                ]
            )
        self.where = "outputs"
        a, b = some(), some()
        named = lambda axes, depth: self.expr(axes, depth) + (f" + m.zeros(*{axes})" if axes else "")
        outputs = {
            "size": "final(lambda m: m.R.sum())",
            "cases": "total(lambda m: m.new.sum())",
            "top": "peak(lambda m: m.I.sum())",
            "mix": f"final(lambda m: m.W + m.latch + {self.expr((), 2)})",
            "burden": f"total(lambda m: m.W + {self.expr((), 1)})",
            "part": f"{r.choice(['final', 'total', 'peak'])}(lambda m: 0 * m.u + {named(a, 2)})",
            "ill": f"{r.choice(['final', 'peak'])}('I')",
            "top_day": f"peak_day(lambda m: m.I.sum(axis={tuple(range(1, len(full)))}))",
            "alarm": f"day_when(lambda m: {self.state(b)}{f' + m.zeros(*{b})' if b else ''} > 0.0213)",
        }
        if self.draws:
            outputs |= {"drawn": "final(lambda m: m.sure + m.stock)", "random": "final('noise')"}
        self.dims |= {"three": 3, "week": 5}
        self.tables["people"] = f"Table({full}, 1e3 / numbers({self.shape(full)}, 1) ** 3)"
        self.t0 = lambda x: DAY0 + dt.timedelta(x) if self.dated else x
        parameters = {
            "beta": 0.5,
            "u": 0.43,
            "v": 0.37,
            "w": 0.61,
            "cut": 0.35,
            "ok": 1.0,
            "lag": "Parameter(2, whole=True, low=0, high=9)",
            "t0": f"Parameter({repr(self.t0(7)).replace('datetime', 'dt')}{'' if self.dated else ', whole=True'})",
            "weekly": "Parameter(numbers(5, 3).tolist(), dims='week')",
        }
        parameters |= {
            k: f"Parameter(numbers({self.shape(v)}, 4).tolist(), dims={v})" for k, v in self.arrays.items()
        }
        body = lambda lines, given: (
            "".join(f"    {x}\n" for x in lines) + "    return " + listed(given) + "\n"
        )
        listed = lambda given: "{\n" + "".join(f"        {k!r}: {v},\n" for k, v in given.items()) + "    }"
        seeds = r.choice(
            [
                f"0.01 * m.u * m.people * numbers({self.shape(full)}, 2)",
                f"m.people * (0.02 * (np.arange({self.size}) == 0).reshape({self.shape(full)}) + 1e-5 * numbers({self.shape(full)}, 2))",
            ]
        )
        text = (
            HEAD
            + "\ndef states(m):\n"
            + body([f"seeds = {seeds}"], states)
            + "\ndef update(m):\n"
            + body(lines, new)
        )
        more = f"steps_per_day={r.choice([1, 1, 2, 3])}, days={self.days}, "
        if not self.discrete:
            text, more = (
                text + "\ndef rates(m):\n" + body(flows, change),
                more + f"rates=rates, integrator={self.integrator or r.choice(['rk4', 'euler'])!r}, ",
            )
        if events:
            more += f"rtol=1e-10, events={listed(events)}, "
        if self.inputs:
            text, more = (
                text + "\ndef inputs(m):\n" + body([], {k: v[1] for k, v in self.inputs.items()}),
                more + "inputs=inputs, ",
            )
        if self.history:
            more += f"start=dt.date(2020, 1, {1 + self.history}), "
        return text + (
            f"\nmodel = Model(\n    'random', dims={self.dims}, states=states, update=update, {more}\n    tables={listed(self.tables)},\n"
            f"    parameters={listed(parameters)},\n    outputs={listed(outputs)},\n)\n"
        )

    def grid(self):
        r, first = random.Random(self.k()), self.history
        grid = {
            "t0": [
                self.t0(x)
                for x in r.sample(range(max(first - 2, 0), first + self.days + 3), r.choice([3, 5, 7]))
            ],
            "cut": np.linspace(
                0.05, 0.85, r.choice([3, 13, 29, 37] if self.size < 200 else [3, 13])
            ).tolist(),
        }
        extra = {
            "beta": [0.3, 0.8],
            "lag": [0, 1, 4],
            "ok": [1.0, -1.0, 0.8],
            "u": [0.21, 0.77],
            "days": [self.days, 1, self.days // 2],
            "steps_per_day": [1, 2],
        }
        if self.history:
            extra["start"] = [DAY0 + dt.timedelta(x) for x in (first, 0, 2)]
        grid |= {k: extra[k] for k in r.sample(sorted(extra), r.choice([1, 2, 2]))}
        return {k: grid[k] for k in r.sample(sorted(grid), len(grid))}
