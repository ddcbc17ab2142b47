"""Reports as agencies publish them. Each count must be the true total's rise over the days that it is fitted to."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import episweep
from episweep.dates import to_date, to_day
from episweep.fitting import patterns
from episweep.fitting.likelihood import Likelihood, Part
from episweep.fitting.series import NEVER
from episweep.io import periods
from tests.fitting.test_observations import FIRST, NEW, TOTALS, read
from tests.helpers import write

TOTAL = np.cumsum(np.arange(800) * 3 + 40) - 40  # by day of the model, whose day 0 is a Wednesday
SUNDAYS = np.arange(11, 440, 7)  # They pass week 53 of 2020.
DAYS = np.arange(8, 110)
MONTH_ENDS = (pd.date_range("2020-02-01", periods=14, freq="ME") - pd.Timestamp(FIRST)).days.to_numpy()


def dates(days):
    return pd.Timestamp(FIRST) + pd.to_timedelta(days, "D")


def weekly(ends=SUNDAYS, **columns):
    return pd.DataFrame({**columns, "cases": TOTAL[ends] - TOTAL[ends - 7]})


def monthly(**columns):
    return pd.DataFrame({**columns, "cases": np.diff(TOTAL[[30, *MONTH_ENDS]])})


def exact(table, **keys):
    """The last day of each count, and the notices, which are the same from a file and from a frame."""
    results = []
    for given in (table, table.to_csv(index=False)):
        problem = read(given, **keys)
        rows = problem.series[0].periods
        since = np.where(rows.since == NEVER, 0, rows.since - to_day(FIRST))
        true = np.bincount(rows.count, TOTAL[rows.day - to_day(FIRST)] - TOTAL[since])
        assert rows.observed.tolist() == true.tolist()
        said = " ".join(each.partition(": ")[2] for each in problem.notices)
        results.append(((problem.series[0].days - to_day(FIRST)).tolist(), said))
    assert results[0] == results[1]
    return results[0]


def test_the_calendar_of_weeks():
    for day in range(to_day("2014-12-01"), to_day("2027-02-01"), 3):
        year, number, weekday = to_date(day).isocalendar()
        assert periods.period(f"{year}-W{number:02}-{weekday}", "dmy") == (day, day)
    # An MMWR week belongs to the year of its Wednesday.
    for day in range(to_day("2014-12-03"), to_day("2027-02-01"), 7):
        date = to_date(day)
        assert periods.week(date.year, (date.timetuple().tm_yday + 6) // 7, "mmwr") == (day - 3, day + 3)
    assert [year for year in range(2014, 2027) if periods.week(year, 53, "mmwr")] == [2014, 2020, 2025]


ISO, MONTHS = dates(SUNDAYS).isocalendar().reset_index(drop=True), dates(MONTH_ENDS)


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        *(
            (weekly(date=dates(SUNDAYS).strftime(form)), {})
            for form in ("%G-W%V", "%GW%V", "%G-W%V-7", "%G w%V", "Week %V, %G")
        ),
        (weekly(date=dates(SUNDAYS).strftime("%G%V")), {"weeks": "iso"}),
        (weekly(iso_year_week=dates(SUNDAYS).strftime("%G-%V")), {}),
        (weekly(ISO_YEAR=ISO.year, ISO_WEEK=ISO.week * 1.0), {}),
        (weekly(Year=ISO.year, Week=ISO.week), {"weeks": "iso"}),
        (weekly(Year=ISO.year, Week=[f"W{k}" for k in ISO.week]), {"by": {"date": "Week"}}),
        (weekly(Jahr=ISO.year, KW=ISO.week), {"by": {"date": ["Jahr", "KW"]}, "weeks": "iso"}),
        (weekly(date=dates(SUNDAYS).to_period("W")), {}),
        (weekly(week_start=dates(SUNDAYS - 6)), {}),
        (weekly(week_start=dates(SUNDAYS - 6 + (SUNDAYS == 32))), {}),
        (weekly(week_start=dates(SUNDAYS - 6), week_end=dates(SUNDAYS)), {}),
        (weekly(**{"Week commencing": dates(SUNDAYS - 6).strftime("%d/%m/%Y")}), {}),
        (weekly(week_ending=dates(SUNDAYS)), {}),
        (weekly(date=dates(SUNDAYS - 6)), {"dated": "start"}),
        (weekly(start_date=dates(SUNDAYS - 6)), {"by": {"date": "start_date"}}),
        (weekly(week_start=dates(SUNDAYS)), {"dated": "end"}),
    ],
)
def test_weeks(table, keys):
    assert exact(table, **NEW, **keys) == (SUNDAYS.tolist(), "")
    assert exact(table.drop([7, 8]), **NEW, **keys)[0] == np.delete(SUNDAYS, [7, 8]).tolist()
    assert exact(table.assign(cases=TOTAL[SUNDAYS]), **TOTALS, **keys) == (SUNDAYS.tolist(), "")


def test_mmwr_weeks_end_on_saturdays():
    saturdays, columns = SUNDAYS - 1, {"MMWR Year": ISO.year, "MMWR Week": ISO.week}
    assert exact(weekly(saturdays, **columns), **NEW) == (saturdays.tolist(), "")
    assert exact(weekly(saturdays, year=ISO.year, week=ISO.week), **NEW, weeks="mmwr")[1] == ""
    assert "taken as MMWR" in exact(weekly(saturdays, epiweek=ISO.year * 100 + ISO.week), **NEW)[1]
    assert "taken as ISO" in exact(weekly(year=ISO.year, week=ISO.week), **NEW)[1]
    only_mmwr = read("year,week,cases\n2025,52,1\n2025,53,1\n", **NEW)
    assert (to_date(only_mmwr.series[0].days[-1]), only_mmwr.notices) == (dt.date(2026, 1, 3), ())


def test_weeks_along_the_top():
    table = weekly(date=dates(SUNDAYS).strftime("%G-W%V")).set_index("date").T
    assert exact(table.reset_index(names="kind"), **NEW) == (SUNDAYS.tolist(), "")


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        *((monthly(date=MONTHS.strftime(form)), {}) for form in ("%Y-%m", "%YM%m", "%b %Y", "%m/%Y")),
        (monthly(month=MONTHS.strftime("%Y%m")), {}),
        (monthly(month=MONTHS.strftime("%Y-%m-01")), {}),
        (monthly(date=MONTHS.strftime("%Y-%m-01")), {"dated": "start"}),
        (monthly(year=MONTHS.year, month=MONTHS.month), {}),
        (monthly(year=MONTHS.year, month=MONTHS.month_name()), {}),
    ],
)
def test_months(table, keys):
    assert exact(table.drop(4), **NEW, **keys) == (np.delete(MONTH_ENDS, 4).tolist(), "")


def test_a_guess_at_what_dates_mean_is_told():
    assert "taken to start" in exact(weekly(week=dates(SUNDAYS - 6)), **NEW)[1]
    assert "taken to start" in exact(weekly(date=dates(SUNDAYS - 6), week=ISO.week), **NEW)[1]
    assert "taken to end" in read(monthly(date=MONTHS.strftime("%Y-%m-01")), **NEW).notices[0]


def test_from_and_to_are_as_the_file_has_them():
    starts, named = weekly(week_start=dates(SUNDAYS - 6)), weekly(date=dates(SUNDAYS).strftime("%G-W%V"))
    for table, first, last in ((starts, "2020-01-13", "2020-02-10"), (named, "2020-W03", "2020-W07")):
        bounds = {"from": first, "to": last}
        assert exact(table, **NEW, **bounds)[0] == [18, 25, 32, 39, 46]
        assert exact(table, **NEW, **bounds, every=14)[0] == [32, 46]
    assert exact(starts, **NEW, **{"from": "2020-01-14", "to": "2020-01-28"})[0] == [25, 32]


@pytest.mark.parametrize("counts_the_day", [False, True])
@pytest.mark.parametrize("late", [-1, 1, 2])
def test_a_report_off_its_day_and_an_absent_week(late, counts_the_day):
    written = SUNDAYS + late * (SUNDAYS == 25)
    cases = np.diff(TOTAL[[4, *(written if counts_the_day else SUNDAYS)]])
    days, said = exact(pd.DataFrame({"date": dates(written), "cases": cases}).drop(7), **NEW)
    assert days == np.delete(SUNDAYS, [2, 7]).tolist()
    assert "gaps in the dates: 1." in said


def last_report(days, weekdays):
    reports = np.flatnonzero(np.isin(dates(np.arange(800)).day_of_week, weekdays))
    return reports[reports.searchsorted(days, "right") - 1]


@pytest.mark.parametrize("keys", [{}, {"every": 7}, {"every": 7, "from": "2020-01-18", "to": "2020-04-04"}])
@pytest.mark.parametrize("weekdays", [[6], [2], [0, 3], [0, 1, 2, 3, 4]])
def test_totals_on_some_weekdays(weekdays, keys):
    held = last_report(DAYS, weekdays)
    table = pd.DataFrame({"date": dates(DAYS), "cases": TOTAL[held]})
    days, said = exact(table, **TOTALS, **keys)
    assert "repeat the last" in said or keys
    assert len(days) >= 11
    assert exact(table[held == DAYS], **TOTALS, **keys)[1] == ""
    new = table.assign(cases=TOTAL[held] - TOTAL[last_report(DAYS - 1, weekdays)])
    assert len(exact(new, **NEW, **keys)[0]) >= 11
    assert len(exact(new[held == DAYS], **NEW, **keys)[0]) >= 11


@pytest.mark.parametrize("first", [0, 1, 2])
@pytest.mark.parametrize("step", [3, 5, 10, 30])
def test_totals_carried_between_reports_on_any_weekday(step, first):
    days = np.arange(30 + first, 400)
    held = days - days % step
    table = pd.DataFrame({"date": dates(days), "cases": TOTAL[held]})
    assert exact(table, **TOTALS)[0] == days[held == days].tolist()
    new = table.assign(cases=np.where(held == days, TOTAL[days] - TOTAL[days - step], 0))
    assert len(exact(new, **NEW)[0]) >= 11


def test_a_year_a_month_and_a_day_are_a_date():
    days = MONTH_ENDS - 14
    table = pd.DataFrame({part: getattr(dates(days), part) for part in ("year", "month", "day")})
    assert exact(table.assign(cases=TOTAL[days]), **TOTALS) == (days.tolist(), "")


def test_a_carried_total_is_told_only_where_it_moves_a_pooled_period():
    table = pd.DataFrame({"date": dates(DAYS[:-3]), "cases": TOTAL[last_report(DAYS[:-3], range(5))]})
    assert exact(table, **TOTALS, every=7, **{"from": "2020-01-10"})[1] == ""
    assert "repeat the last" in exact(table, **TOTALS, every=7, **{"from": "2020-01-12"})[1]


def test_totals_that_turn_weekly_or_pause():
    held = np.where(DAYS < 60, DAYS, last_report(DAYS, [6]))
    held[[20, 21]] = held[19]
    table = pd.DataFrame({"date": dates(DAYS), "cases": TOTAL[held]})
    assert exact(table[:-2], **TOTALS)[0] == np.unique(held[:-2]).tolist()


@pytest.mark.parametrize("keys", [{}, {"every": 7, "from": "2020-01-12"}, {"every": 14}])
def test_places_that_report_on_different_days(keys):
    towns = {"Ash": SUNDAYS[:12], "Birch": SUNDAYS[:12] + 3, "07": np.arange(11, 90)}
    keys = keys | {"output": "by_town", "column": "cases"}
    for counts, value in ((TOTALS, lambda x: TOTAL[x]), (NEW, lambda x: TOTAL[x] - TOTAL[x - x[1] + x[0]])):
        parts = [pd.DataFrame({"date": dates(x), "town": k, "cases": value(x)}) for k, x in towns.items()]
        assert exact(pd.concat(parts), **counts, **keys)[1] == ""


def test_true_zeros_are_kept():
    random = np.random.RandomState(0)
    for mean in np.geomspace(0.1, 50, 12):
        total = random.negative_binomial(2, 2 / (2 + mean), len(DAYS)).cumsum()
        problem = read(pd.DataFrame({"date": dates(DAYS), "cases": total}), **TOTALS)
        assert (len(problem.series[0].days), problem.notices) == (len(DAYS), ())


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("date,cases\n2021-W52,1\n2021-W53,1\n", {}, "line 3: .* 2021 has no ISO week 53"),
        ("year,week,cases\n2021,0,1\n", {"weeks": "mmwr"}, "line 2: .* 2021 has no MMWR week 0"),
        ("date,cases\n202102,1\n202103,1\n", {}, "202102 could be a week or a month"),
        ("year,week,cases\n2021,51,1\n2022,52,1\n2022,1,1\n", {}, "line 3: .* 2022-52 is a year from"),
        ("date,cases\n2024-W52,1\n2024-W01,1\n2025-W02,1\n", {}, "line 3: .* 2024-W01 is a year from"),
        ("week,cases\n2,1\n", {}, "line 2: week 2 is not a date"),
        ("y,w,cases\n2021,2,1\n", {"by": {"date": ["y", "wk"]}}, "no column wk"),
        ("date,cases\n2021-W52,1\n", {"by": {"date": 3}}, "by names one column"),
        ("date,cases\n2021-W52,1\n", {"dated": "first"}, "dated"),
    ],
)
def test_refusals(text, keys, message):
    with pytest.raises(episweep.InputError, match=message):
        read(text, **keys)


def pattern(observed, fitted, family="negative_binomial", spread=5.0):
    series = read(pd.DataFrame({"date": dates(DAYS), "cases": 1})).series[0]
    likelihood = Likelihood(observed * 1.0, None, (Part(np.arange(len(DAYS)), family, 1.0, "k", False),))
    point = {"k": np.array([spread])}
    residuals = likelihood.residuals(fitted[None], point)[0]
    return patterns.doubt(series, *patterns.errors(likelihood, fitted, residuals, point))


def test_errors_in_a_pattern_are_told_from_noise():
    random, wave = np.random.RandomState(0), np.exp(-(((DAYS - 60) / 15) ** 2))
    for peak in (3, 100, 1e5):
        mean = peak * wave
        assert pattern(mean.round(), mean) is None
        for k in (0.3, 1, 5, 100):
            assert pattern(random.negative_binomial(k, k / (k + mean)), mean, spread=k) is None
    assert pattern(mean + random.normal(0, 3000, len(mean)), mean, "normal", 3000) is None
    late = np.roll(mean, 3)
    assert "run in a pattern" in pattern(random.poisson(late), mean)
    assert "run in a pattern" in pattern(late, mean, "normal", 3000)
    assert "every = 7" in pattern(random.poisson(mean * np.where(DAYS % 7 < 2, 0.4, 1.25)), mean)


def seeded():
    return episweep.Model(
        "seeded",
        parameters={"growth": 0.1},
        states={"C": 0},
        update=lambda m: {"C": np.where(m.day == 2, 500, m.C * (1 + m.growth))},
        outputs={"cases": episweep.final("C")},
        first_day=FIRST,
    )


def fit(table, method="fit", **keys):
    priors = {"growth": {"from": 0.01, "to": 0.2}} | ({"k": {"lognormal": [30, 1.5]}} if keys else {})
    keys |= {"likelihood": "negative_binomial", "dispersion": "k"} if keys else {}
    seen = {"file": write("seen.csv", table.to_csv(index=False)), "output": "cases", **keys}
    spec = {"model": seeded(), "method": method, "priors": priors, "observations": seen}
    return episweep.calibrate(spec, out="fit.h5", overwrite=True)


def test_a_fit_to_weeks_is_right_and_a_pattern_is_kept_in_the_result():
    total, ends = (500 * 1.05 ** (np.arange(200) - 3.0)).round(), SUNDAYS[:24]
    table = pd.DataFrame({"week_start": dates(ends - 6), "cases": total[ends] - total[ends - 7]})
    result = fit(table, **NEW)
    assert result.growth.item() == pytest.approx(0.05, rel=1e-3)
    assert "pattern" not in result.attrs.get("notices", "")
    assert "run in a pattern" in fit(table, **NEW, dated="end").attrs["notices"]


@pytest.mark.parametrize("method", ["fit", "imis", "laplace"])
def test_an_impossible_row_is_named(method):
    table = pd.DataFrame({"date": dates([5, 1, 2, 4]), "cases": [600, 0, 1, 550]})
    with pytest.raises(
        episweep.InputError, match=r"2020-01-03 \(.*seen.csv, line 4\) is 1, .* model gives 0"
    ):
        fit(table, method)
