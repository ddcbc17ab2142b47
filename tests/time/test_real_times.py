"""`simulate` at any times and for centuries, and observations within a day."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import episweep
from episweep import InputError, Model, Setting, final, simulate, total
from tests.language.helpers import assert_close

FIRST = date(2020, 1, 1)


def growth(**parts):
    """I is 100 exp(rate t)."""
    usual = {
        "parameters": {"rate": 0.5},
        "states": {"I": 100},
        "rates": lambda m: {"I": m.rate * m.I},
        "outputs": {"infected": final("I"), "area": total("I")},
        "first_day": FIRST,
        "days": 6,
        "steps_per_day": 16,
    }
    return Model("growth", **usual | parts)


def grown(times):
    return 100 * np.exp(0.5 * np.asarray(times, float))


def with_flow(m):
    m.births = m.rate * m.I
    return {"I": m.births}


CALENDARS = {
    "plain": {},
    "history": {"start": date(2020, 1, 4)},
    "baseline": {"start": date(2020, 1, 4), "baseline": ["infected"]},
    "last_day": {"parameters": {"rate": 0.5, "last_day": Setting(date(2020, 1, 3))}},
}


@pytest.mark.parametrize("integrator", ["rk4", "adaptive"])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_simulate_gives_the_times_as_they_were_asked_for(calendar, integrator):
    model = growth(rates=with_flow, inputs=lambda m: {"today": 10 + m.day}, **CALENDARS[calendar])
    for times in ([3.99, 0, 0.25, 3, 12.5, 0.25, 2, 12], [1.5, 1], [0.5]):
        course = simulate(model, times=times, integrator=integrator)
        assert course.time.values.tolist() == times
        assert_close(course.I.values, grown(times), 1e-5)
        assert_close(course.births.values, 0.5 * grown(times), 1e-5)
        assert course.today.values.tolist() == [10 + int(time) for time in times]


@pytest.mark.parametrize("calendar", CALENDARS)
def test_whole_times_have_the_bits_of_the_dates(calendar):
    model = growth(rates=with_flow, inputs=lambda m: {"today": 10 + m.day}, **CALENDARS[calendar])
    length = {"last_day": date(2020, 1, 6)} if calendar == "last_day" else {"days": 5}
    by_date = simulate(model, **length)
    by_time = simulate(model, times=np.arange(by_date.sizes["date"]), **length)
    for name in by_date:
        np.testing.assert_array_equal(by_time[name], by_date[name])
    assert simulate(model, times=[0], **length).I.item() == 100
    assert simulate(model, times=0).I.item() == 100
    with pytest.raises(InputError, match=r"simulate, times: 8\.5 is after the run ends, [58] days after"):
        simulate(model, times=[8.5], **length)


@pytest.mark.parametrize(
    "times",
    [
        (0.5, 2),
        np.array([0.5, 2], np.float32),
        pd.Series([0.5, 2], ["a", "b"]),
        pd.to_timedelta(["12h", "48h"]),
    ],
    ids=lambda x: type(x).__name__,
)
def test_times_may_be_any_sequence(times):
    assert_close(simulate(growth(), times=times).I.values, grown([0.5, 2]), 1e-6)


@pytest.mark.parametrize(
    ("times", "problem"),
    [
        ([1, -0.5], "-0.5 is negative"),
        ([np.nan], "nan is not finite"),
        ([np.inf], "inf is not finite"),
        ([], "the list is empty"),
        (["1"], '"1" is not a number'),
        ([[1, 2]], r"\[1, 2\] is not a number"),
        ([FIRST], "2020-01-01 is a date"),
        ([1e300], "1e.300 is more than the limit of 366,000 days"),
    ],
)
def test_bad_times_are_refused(times, problem):
    with pytest.raises(InputError, match=f"simulate, times: {problem}"):
        simulate(growth(), times=times)


def test_a_models_own_names_win():
    model = growth(
        parameters={"times": 2.0},
        states={"time": 0},
        rates=lambda m: {"time": m.times},
        outputs={"last": final("time")},
    )
    course = simulate(model, times=3, times_=[0.5, 2])
    assert course.time.dims == ("time_",)
    assert_close(course.time.values, np.array([1.5, 6]), 1e-12)


def test_replicates_at_times_are_those_of_the_dates():
    by_date = simulate("chance", replicates=3, seed=7, days=20)
    by_time = simulate("chance", replicates=3, seed=7, times=[20, 7.5, 7])
    assert by_time.I.dims == ("replicate", "time")
    np.testing.assert_array_equal(by_time.I[:, [0, 2]], by_date.I[:, [20, 7]])


def test_a_thousand_years():
    model = growth(rates=lambda m: {"I": (m.rate * (1 - m.I / 1e6) - 0.2) * m.I}, steps_per_day=1)
    course = simulate(model, days=365_250)
    dates = course.date.values.astype("datetime64[D]")
    np.testing.assert_array_equal(dates, np.datetime64(FIRST) + np.arange(365_251))
    assert course.I[-1].item() == pytest.approx(6e5)
    assert "3020" in repr(course)
    assert simulate(model, times=[365_249.5]).I.item() == pytest.approx(6e5)
    swept = episweep.run({"model": model, "grid": {"days": [36_500, 365_250]}})
    assert_close(swept.infected.values, np.full(2, 6e5), 1e-9)


@pytest.mark.parametrize("calendar", ["plain", "baseline"])
@pytest.mark.parametrize("times", [None, [0.01, 2.5]])
def test_a_scenario_that_error_control_fails_says_why(calendar, times):
    model = growth(rates=lambda m: {"I": m.rate * m.I**2}, integrator="adaptive", **CALENDARS[calendar])
    course = simulate(model, times=times)
    assert "the tolerance was not met" in course.attrs["notices"]
    assert np.isfinite(course.I[0])
    assert np.isnan(course.I[-1])
