"""`simulate` at any times and for centuries, and observations within a day."""

from datetime import date

import distributed
import numpy as np
import pandas as pd
import pytest

import episweep
from episweep import InputError, Model, Setting, final, simulate, total
from episweep.dates import to_day
from episweep.fitting.problem import resolve
from episweep.fitting.series import NEVER
from episweep.plots import fits
from episweep.sweeps.specs.spec import Overrides
from tests.helpers import write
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


TIMES = np.array([0, 1.75, 2.25, 2.5, 3.75, 4.5, 5.875])
NOISE = {"output": "infected", "likelihood": "lognormal", "sd": 0.05}
PRIORS = {"rate": {"from": 0.1, "to": 1}}


@pytest.fixture(scope="module")
def client():
    """In this process, since starting a worker takes longer than any fit here."""
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=1, protocol="tcp", set_as_default=False, **local
    ) as own:
        yield own


def stamps(times):
    return pd.Timestamp(FIRST) + pd.to_timedelta(times, "D")


def spec_of(table, model=None, **keys):
    file = write("seen.csv", table) if isinstance(table, str) else table
    return {"model": model or growth(), "priors": PRIORS, "observations": NOISE | {"file": file} | keys}


def read(table, model=None, **keys):
    """Each row as the times since which and at which it counts and its value, and the notices."""
    problem = resolve(spec_of(table, model, **keys), Overrides())
    rows = problem.series[0].periods
    since = [None if day == NEVER else round(day - to_day(FIRST), 6) for day in rows.since.tolist()]
    times = np.round(rows.day - to_day(FIRST), 6).tolist()
    return list(zip(since, times, rows.value.tolist(), strict=True)), " ".join(problem.notices)


def numbered(title, *cells):
    return f"{title};infected\n" + "".join(f"{cell};{k}\n" for k, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (numbered("time", 0, 12.25, 12.75), {}),
        (numbered("Time", 0, "12,25", "12,75"), {}),
        (numbered("t", 0, 12.25, 12.75), {"by": {"time": "t"}}),
        (numbered("date", "2020-01-01", "2020-01-13 06:00", "2020-01-13T18:00:00+01:00"), {}),
        (numbered("date", "1/1/2020 12:00 AM", "1/13/2020 6:00 AM", "1/13/2020 6:00:00 pm"), {}),
        (numbered("date", 43831, 43843.25, "43843,75"), {}),
        (numbered("date", 1577836800, 1578895200, 1578938400000), {}),
        (numbered("time", "2020-01-01", "20200113T060000Z", "2020-01-13 18:00"), {}),
        (numbered("time", 43831, 43843.25, 43843.75), {"by": {"date": "time"}}),
        (
            numbered("date;time", "2020-01-01;0:00", "2020-01-13;06:00", "2020-01-13;6:00 PM"),
            {"by": {"date": ["date", "time"]}},
        ),
        ("what,2020-01-01,2020-01-13 06:00,2020-01-13 18:00\nall,1,2,3\n", {}),
        (pd.DataFrame({"infected": [1, 2, 3]}, stamps([0, 12.25, 12.75])), {}),
        (pd.DataFrame({"infected": [1, 2, 3]}, pd.to_timedelta([0, 12.25, 12.75], "D").rename("time")), {}),
    ],
)
def test_ways_to_write_a_time(table, keys):
    assert read(table, **keys) == ([(None, 0, 1), (None, 12.25, 2), (None, 12.75, 3)], "")


NEW, TOTALS = {"counts": "new"}, {"counts": "cumulative"}
UNEVEN = numbered("date", "2020-01-02 17:00", "2020-01-03 18:00", "2020-01-04 17:00")


