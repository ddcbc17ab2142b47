"""Two problems for error control, and each peer's solver of them.

`seasonal` is an SEIR with births, waning and a yearly swing, for five years. `host` is a stiff infection within a host,
with rates from 0.1 to 100,000 a day, for 30 days. A scenario's answers are its last states and, with `peak`, the
largest value of the third. A peer takes that from daily values, and episweep from every instant.

Each peer gives `solve(rows, rtol)`, which returns `[scenario, answer]`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import episweep

FLOOR = 1e-6  # of a value, below which its error is absolute. A peer's atol is this times its rtol.


def seasonal(t, y, p, cos=np.cos):
    S, E, I, R, mu = y[0], y[1], y[2], y[3], 1 / 25550
    new = (p[0] * (1 + p[1] * cos(2 * np.pi / 365 * t)) * I + 1e-6) * S
    onsets, recoveries, waning = E * (1 / 3), I * (1 / 5), R * (1 / 365)
    born = mu - new + waning - mu * S
    return born, new - onsets - mu * E, onsets - recoveries - mu * I, recoveries - waning - mu * R, new


def host(t, y, p, cos=None):
    T, R, I, E, V, F, B, A, C = (y[0], y[1], y[2], y[3], y[4], y[5], y[6], y[7], y[8])
    new, shielded, bound = p[0] * T * V, 5 * F * T - 0.1 * R, p[1] * V * A - 1e5 * C
    cells = -new - shielded, shielded, 4 * E - I, new - 4 * E
    immune = 2 * (I - F), B * (1 - B) * V / (V + 0.01), 0.1 * (10 * B - A) - bound + 100 * C
    return *cells, 100 * I - 10 * V - bound, *immune, bound - 100 * C, 1.0 * V


class Problem(NamedTuple):
    rates: Callable
    first: tuple
    days: int
    ranges: tuple
    is_stiff: bool
    peak: bool = False

    def axes(self, counts):
        return [np.linspace(*ends, count) for ends, count in zip(self.ranges, counts, strict=True)]

    def grid(self, counts):
        return np.stack(np.meshgrid(*self.axes(counts), indexing="ij"), -1).reshape(-1, 2)

    @property
    def times(self):
        return np.arange(self.days + 1.0) if self.peak else np.array([0.0, self.days])

    def answers(self, path, xp=np):
        """From states by `[time, state, ...]`."""
        return xp.concatenate([path[-1], path[:, 2].max(axis=0)[None]]) if self.peak else path[-1]

    def truth(self, rows):
        """The answers with the peak of the days, and with that of all instants."""
        method, daily, exact = "LSODA" if self.is_stiff else "DOP853", [], []
        for p in rows.tolist():

            def rates(t, y, p=p):
                return self.rates(t, list(map(float, y)), p)

            turns = [lambda t, y: rates(t, y)[2]] if self.peak else None
            path = solve_ivp(
                rates, (0, self.days), self.first, method, self.times, events=turns, rtol=1e-12, atol=1e-18
            )
            daily.append(self.answers(path.y.T))
            exact.append(self.answers(np.concatenate([*(path.y_events or ()), path.y.T])))
        return np.array(daily), np.array(exact)

    def spec(self, counts, rtol):
        names = [f"y{k}" for k in range(len(self.first))]
        outputs = {f"last_{x}": episweep.final(x) for x in names}
        model = episweep.Model(
            "problem",
            parameters={"p0": 0.5, "p1": 0.1},
            states=dict(zip(names, self.first, strict=True)),
            rates=lambda m: dict(
                zip(names, self.rates(m.t, [m[x] for x in names], (m.p0, m.p1)), strict=True)
            ),
            outputs=outputs | ({"worst": episweep.peak("y2")} if self.peak else {}),
            days=self.days,
            integrator="stiff" if self.is_stiff else "adaptive",
        )
        grid = dict(zip(("p0", "p1"), self.axes(counts), strict=True))
        return {"model": model, "grid": grid, "fixed": {"rtol": rtol, "atol": rtol * FLOOR}}

    def symbolic(self):
        import sympy

        t, y, p = sympy.Symbol("time"), sympy.symbols(f"y:{len(self.first)}"), sympy.symbols("p:2")
        return t, y, p, self.rates(t, y, p, sympy.cos)


PROBLEMS = {
    "seasonal": Problem(seasonal, (0.6, 1e-3, 1e-3, 0.398, 0.0), 1825, ((0.3, 1), (0, 0.3)), False),
    "host": Problem(host, (1.0, 0, 0, 0, 1e-4, 0, 1e-3, 0.01, 0, 0), 30, ((0.5, 2), (1e3, 1e4)), True),
}


def in_heyoka(problem, batch):
    import heyoka

    y = heyoka.make_vars(*(f"y{k}" for k in range(len(problem.first))))
    rates = problem.rates(heyoka.time, y, [heyoka.par[0], heyoka.par[1]], heyoka.cos)
    first, times = (np.repeat(np.array(x)[:, None], batch, axis=1) for x in (problem.first, problem.times))

    @functools.cache
    def made(rtol):
        return heyoka.taylor_adaptive_batch(
            list(zip(y, rates, strict=True)), first.copy(), tol=rtol, fast_math=True
        )

    def one(solver, rows):
        solver.state[:], solver.pars[:] = first, rows.T
        solver.set_time(0.0)
        if problem.peak:
            return problem.answers(solver.propagate_grid(times)[1]).T
        solver.propagate_until(float(problem.days))
        return solver.state.T.copy()

    return lambda rows, rtol: np.concatenate([one(made(rtol), x) for x in rows.reshape(-1, batch, 2)])


def in_diffrax(problem, batch):
    import diffrax
    import jax

    term = diffrax.ODETerm(lambda t, y, p: jax.numpy.stack(problem.rates(t, y, p, jax.numpy.cos)))

    def one(p, rtol):
        solution = diffrax.diffeqsolve(
            *(term, diffrax.Tsit5(), 0.0, float(problem.days), None, jax.numpy.array(problem.first), p),
            saveat=diffrax.SaveAt(ts=problem.times) if problem.peak else diffrax.SaveAt(t1=True),
            stepsize_controller=diffrax.PIDController(rtol, rtol * FLOOR),
            max_steps=20_000,
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        return problem.answers(solution.ys, jax.numpy)

    run = jax.jit(jax.vmap(one, (0, None)))
    return lambda rows, rtol: np.concatenate([run(x, rtol) for x in rows.reshape(-1, batch, 2)])


def in_numbalsoda(problem, batch):
    import numba
    import numbalsoda
    import sympy

    t, y, p, expressions = problem.symbolic()
    rates = numba.njit(sympy.lambdify((t, y, p), tuple(expressions), "math", cse=True))
    first, size = np.array(problem.first), len(y)

    @numba.cfunc(numbalsoda.lsoda_sig)
    def write(t, y, out, p):
        for k, rate in enumerate(rates(t, numba.carray(y, size), numba.carray(p, 2))):
            out[k] = rate

    def path(p, rtol):
        return numbalsoda.lsoda(write.address, first, problem.times, p, rtol, rtol * FLOOR, 10**6)[0]

    return lambda rows, rtol: np.array([problem.answers(path(p, rtol)) for p in rows])


def in_roadrunner(problem, batch):
    import antimony
    import roadrunner

    _, y, _, rates = problem.symbolic()
    lines = [f"{x} = {first}; {x}' = {rate}" for x, first, rate in zip(y, problem.first, rates, strict=True)]
    antimony.loadAntimonyString("\n".join(["p0 = 0; p1 = 0", *lines]).replace("**", "^"))
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.timeCourseSelections = [str(x) for x in y]
    runner.integrator.stiff, runner.integrator.maximum_num_steps = True, 10**6

    def path(p):
        runner.reset()
        runner["p0"], runner["p1"] = p
        return np.asarray(runner.simulate(0, problem.days, len(problem.times)))

    def solve(rows, rtol):
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, rtol * FLOOR
        return np.array([problem.answers(path(p)) for p in rows.tolist()])

    return solve
