from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.dates import to_day
from episweep.io.files import Conventions
from episweep.io.table import TextTable
from episweep.models import tracker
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
    table = TextTable(
        real_data / "countries-2020/oxcgrt-20200425.csv", Conventions(), ["StringencyIndex", "Date"]
    )
    theirs = table.numbers("StringencyIndex", blanks=True)
    rows = ~np.isnan(theirs) & (table.days("Date") <= to_day("2020-04-07"))
    ours = np.nansum([tracker.score(table, f"S{k}") for k in range(1, 8)], axis=0) / 7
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


CURRENT = """CountryName,RegionName,Date,{}
Strict,,20200407,3,1,3,1,2,1,2,1,2,1,2
Strict,North,20200407,0,,0,,0,,0,,0,,0
Middle,,20200407,3,0,1,1,2,0,,,1,1,1
Lax,,20200407,0,,0,,0,,0,,0,,0
"""


@pytest.mark.parametrize("letter", ["M", "E", ""])
def test_the_layouts_since_april_2020(letter, caplog):
    stems = [f"C1{letter}", f"C2{letter}", f"C3{letter}", f"C5{letter}", "H1"]
    text = CURRENT.format("".join(f"{stem}_Measure,{stem}_Flag," for stem in stems) + "H3_Contact tracing")
    table = pd.read_csv(write("p.csv", text))
    for name in ("C1V_School closing", "C1NV_School closing", "C1NV_Flag", f"C2{letter}_Notes"):
        table.insert(3, name, 1)
    table.to_csv("p.csv", index=False)
    found = episweep.stringency("p.csv", write("t.csv", TESTING), "2020-04-07").set_index("country")
    middle = 100 * (2.5 / 3 + 1 / 3 + 1.5 / 2 + 0 + 1 / 2 + 1 / 2) / 6
    assert_allclose(found.exposed_index[["Strict", "Middle", "Lax"]], [100, middle, 0])
    assert "rows of regions, not countries, were left out: 1." in caplog.text
    for bad, message in [
        (table.drop(columns="H1_Flag"), "no column H1_Flag"),
        (table.assign(RegionName="North"), "every row is of a region"),
        (table.assign(H1_Measure=[2, 9, 3, 0]), "line 4: H1_Measure is 3. It must be at most 2"),
    ]:
        bad.to_csv("p.csv", index=False)
        with pytest.raises(episweep.InputError, match=message):
            episweep.stringency("p.csv", "t.csv", "2020-04-07")


def test_the_current_tracker_as_published(real_data):
    path = real_data / "as-published/oxcgrt/OxCGRT_compact_national_v1.csv"
    theirs, table = pd.read_csv(path), tracker.read(path, Conventions())
    nine = [tracker.score(table, name) for name in (*(f"C{k}" for k in range(1, 9)), "H1")]
    assert len(table) == 925
    assert_allclose(np.mean(nine, axis=0), theirs.StringencyIndex_Average, atol=0.005)

    today = theirs[theirs.Date == 20200407].set_index("CountryCode")
    total = today["H3_Contact tracing"] / 2
    for stem, top in {"C1M": 3, "C2M": 3, "C3M": 2, "C5M": 2, "H1": 2}.items():
        level, flag = today.filter(like=f"{stem}_").T.to_numpy()
        total += np.where(level > 0, level - 0.5 * (1 - flag), 0) / top
    testing = real_data / "countries-2020/testing.csv"
    found = episweep.stringency(path, testing, "2020-04-07").dropna().set_index("country")
    codes = pd.read_csv(testing).groupby("country").code.first()[found.index]
    assert len(found) == 70
    assert_allclose(found.exposed_index, 100 * total[codes] / 6, atol=1e-6)
