"""Tables of reports into counts. Nothing here runs a kernel; test_fits.py does."""

import csv
import datetime as dt

import numpy as np
import pandas as pd
import pytest

import episweep
from episweep.dates import to_day
from episweep.fitting.problem import resolve
from episweep.fitting.series import NEVER
from episweep.sweeps.specs.spec import Overrides
from tests.helpers import write

FIRST = dt.date(2020, 1, 1)


def model(places):
    return episweep.Model(
        "towns",
        parameters={"rate": 1.0},
        dims={"town": list(places), "age": ["young", "old"]},
        states=lambda m: {"C": m.zeros("town", "age")},
        rates=lambda m: {"C": m.rate},
        outputs={
            "cases": episweep.final(lambda m: m.C.sum()),
            "by_town": episweep.final(lambda m: m.C.sum(axis=1)),
            "by_both": episweep.final("C"),
        },
        days=10,
    )


TOWNS = model(["Ash", "Birch", "07"])


def read(text, model=TOWNS, **keys):
    file = write("seen.csv", text) if isinstance(text, str) else text
    observations = {"file": file, "output": "cases"} | keys
    spec = {"model": model, "priors": {"rate": {"from": 0, "to": 9}}, "observations": observations}
    return resolve(spec, Overrides())


def january(*values):
    """A row for each day from the 2nd, but where the value is None."""
    return "date,cases\n" + "".join(f"2020-01-{k:02},{x}\n" for k, x in enumerate(values, 2) if x is not None)


def periods(problem):
    """Each count as its first `since`, its last day and its value, in days of January."""
    rows = problem.series[0].periods
    firsts = np.append(0, rows.last[:-1] + 1)
    since = [None if x == NEVER else x - to_day(FIRST) + 1 for x in rows.since[firsts].tolist()]
    return list(
        zip(since, (rows.day[rows.last] - to_day(FIRST) + 1).tolist(), rows.observed.tolist(), strict=True)
    )


def labelled(problem):
    return dict(zip(problem.series[0].labels, problem.series[0].periods.observed.tolist(), strict=True))


NEW, TOTALS = {"counts": "new"}, {"counts": "cumulative"}


@pytest.mark.parametrize(
    ("text", "keys", "counts", "notice"),
    [
        (january(1, "NA", 3), {}, [(None, 2, 1), (None, 4, 3)], "blank or NA values, left out: 1"),
        (january(1, 2, 3, 4), {"from": "2020-01-03", "to": "2020-01-04"}, [(None, 3, 2), (None, 4, 3)], ""),
        (january(1, 2, 3), {"every": 2}, [(None, 3, 3), (None, 4, 3)], ""),
        (january(1, 0, 3), {"delay": 2}, [(None, 3, 0), (None, 4, 3)], "with a delay of 2, left out: 1"),
        (january(1, 2) + ",9\n", NEW, [(1, 2, 1), (2, 3, 2)], "rows with no date, left out: 1"),
        (january(1, 2, None, 4), NEW, [(1, 2, 1), (2, 3, 2), (4, 5, 4)], "gaps in the dates: 1"),
        (january(None, 1, None, 2), NEW, [(1, 3, 1), (3, 5, 2)], ""),
        (january(1, None, 2, None, None, 3), NEW, [(2, 4, 2), (4, 7, 3)], "no known start"),
        (
            "date,cases\n2020-02-29,1\n2020-03-31,2\n2020-04-30,3\n",
            NEW,
            [(31, 60, 1), (60, 91, 2), (91, 121, 3)],
            "",
        ),
        (january(5, -2, -1), NEW | {"every": 2}, [(1, 3, 3), (3, 4, 0)], "negative counts, taken as 0: 1"),
        (january(1, 2, 3, 4, 5), NEW | {"every": 2, "from": "2020-01-02"}, [(2, 4, 5), (4, 6, 9)], ""),
        (january(2, 5, None, 9), TOTALS, [(None, 2, 2), (2, 3, 3), (3, 5, 4)], ""),
        (january(2, 1, 4), TOTALS, [(None, 2, 2), (2, 3, 0), (3, 4, 3)], "counted as 0: 1, of 1 in all"),
        (january(2, 5, 9), TOTALS | {"from": "2020-01-03"}, [(3, 4, 4)], ""),
        (january(None, None, 5, 9), TOTALS | {"from": "2020-01-02"}, [(4, 5, 4)], ""),
        (january(1, 2, None, 7, 8), TOTALS | {"every": 2, "from": "2020-01-02"}, [(2, 3, 1), (3, 6, 6)], ""),
        (january(1, 2, 4, "", ""), TOTALS | {"every": 2}, [(None, 3, 2), (3, 4, 2)], "left out: 2"),
        (january(5) + "2019-12-30,3\n", TOTALS, [(1, 2, 2)], "first day, 2020-01-01, left out: 1"),
        (january(5, 2, 6, 1, 7), TOTALS | {"every": 1}, None, "look like new counts"),
    ],
)
def test_periods(text, keys, counts, notice):
    found = read(text, **keys)
    assert counts is None or periods(found) == counts
    assert len(found.notices) == bool(notice)
    assert notice in "".join(found.notices)


