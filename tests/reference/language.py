"""The order of a day, as a slow interpreter on NumPy arrays.

It checks nothing, reads no files, and knows no labels, elements or axis names. Its conditions are NumPy's booleans.
`run` takes another array module and loop, so that JAX can run the same model file.
"""

import datetime as dt
import runpy
import sys
from types import SimpleNamespace

import numpy as np

from tests.reference.flowing import Flowing

CONTROLLED = ("adaptive", "stiff", "auto")


def Event(when, do):
    return SimpleNamespace(when=when, do=do)


def Parameter(default, unit="1", about="", *, dims=(), **bounds):
    return SimpleNamespace(default=default, dims=(dims,) if isinstance(dims, str) else dims)


def Table(dims, values=None, **source):
    return SimpleNamespace(dims=(dims,) if isinstance(dims, str) else dims, values=values)


def _measure(kind):
    return lambda of, unit="1", about="": (kind, of if callable(of) else lambda m: m[of])


final, peak, peak_day, total, day_when = map(_measure, ("final", "peak", "peak_day", "total", "day_when"))


class Scope(SimpleNamespace):
    def __getitem__(self, name):
        return getattr(self, name)


class Random(np.random.Generator):
    """States are floats, so a count of trials is rounded down."""

    def binomial(self, n, p):
        return super().binomial(np.asarray(n).astype(int), p)

    def multinomial(self, n, pvals):
        return super().multinomial(np.asarray(n).astype(int), pvals)


def loop(step, carry, days):
    for day in days:
        carry = step(carry, day)
    return carry