@pytest.mark.parametrize(
    ("table", "keys", "rows", "notice"),
    [
        (numbered("date", "2020-01-02 17:00", "2020-01-03 17:00"), {}, [(None, 1, 1), (None, 2, 2)], ""),
        (numbered("date", 43832.708333, 43833.7083333333), {}, [(None, 1, 1), (None, 2, 2)], ""),
        (numbered("time", 20200102, 20200103), {}, [(None, 1, 1), (None, 2, 2)], ""),
        (numbered("date;time", "2020-01-02;7", "2020-01-03;9"), {}, [(None, 1, 1), (None, 2, 2)], ""),
        (
            numbered("date;time", "2020-01-02;7:00", "2020-01-03;9:00"),
            {},
            [(None, 1, 1), (None, 2, 2)],
            "not used",
        ),
        (UNEVEN, {"from": "2020-01-03", "to": "2020-01-03"}, [(None, 2.75, 2)], ""),
        (UNEVEN, NEW, [(0, 1, 1), (1, 2, 2), (2, 3, 3)], "taken as the report of its date"),
        (UNEVEN, TOTALS, [(None, 1, 1), (1, 2, 1), (2, 3, 1)], "taken as the report of its date"),
        (numbered("time", -0.5, 0.5, "NA"), {}, [(None, 0.5, 2)], "before the model's first day"),
        (numbered("time", 0.1, 0.3, 0.7), {"from": 0.3, "to": 0.5}, [(None, 0.3, 2)], ""),
        (numbered("time", 7, 14), NEW, [(0, 7, 1), (7, 14, 2)], ""),
        (
            numbered("time", 0.1, 0.2, 0.3, 0.5),
            NEW,
            [(0, 0.1, 1), (0.1, 0.2, 2), (0.2, 0.3, 3), (0.4, 0.5, 4)],
            "gaps",
        ),
        (numbered("time", 0.5, 0.75, 1.4), NEW, [(0.5, 0.75, 2), (0.75, 1.4, 3)], "no known start"),
        (numbered("time", 0.5, 0.75, 1.4), TOTALS, [(None, 0.5, 1), (0.5, 0.75, 1), (0.75, 1.4, 1)], ""),
        (numbered("time", 0.5, 1, 1.5, 2), TOTALS | {"every": 1}, [(None, 1, 2), (1, 2, 2)], ""),
        ("time,infected\n0,0\n1,5\n", {}, [(None, 1, 5)], "that a lognormal target cannot be, left out: 1"),
        (
            numbered("time", 0, 1),
            {"output": "area", "column": "infected"},
            [(None, 1, 2)],
            "area is always 0",
        ),
    ],
)
def test_what_each_row_is_fitted_to(table, keys, rows, notice):
    found, said = read(table, **keys)
    assert found == rows
    assert notice in said
    assert bool(said) == bool(notice)


@pytest.mark.parametrize(
    ("table", "keys", "problem"),
    [
        (numbered("time", 1.5, 1.5), {}, "line 3: the time 1.5 is also on line 2"),
        (numbered("time", 1, "soon"), {}, "line 3: time soon is not a number"),
        (numbered("time", 1, 1e300), {}, "line 3: time 1e.300 is more than the limit"),
        (numbered("time", 43832, 43833), {}, "could be a spreadsheet's date, or days since first_day"),
        (numbered("time", 1), {"from": 2}, "Its times run from 1 to 1"),
        (numbered("time", 1), {"dated": "start"}, "a time ends its period"),
        (numbered("time", 1), {"by": {"time": "t"}}, "the header has no column t;"),
        (numbered("time", 1), {"column": "cases"}, "the header has no column cases"),
        (numbered("time", 1), {"by": {"time": "t", "date": "d"}}, "by has both date and time"),
        (numbered("date", 1.75), {}, 'write by = . time = "date"'),
        (
            numbered("date", "2020-01-02 06:00", "2020-01-02 18:00"),
            NEW,
            "for counts within a day give a column time",
        ),
    ],
)
def test_tables_that_are_refused(table, keys, problem):
    with pytest.raises(InputError, match=problem):
        read(table, **keys)


def test_a_model_that_steps_whole_days_has_no_counts_within_one():
    daily = growth(rates=None, update=lambda m: {"I": m.I * (1 + m.rate)}, steps_per_day=None)
    with pytest.raises(InputError, match="infected is not followed within a day"):
        read(numbered("time", 0.5, 1), daily, **NEW)


@pytest.mark.parametrize(
    ("when", "problem"),
    [
        ({"time": -1}, "infected at time -1 cannot be fitted: it is before the model's first day"),
        ({"time": 1, "date": FIRST}, "both a date and a time"),
        ({"time": np.nan}, "nan is not finite"),
        ({"time": 1e300}, "past the limit"),
    ],
)
def test_targets_that_are_refused(when, problem):
    with pytest.raises(InputError, match=problem):
        resolve({"model": growth(), "priors": PRIORS, "targets": [NOISE | when | {"value": 1}]}, Overrides())


READS_ITS_LENGTH = {
    "days": {"rates": lambda m: {"I": m.rate * m.I * (m.days > 0)}},
    "reads_last_day": CALENDARS["last_day"]
    | {
        "states": lambda m: {"I": 100, "end": float(m.last_day.day)},
        "rates": lambda m: {"I": m.rate * m.I, "end": 0},
    },
}


