"""Switches within a day, and peaks between evenings."""

import numpy as np
import pytest

from episweep import InputError, Model, Parameter, day_when, final, peak, peak_day, total
from tests.language.helpers import assert_close, solved
from tests.time.helpers import answered, assert_derivatives, exactly, of_rates

BOTH = pytest.mark.parametrize("integrator", ["adaptive", "stiff"])
HOUR = 1 / 24
PULSES = {
    "two comparisons": (lambda t, m: (t >= m.opens) & (t < m.opens + HOUR), 1),
    "abs": (lambda t, m: abs(t - m.opens) < HOUR / 2, 1),
    "a square": (lambda t, m: (t - m.opens) ** 2 < (HOUR / 2) ** 2, 1),
    "each week": (lambda t, m: (t - m.opens) % 7 < HOUR, 9),
    "a wave": (lambda t, m: np.sin(2 * np.pi * (t - m.opens)) > np.cos(np.pi * HOUR), 60),
    "a tent": (lambda t, m: np.maximum(0, 1 - abs(t - m.opens) / HOUR), 1),
    "knots": (lambda t, m: np.interp(t - m.opens, [0, HOUR, 2 * HOUR], [0, 1, 0]), 1),
    "a floor": (lambda t, m: np.floor((t - m.opens) / HOUR) == 0, 1),
}


@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_of_an_hour_is_never_missed(name):
    pulse, count = PULSES[name]
    model = of_rates(lambda t, y, m: [24 * pulse(t, m)], [0], 60, {"opens": 10.3}, integrator="auto")
    assert_close(solved({"model": model, "grid": {"opens": [7.1, 10.3, 10.5]}})["y0"], count, 1e-9)


def campaign(integrator, **parts):
    def rates(t, y, m):
        new = np.where(y[1] > m.threshold, 0.45, 0.5) * y[0] * y[1] / 1e6
        doses = np.where((t >= m.opens) & (t < m.opens + m.length), np.minimum(m.doses, 0.2 * y[0]), 0)
        return -new - doses, new - y[1] / 5

    given = {"opens": 30.3, "length": 2.5, "threshold": 2000.0, "doses": 1.7e5}
    outputs = {"worst": peak("s1"), "top": peak_day("s1", exact=True), "ill": total("s1")}
    return of_rates(rates, [1e6, 10], 90, given, integrator=integrator, outputs=outputs, **parts), given


DAILY = {"update": lambda m: {"s1": m.s1 * 0.999}, "start": "2020-01-09"}


@pytest.mark.parametrize(
    ("integrator", "daily"),
    [
        ("adaptive", {}),
        ("stiff", {}),
        ("adaptive", DAILY),
        pytest.param("stiff", DAILY, marks=pytest.mark.slow),
    ],
)
def test_derivatives_by_a_pulses_start_and_a_threshold(integrator, daily):
    assert_derivatives(*campaign(integrator, **daily), ["y0", "worst", "ill", *["top"] * (not daily)])


def test_switches_at_one_instant_each_have_their_own_derivative():
    model = Model(
        "towns",
        parameters={"closes": Parameter(20.0, dims="town")},
        dims={"town": 6},
        states=lambda m: {"I": m.zeros("town") + np.arange(1.0, 7)},
        rates=lambda m: {"I": np.where(m.t < m.closes, 0.1, -0.2) * m.I},
        outputs={"ill": final(lambda m: m.I.sum()), "worst": peak("I")},
        days=30,
        integrator="adaptive",
    )
    for way in ("forward", "reverse"):
        found = solved({"model": model, "gradients": ["closes"], "outputs": ["ill"]}, way)
        assert_close(found["ill_gradient"][0], 0.3 * np.arange(1, 7), 1e-5)
    assert_close(solved({"model": model})["worst"][0], np.exp(2) * np.arange(1, 7), 1e-6)