class Model:
    def __init__(
        self,
        name,
        *,
        parameters,
        states,
        outputs,
        rates=None,
        update=None,
        inputs=None,
        dims=None,
        tables=None,
        days=365,
        first_day="2020-01-01",
        start=None,
        integrator="rk4",
        steps_per_day=1,
        rtol=None,
        events=None,
        about="",
    ):
        self.__dict__.update(
            locals(), dims=dims or {}, tables=tables or {}, first_day=dt.date.fromisoformat(str(first_day))
        )

    def shape(self, dims):
        return [self.dims[d] if isinstance(self.dims[d], int) else len(self.dims[d]) for d in dims]

    def values(self, xp, changes):
        """Every parameter as the functions read it."""
        given = {
            **self.parameters,
            "days": self.days,
            "start": self.start or self.first_day,
            "steps_per_day": self.steps_per_day,
            "integrator": self.integrator,
        }
        found = {}
        for name, each in given.items():
            each = each if isinstance(each, SimpleNamespace) else Parameter(each)
            value = changes.get(name, each.default)
            value = (value - self.first_day).days if isinstance(value, dt.date) else value
            found[name] = (
                xp.broadcast_to(xp.asarray(value, float), self.shape(each.dims)) if each.dims else value
            )
        assert changes.keys() <= found.keys(), changes
        return found

    def run(self, changes={}, xp=np, loop=loop, random=None, longest_delay=0):
        p, tables = self.values(xp, changes), {k: xp.asarray(t.values) for k, t in self.tables.items()}
        steps, begin = p["steps_per_day"], p["start"]
        h, is_controlled = 1 / steps, p["integrator"] in CONTROLLED
        of_kind = lambda *kinds: {k: f for k, (kind, f) in self.outputs.items() if kind in kinds}

        def give(f, m):
            return {k: xp.asarray(v, float) for k, v in (f(m) if callable(f) else f or {}).items()}

        def scope(y, past, day, t, started, more={}):
            today = {
                k: v[xp.minimum(day, len(v) - 1)] if self.tables[k].dims[0] == "date" else v
                for k, v in tables.items()
            }
            day, t = (
                np.asarray(x)[()] if isinstance(x, int) else x for x in (day, t)
            )  # In Python, ~True is -2.
            return Scope(
                **p | today | more | y,
                day=day,
                t=t,
                dt=h,
                started=started,
                random=random,
                delayed=lambda name, k: past[name][xp.asarray(k).astype(int)],
                lagged=lambda name, tau: flowing.lagged(name, t - tau),
                zeros=lambda *dims: xp.zeros(self.shape(dims)),
            )

        def morning(y, past, day, started):
            found = (
                self.inputs(scope(y, past, day, day, started)) if callable(self.inputs) else self.inputs or {}
            )
            return give(
                {
                    k: xp.asarray(v)[xp.minimum(day, len(v) - 1)] if isinstance(v, list) else v
                    for k, v in found.items()
                },
                None,
            )

        def with_names(m):
            """`m` with the names that `rates` sets on it."""
            give(self.rates, m)
            return m

        def updated(y, m):
            """The states after `update`, and the names that it set."""
            before, new = set(vars(m)), give(self.update, m)
            return y | {k: xp.broadcast_to(v, y[k].shape) for k, v in new.items()}, {
                k: 1.0 * v for k, v in vars(m).items() if k not in before
            }

        def observe(seen, m, elapsed):
            seen = dict(seen)
            for k, f in of_kind("peak", "peak_day").items():
                best, when = seen.get(k, (f(m), 0.0 * f(m)))
                seen[k] = xp.maximum(best, f(m)), xp.where(f(m) > best, elapsed, when)
            for k, f in of_kind("day_when").items():
                when = seen.get(k, np.nan)
                seen[k] = xp.where(xp.isnan(when) & (f(m) != 0), elapsed, when)
            return seen

        def one_day(carry, day, started):
            y, past, integrals, sums, seen, _ = carry
            inputs, named = morning(y, past, day, started), {}

            def slopes(z, t):
                m = scope(y | z[0], past, day, t, started, inputs)
                return give(self.rates, m), {k: of_kind("total")[k](m) for k in integrals}

            def ahead(z, *terms):
                return [
                    {k: z[j][k] + sum(by * each[j][k] for by, each in terms) for k in terms[0][1][j]}
                    for j in (0, 1)
                ]

            def instant(z, t):
                return with_names(scope(y | z[0], past, day, t, started, inputs))

            def look(m):
                for k, f in of_kind("peak").items() if started else ():
                    seen[k] = xp.maximum(seen[k][0], f(m)), 0

            if is_controlled:
                y, integrals = flowing.day(slopes, (y, integrals), day, instant, look)
                y, named = updated(y, scope(y, past, day, day + 1, started, inputs))
            for step in range(0 if is_controlled else steps):
                z, t = (y, integrals), day + step * h
                k1 = slopes(z, t)
                if p["integrator"] == "euler" or self.rates is None:
                    z = ahead(z, (h, k1))
                else:
                    k2 = slopes(ahead(z, (h / 2, k1)), t + h / 2)
                    k3 = slopes(ahead(z, (h / 2, k2)), t + h / 2)
                    k4 = slopes(ahead(z, (h, k3)), t + h)
                    z = ahead(z, (h / 6, k1), (h / 3, k2), (h / 3, k3), (h / 6, k4))
                y, integrals = y | z[0], z[1]
                if self.rates is None or step == steps - 1:
                    y, names = updated(y, scope(y, past, day, day + (step + 1) / steps, started, inputs))
                    named = {k: named.get(k, 0) + v for k, v in names.items()}
            past = {k: xp.concatenate([y[k][None], v[:-1]]) for k, v in past.items()}
            if not started:
                return y, past, {}, {}, {}, {}
            m = with_names(scope(y, past, day, day + 1, True, inputs | named))
            return (
                y,
                past,
                integrals,
                {k: v + of_kind("total")[k](m) for k, v in sums.items()},
                observe(seen, m, day + 1 - begin),
                inputs | named,
            )

        y = give(self.states, scope({}, {}, 0, 0, False))
        flowing = Flowing(list((self.events or {}).values()), y)
        past = {k: xp.stack([v] * (longest_delay + 1)) for k, v in y.items() if longest_delay}
        if begin:
            y, past, *_ = loop(lambda c, d: one_day(c, d, False), (y, past, {}, {}, {}, {}), np.arange(begin))
        inputs = morning(y, past, begin, True)
        held = inputs | {
            k: xp.zeros_like(v)
            for k, v in updated(y, scope(y, past, begin, begin + 1, True, inputs))[1].items()
        }
        m, integrals, sums = with_names(scope(y, past, begin, begin, True, held)), {}, {}
        for k, f in of_kind("total").items():
            try:
                integrals[k] = 0.0 * f(with_names(scope(y, past, begin, begin, True, inputs)))
            except AttributeError:  # It reads a name that `update` sets.
                sums[k] = 0.0 * f(m)
        end, carry = begin + p["days"], (y, past, integrals, sums, observe({}, m, 0.0), held)
        y, past, integrals, sums, seen, held = loop(
            lambda c, d: one_day(c, d, True), carry, np.arange(begin, end)
        )
        found = {}
        for k, (kind, f) in self.outputs.items():
            found[k] = (
                1.0 * f(with_names(scope(y, past, end - 1, end, True, found | held)))
                if kind == "final"
                else (integrals | sums)[k]
                if kind == "total"
                else seen[k]
                if kind == "day_when"
                else seen[k][kind == "peak_day"]
            )
        return found


def load(path, xp=np):
    """The `model` of a file, with this module standing in for episweep and `xp` for NumPy in its functions."""
    real, sys.modules["episweep"] = sys.modules.get("episweep"), sys.modules[__name__]
    try:
        model = runpy.run_path(str(path))["model"]
    finally:
        sys.modules.pop("episweep") if real is None else sys.modules.update(episweep=real)
    (model.rates or model.update).__globals__["np"] = xp
    return model
