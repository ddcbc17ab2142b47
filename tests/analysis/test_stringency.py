from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.analysis import stringency
from episweep.dates import to_day
from episweep.io.files import Conventions
from episweep.io.table import Table
from tests.helpers import cli, write

HEADER = (
    "CountryName,Date,"
    + "".join(f"S{k}_Measure,S{k}_IsGeneral," for k in range(1, 6))
    + "S12_Tests,S13_Tracing"
)
POLICIES = f"""{HEADER}
Strict,20200407,2,1,2,1,2,1,2,1,1,1,3,2
Edge,20200407,2,1,2,1,2,1,2,1,1,0,3,0
Middle,20200407,1,1,1,0,2,0,,,1,1,0,1
Lax,20200407,0,1,0,,0,,0,,0,,0,0
Blank,20200407,,,,,,,,,,,,
No cases,20200407,0,,0,,0,,0,,0,,0,0
Untested,20200407,0,,0,,0,,0,,0,,0,0
"""
TESTING = """country,tests,tests_per_million,cases
Strict,100,1e10,100
Edge,100,1e7,100
Middle,100,1e6,10
Lax,100,1,100
Blank,100,50,100
No cases,100,5,0
"""


def test_scores_groups_and_countries_without_data():
    files = "--policies", write("p.csv", POLICIES), "--testing", write("t.csv", TESTING)
    cli("stringency", *files, "--date", "2020-04-07", "-o", "out.csv", "--plot", "out.svg")
    found = pd.read_csv("out.csv", index_col="country")
    assert found.columns.tolist() == ["exposed_index", "infected_index", "group"]
    assert_allclose(found.iloc[:4, :2], [[75, 70], [0, 0], [100 * 19 / 36, 70], [100, 100]], atol=1e-6)
    assert found.group.tolist() == ["elimination", "delay", "control", "elimination", *["no data"] * 3]
    assert found.iloc[4:, :2].isna().all(axis=None)
    assert Path("out.svg").stat().st_size


@pytest.mark.parametrize(
    ("policies", "testing", "date", "message"),
    [
        (POLICIES, TESTING, "2020-05-01", "no row for 2020-05-01"),
        (POLICIES, TESTING[:60], "2020-04-07", "there is no scale"),
        (POLICIES.replace("407,1,1", "407,3,1"), TESTING, "2020-04-07", "line 4: S1_Measure is 3"),
        (POLICIES, TESTING + "lax,1,1,1", "2020-04-07", "line 8: lax on 2020-04-07 is also on line 5"),
    ],
)
def test_bad_input(policies, testing, date, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.stringency(write("p.csv", policies), write("t.csv", testing), date)


def test_the_scoring_gives_the_trackers_own_index(real_data):
    table = Table(
        real_data / "countries-2020/oxcgrt-20200425.csv", Conventions(), ["StringencyIndex", "Date"]
    )
    theirs = table.numbers("StringencyIndex", blanks=True)
    rows = ~np.isnan(theirs) & (table.days("Date") <= to_day("2020-04-07"))
    ours = np.nansum([stringency.score(table, k) for k in range(1, 8)], axis=0) / 7
    assert rows.sum() == 14_679
    assert_allclose(ours[rows], theirs[rows], atol=0.005)


def test_the_papers_countries(real_data):
    folder = real_data / "countries-2020"
    found = episweep.stringency(
        folder / "oxcgrt-20200425.csv", folder / "testing.csv", "2020-04-07"
    ).set_index("country")
    for group, countries in {
        "elimination": [
            "Vietnam",
            "United Arab Emirates",
            "Bahrain",
            "Slovenia",
            "Russia",
            "New Zealand",
            "Cyprus",
        ],
        "control": ["South Korea", "Qatar"],
        "delay": ["Norway"],
        "no data": ["China", "Singapore"],
    }.items():
        assert set(found.group[countries]) == {group}