def test_a_place_has_no_cases_until_its_first_row():
    text = "date,town,cases\n2020-01-02,Ash,1\n2020-01-04,Ash,1\n2020-01-06,Ash,4\n2020-01-06,Birch,3\n"
    found = read(text, output="by_town", column="cases", every=2, **TOTALS, **{"from": "2020-01-02"})
    assert list(labelled(found).values()) == [0, 3, 0, 3]


LONG = pd.DataFrame(
    {
        "date": pd.to_datetime(["2020-01-13", "2020-01-14"] * 2),
        "town": ["Ash", "Ash", "7", "7"],
        "n": [1, 2, 3, 4],
    }
)
WIDE = LONG.pivot(index="date", columns="town", values="n")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (LONG, {}),
        (WIDE, {}),
        (WIDE.T, {}),
        (WIDE.rename_axis(None).to_csv(), {}),
        (WIDE.assign(Elm=5, note="x").to_csv(), {}),
        (
            LONG.rename(columns={"date": "data", "town": "code"}).to_csv(),
            {"by": {"date": "data", "town": "code"}},
        ),
        ("Report,2020-02-01\nPlace,Lat,1/13/20,1/14/20\nash,1.5,1,2\n07,2.5,3,4\nElm,3.5,0,0\n", {}),
        ("town,43843,43844\nAsh,1,2\n7,3,4\n", {}),
        ("Province,Country,1/13/20,1/14/20\n,Ash,1,2\n,7,3,4\n", {}),
        (WIDE.to_csv() + "Total,7,3\n", {}),
        ("town;X13.01.2020;X14.01.2020\nAsh;1;2\n7;3;4\n", {}),
        ("kind,town,20200113,20200114\na,Ash,1,2\nb,Ash,9,9\nc,7,3,4\n", {"where": {"kind": ["a", "C"]}}),
    ],
)
def test_layouts(text, keys):
    assert labelled(read(text, output="by_town", column="n", **keys)) == {
        "by_town Ash 2020-01-13": 1,
        "by_town Ash 2020-01-14": 2,
        "by_town 07 2020-01-13": 3,
        "by_town 07 2020-01-14": 4,
    }


@pytest.mark.parametrize("table", [LONG, WIDE, WIDE.T])
def test_one_element(table):
    found = read(table, output="by_both", column="n", at={"town": "07", "age": "old"})
    assert labelled(found) == {"by_both 07 old 2020-01-13": 3, "by_both 07 old 2020-01-14": 4}


def test_one_dimension_along_the_top_and_one_down_the_side():
    found = read("date,age,Birch,Ash\n2020-01-05,old,1,2\n2020-01-05,young,3,4\n", output="by_both")
    assert [label.split()[1:3] for label in labelled(found)][1:3] == [["Ash", "old"], ["Birch", "young"]]
    assert list(labelled(found).values()) == [4, 2, 3, 1]


