"""`border` in ODE solvers. Its inputs change on only three days, so each takes four long stretches.

They are spared the limit on boosters, which the workload never meets.
Each function takes the model and a tolerance, and returns a runner.
"""

import itertools

import diffrax
import heyoka
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.peers.border import STATES


def _stretches(border):
    inputs = np.array(border.inputs)
    ends = [0, *(1 + np.flatnonzero(np.diff(inputs).any(axis=0))), inputs.shape[1]]
    return [(np.arange(first, last + 1.0), inputs[:, first]) for first, last in itertools.pairwise(ends)]


def _year(xp, border, y, parameters, solve):
    """`solve(y, days, constants)` gives [state, day, ...]."""
    peaks = [0.0] * 4
    for days, inputs in _stretches(border):
        daily = solve(y, days, border.constants(*parameters, *inputs))
        now = (xp.diff(daily[11] + daily[12] + daily[13], axis=0), *border.loads(daily))
        y, peaks = daily[:, -1], [xp.maximum(a, b.max(axis=0)) for a, b in zip(peaks, now, strict=True)]
    return (*border.totals(y), *peaks)


def in_diffrax(border, tolerance):
    term = diffrax.ODETerm(lambda t, y, constants: jnp.stack(border.rates(y, constants)))
    control = diffrax.PIDController(rtol=tolerance, atol=tolerance)

    def solve(y, days, constants):
        options = {"saveat": diffrax.SaveAt(ts=days), "stepsize_controller": control, "throw": False}
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), days[0], days[-1], 1.0, y, constants, **options
        ).ys.T

    compiled = jax.jit(jax.vmap(lambda *row: _year(jnp, border, jnp.asarray(border.first), row, solve)))
    return lambda *columns: jax.block_until_ready(compiled(*columns))


def in_heyoka(border, tolerance):
    # heyoka's tolerance is relative to the largest state. In units of their usual sizes, all are controlled.
    units = np.array([1e7] * 3 + [1e2] * 4 + [1e3] * 7)
    states, made = heyoka.make_vars(*(f"y{k}" for k in range(STATES))), {}
    rates = border.rates(
        [x * u for x, u in zip(states, units.tolist(), strict=True)], [heyoka.par[k] for k in range(7)]
    )
    system = [(x, rate * (1 / u)) for x, rate, u in zip(states, rates, units.tolist(), strict=True)]

    def solve(y, days, constants):
        if (batch := y.shape[1]) not in made:
            made[batch] = heyoka.taylor_adaptive_batch(system, y.copy(), tol=tolerance, fast_math=True)
        solver = made[batch]
        solver.state[:], solver.pars[:] = y / units[:, None], constants
        solver.set_time(days[0])
        return (
            solver.propagate_grid(np.repeat(days[:, None], batch, axis=1))[1].swapaxes(0, 1)
            * units[:, None, None]
        )

    return lambda *columns: _year(np, border, border.first[:, None] + 0 * columns[0], columns, solve)


def in_scipy(border, tolerance):
    def solve(y, days, constants):
        def rates(t, y):
            return border.rates(y.tolist(), constants)

        return solve_ivp(rates, days[[0, -1]], y, t_eval=days, rtol=tolerance, atol=tolerance).y

    return lambda *columns: (
        np.array([_year(np, border, border.first, row, solve) for row in np.transpose(columns).tolist()]).T
    )