@pytest.mark.parametrize(
    "parts", [*CALENDARS.values(), *READS_ITS_LENGTH.values()], ids=[*CALENDARS, *READS_ITS_LENGTH]
)
def test_values_and_gradients_at_times_in_every_calendar(parts):
    times = np.array([0, 0.3, 0.7, 2, 3, 3.5])
    table = pd.DataFrame({"time": times, "infected": grown(times)})
    fitter = resolve(spec_of(table, growth(**parts)), Overrides()).fitter
    points = np.array([[-0.5], [-0.5 + 1e-6], [-0.5 - 1e-6]])
    rates = fitter.priors.columns(points)["rate"]
    assert_close(fitter.fitted(points), 100 * np.exp(rates[:, None] * times), 1e-6)
    costs, slopes = fitter.cost_and_gradient(points).T
    assert slopes[0] == pytest.approx((costs[1] - costs[2]) / 2e-6, rel=1e-5)


@pytest.mark.parametrize(("method", "column"), [("fit", "date"), ("laplace", "time"), ("imis", "time")])
def test_a_fit_within_days_is_stored_drawn_and_run_again(method, column, client):
    model = growth()
    table = pd.DataFrame({column: stamps(TIMES) if column == "date" else TIMES, "infected": grown(TIMES)})
    targets = [
        NOISE | when | {"value": grown(1 / 3)} for when in ({"time": 1 / 3}, {"date": "2020-01-01 08:00"})
    ]
    spec = spec_of(table, model) | {"method": method, "draws": 100, "targets": targets}
    fit = episweep.calibrate(spec, "fit.h5", client=client)
    assert fit.rate.mean().item() == pytest.approx(0.5, rel=1e-5 if method == "fit" else 0.005)
    assert fit.target.values[:2].tolist() == ["infected t=0.3333333", "infected 2020-01-01T08:00"]
    if column == "time":
        np.testing.assert_array_equal(fit.target_time, [1 / 3, np.nan, *TIMES])
    else:
        np.testing.assert_array_equal(fit.target_date[2:], stamps(TIMES))
    again = episweep.calibrate("fit.h5", "again.h5", models=[model], client=client)
    np.testing.assert_array_equal(again.target_fitted, fit.target_fitted)
    assert again.spec.item() == fit.spec.item()
    over_time, listed = fits.pictures(fit)
    assert over_time.note == f"By the {column} reported."
    assert listed.title == "The targets"


@pytest.mark.parametrize("as_table", [True, False])
def test_a_level_at_time_zero_counts(as_table, client):
    model = growth(parameters={"rate": 0.5, "first": 1.0}, states=lambda m: {"I": m.first})
    table = pd.DataFrame({"date": stamps([0, 4, 5, 6]), "infected": [1000.0, 240, 150, 80]})
    targets = [NOISE | {"date": day, "value": value} for day, value in table.values]
    spec = spec_of(table, model) if as_table else {"model": model, "targets": targets}
    priors = {"first": {"from": 100, "to": 5000}, "rate": {"from": -1, "to": 0}}
    fit = episweep.calibrate(spec | {"method": "fit", "priors": priors}, client=client)
    line = np.polyfit([0, 4, 5, 6], np.log(table.infected), 1)
    assert fit["first"].item() == pytest.approx(np.exp(line[1]), rel=1e-4)


def test_frames_of_times_and_of_dates_are_fitted_together():
    tables = [pd.DataFrame({"infected": [5], **when}) for when in ({"time": [0.5]}, {"date": stamps([2])})]
    spec = {"model": growth(), "priors": PRIORS, "observations": [NOISE | {"file": x} for x in tables]}
    labels = [each.labels for each in resolve(spec, Overrides()).series]
    assert labels == [["infected t=0.5"], ["infected 2020-01-03"]]


def test_only_the_places_that_begin_at_zero_lose_their_first_row():
    model = growth(dims={"time": ["am", "pm"]}, states=lambda m: {"I": m.zeros("time") + np.array([0, 5])})
    rows, notices = read("t,time,infected\n0,am,1\n0,pm,2\n1.5,am,3\n", model, by={"time_": "t"})
    assert rows == [(None, 1.5, 3), (None, 0, 2)]
    assert "when infected is always 0, left out: 1" in notices