STATES = "date,state,cases\n2020-01-02,Ash,1\n2020-01-02,Elm,2\n"


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (STATES, {}, r'line 3: .* several series. Pick one with where = \{ state = "Ash" \}'),
        (january(1) + "2020-01-02,2\n", {}, "line 3: the date 2020-01-02 is also on line 2. Keep one row"),
        (STATES, {"where": {"state": "Asch"}}, 'no row has state = "Asch". Did you mean Ash'),
        (STATES, {"where": {"stat": "Ash"}}, "where names stat, which is no column. Did you mean state"),
        (STATES, {"output": "by_town", "column": "cases"}, r'by = \{ town = "state" \}'),
        (
            STATES,
            {"output": "by_town", "column": "cases", "by": {"town": "date"}},
            "nothing in the column date",
        ),
        (STATES, {"by": {"town": "state"}}, "by has town, which cases is not by"),
        (STATES, {"column": "case"}, 'no column case; it has date, state, cases. .* column = "cases"'),
        ("data,cases\n2020-01-02,1\n", {}, r'by = \{ date = "data" \}'),
        (january(1), {"from": "2021-01-01"}, "no value is left to fit. Its dates run from 2020-01-02"),
        (january(1), {"from": "2020-02-01", "to": "2020-01-01"}, "it is after to"),
        (january(1, -1), {}, "line 3: a poisson target cannot be -1"),
        (
            january(1, 1),
            TOTALS | {"likelihood": "lognormal", "sd": 1},
            "line 3: a lognormal target cannot be 0",
        ),
        (january(1), {"likelihood": "negative_binomial"}, "dispersion goes with"),
        (january(1), {"reporting": "share"}, r"no name in \[priors\]"),
        (january(1), {"reporting": 0}, "reporting is 0. It must be greater than 0"),
        (january(1), {"every": 0}, "every"),
    ],
)
def test_refusals(text, keys, message):
    with pytest.raises(episweep.InputError, match=message):
        read(text, **keys)


def test_a_date_past_the_models_calendar():
    observations = {"file": write("seen.csv", "date,deaths\n2199-01-01,1\n"), "output": "deaths"}
    spec = {"model": "cohort", "priors": {"beta": {"from": 0.02, "to": 0.07}}}
    with pytest.raises(episweep.InputError, match="a date is wrong"):
        episweep.calibrate(spec | {"observations": observations | {"at": {"city": "Wuhan"}}})


def rows_of(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_new_york_times(real_data):
    rows = rows_of(path := real_data / "as-published/cases/us-states.csv")
    latest = {row["fips"]: int(row["cases"]) for row in rows if row["date"] == "2020-04-01"}
    early = {row["fips"]: int(row["cases"]) for row in rows if row["date"] == "2020-03-04"}
    states = sorted(code for code in latest if int(code) < 60)
    keys = {"output": "by_town", "column": "cases", "by": {"town": "fips"}, "every": 7, "from": "2020-03-04"}
    found = read(path, model(states), **keys, **TOTALS)
    weekly = found.series[0].periods.observed.reshape(len(states), 4)
    assert weekly.sum(axis=1).tolist() == [latest[code] - early.get(code, 0) for code in states]
    lacking = sum(row["fips"] not in states and row["date"] > "2020-03-04" for row in rows)
    assert [f"left out: {lacking}." in each for each in found.notices] == [True]
    deaths = read(path, column="deaths", where={"state": "Ohio"}, **TOTALS).series[0].periods.observed
    assert deaths.sum() == max(int(row["deaths"]) for row in rows if row["state"] == "Ohio") > 0


def test_johns_hopkins(real_data):
    rows = rows_of(path := real_data / "as-published/cases/time_series_covid19_confirmed_global.csv")
    whole = {row["Country/Region"]: list(row.values())[4:] for row in rows if not row["Province/State"]}
    found = read(path, model(whole), output="by_town", where={"Province/State": ""}, **TOTALS)
    rises = np.diff(np.array(list(whole.values()), float), prepend=0)
    kept = found.series[0].periods
    is_fitted = np.zeros(rises.shape, bool)
    is_fitted[kept.element, kept.day - to_day("2020-01-22")] = True
    assert np.array_equal(kept.observed, rises.clip(0)[is_fitted])
    assert not rises[~is_fitted].any()
    assert f"no report, left out: {(~is_fitted).sum()}." in " ".join(found.notices)
    assert is_fitted.mean() > 0.98
    assert f"counted as 0: {(rises < 0).sum()}," in found.notices[1]
    hubei = read(path, where={"Province/State": "Hubei"}, to="2020-03-01")
    assert labelled(hubei)["cases 2020-03-01"] == next(
        int(x["3/1/20"]) for x in rows if "Hubei" in x.values()
    )
    with pytest.raises(episweep.InputError, match='"Province/State" = "Anhui"'):
        read(path, where={"Country/Region": "China"})
