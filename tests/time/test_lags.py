"""Delay equations."""

import math

import numpy as np
import pytest

from episweep import Event, InputError, Model, final
from tests.language.helpers import assert_close, solved
from tests.time.helpers import answered, assert_derivatives, of_rates


def decay(integrator, **parts):
    return of_rates(
        lambda t, y, m: [-m.k * m.lagged("s0", m.tau)],
        [1],
        6,
        {"k": 0.3, "tau": 1.3},
        integrator=integrator,
        **parts,
    )


def by_steps(k, tau, t):
    """The closed form that the method of steps gives."""
    return sum((-k * (t - (n - 1) * tau)) ** n / math.factorial(n) for n in range(min(int(t / tau) + 2, 40)))


@pytest.mark.parametrize("integrator", ["adaptive", "stiff"])
def test_values_and_the_derivative_by_a_lag(integrator):
    lags = [0.01, 0.37, 1.0, 1.3, 2.9, 50.0]
    found = solved({"model": decay(integrator, signed=True), "grid": {"tau": lags}})["y0"]
    assert_close(found, [by_steps(0.3, tau, 6) for tau in lags], 1e-5)
    assert found[3] == solved({"model": decay(integrator, signed=True)})["y0"]
    assert_derivatives(decay(integrator), {"k": 0.3, "tau": 1.3})


def test_fixed_steps_keep_their_order_and_a_long_lag_gets_a_longer_ring():
    model = of_rates(lambda t, y, m: [-m.lagged("s0", 1)], [1], 8, signed=True)
    found = solved({"model": model, "grid": {"steps_per_day": [1, 8, 16, 1024]}})["y0"]
    _, coarse, fine, finest = abs(found - by_steps(1, 1, 8))
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)
    assert finest < 1e-12
    spec = {"model": decay("rk4", steps_per_day=64), "gradients": ["k", "tau"]}
    right = (by_steps(0.3, 1.3 + 1e-6, 6) - by_steps(0.3, 1.3 - 1e-6, 6)) / 2e-6
    assert_close(solved(spec, "forward")["y0_gradient"][0, 1], right, 1e-2)
    assert_close(solved(spec, "reverse")["y0_gradient"], solved(spec, "forward")["y0_gradient"], 1e-11)


@pytest.mark.parametrize("daily", [{}, {"update": lambda m: {"I": m.I + 0.1}, "start": "2020-01-04"}])
def test_a_jump_comes_back_a_lag_later(daily):
    model = Model(
        "echo",
        parameters={"tau": 2.4, "arrives": 4.3},
        dims={"town": 5},
        states=lambda m: {"I": m.zeros("town") + np.arange(1.0, 6)},
        rates=lambda m: {"I": 0.2 * np.roll(m.lagged("I", m.tau), 1) - 0.3 * m.I + 0.01 * m.lagged("I", 0.9)},
        events={"import": Event(lambda m: m.t >= m.arrives, lambda m: {"I": m.I + 5})},
        outputs={"ill": final(lambda m: m.I.sum()), "before": final(lambda m: m.lagged("I", m.tau)[0])},
        days=11,
        **daily,
    )
    assert_derivatives(model, {"tau": 2.4, "arrives": 4.3})


def test_a_lag_in_an_output_reads_the_past():
    outputs = {"before": final(lambda m: m.lagged("s0", m.tau))}
    for integrator in ("adaptive", "rk4"):
        model = of_rates(
            lambda t, y, m: [-0.1 * y[0]], [1], 9, {"tau": 1.0}, outputs=outputs, integrator=integrator
        )
        answer, _ = answered({"model": model, "grid": {"tau": [0.25, 3.6, 12]}})
        assert_close(answer.values["before"], np.exp([-0.875, -0.54, 0]), 1e-5)


def test_a_flow_that_is_called_lagged_stays_the_models_own():
    def rates(m):
        m.lagged = 2 * m.lagged_("x", 100)
        return {"x": m["lagged"]}

    model = Model("own", parameters={}, states={"x": 1}, rates=rates, outputs={"y": final("lagged")}, days=3)
    assert solved({"model": model})["y"] == 2


@pytest.mark.parametrize(
    ("lagged", "message"),
    [
        (lambda m: m.lagged("s0", m.tau - 1), "the lag of s0 would be 0 at tau = 1, and must be above 0"),
        (lambda m: m.lagged("s0", m.s0), "a lag cannot depend on the states"),
        (lambda m: m.lagged(m.s0, 1), "m.lagged needs the name of a state"),
    ],
)
def test_mistakes(lagged, message):
    with pytest.raises(InputError, match=message):
        solved({"model": of_rates(lambda t, y, m: [lagged(m)], [1], 3, {"tau": 1.0})})