@BOTH
def test_a_threshold_that_is_barely_passed_is_seen(integrator):
    model = of_rates(
        lambda t, y, m: [y[1], -y[0], y[0] > m.level],
        [0, 1, 0],
        3,
        {"level": 0.5},
        signed=True,
        integrator=integrator,
    )
    levels = np.array([0.5, 0.999, 0.99999, 1.001])
    found = solved({"model": model, "grid": {"level": levels}, "fixed": {"rtol": 1e-9}})["y2"]
    assert_close(found, 2 * np.arccos(levels.clip(0, 1)), 1e-3)


def test_a_root_that_a_switch_guards():
    for guarded in (lambda x: np.sqrt(np.maximum(x, 0)), lambda x: np.where(x > 0, np.sqrt(x), 0)):
        model = of_rates(
            lambda t, y, m, f=guarded: [-1, f(y[0])], [1, 0], 3, signed=True, integrator="adaptive"
        )
        assert_close(solved({"model": model})["y1"], 2 / 3, 1e-5)


@BOTH
def test_a_switch_that_chatters_fails_alone_and_is_named(integrator):
    model = of_rates(
        lambda t, y, m: [np.where(y[0] > m.limit, -1, 1)], [0], 9, {"limit": 3.3}, integrator=integrator
    )
    answer, reasons = answered({"model": model, "grid": {"limit": [3.3, 20]}})
    assert reasons == ["the switch on limit and s0 chatters", ""]
    assert answer.steps < 100
    assert answer.values["y0"][1] == pytest.approx(9)


@BOTH
def test_the_peak_and_its_time_between_evenings(integrator):
    outputs = {"highest": peak("s1"), "top": peak_day("s1", exact=True), "evening": peak_day("s1")}
    outputs |= {
        "capped": peak(lambda m: np.minimum(m.s1, 50)),
        "half": day_when(lambda m: m.s0 < 50, exact=True),
    }
    outputs |= {
        "never": day_when(lambda m: m.s0 > 200, exact=True),
        "now": day_when(lambda m: m.s0 > 1, exact=True),
    }
    model = of_rates(
        lambda t, y, m: [-m.uptake * y[0], m.uptake * y[0] - 1.1 * y[1]],
        [100, 0],
        5,
        {"uptake": 8.0},
        outputs=outputs,
        integrator=integrator,
    )
    found = solved({"model": model})
    right = {
        "highest": 100 * (1.1 / 8) ** (1.1 / 6.9),
        "top": np.log(8 / 1.1) / 6.9,
        "evening": 1,
        "capped": 50,
    }
    for name, value in (right | {"half": np.log(2) / 8, "now": 0}).items():
        assert_close(found[name], value, 1e-5, name)
    assert np.isnan(found["never"])
    assert_derivatives(model, {"uptake": 8.0}, ["highest", "top", "half"])


def test_a_peak_is_only_of_the_days_that_are_run():
    def rates(t, y, m):
        return [0.2 * np.cos(t / 9) * y[0] + 0.01 * y[0]]

    model = of_rates(rates, [1], 99, outputs={"highest": peak("s0")}, integrator="adaptive")
    days, times = np.arange(1, 100), np.linspace(0, 99, 99_001)
    curve = exactly(lambda t, y: rates(t, y, None), [1], (0, 99), t_eval=times).y[0]
    answer, _ = answered({"model": model, "grid": {"days": days}})
    assert_close(answer.values["highest"], np.maximum.accumulate(curve)[days * 1000], 1e-5)
    is_rising = curve[days * 1000] == np.maximum.accumulate(curve)[days * 1000]
    assert ((answer.flags != 0) == is_rising).all()


def test_fixed_steps_are_refused_for_an_exact_day():
    parts = {"outputs": {"top": peak_day("s0", exact=True)}}
    with pytest.raises(InputError, match='Use integrator = "auto"'):
        of_rates(lambda t, y, m: [1], [0], 1, integrator="rk4", **dict(parts))
    with pytest.raises(InputError, match="integrator: fixed steps cannot"):
        solved({"model": of_rates(lambda t, y, m: [1], [0], 1, **parts), "fixed": {"integrator": "euler"}})
