"""Undated flows, numbered days, and totals over periods."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import episweep
from episweep.dates import to_day
from episweep.io import cells
from episweep.io.files import Folder
from episweep.io.networks import folder

RATES = "kappa_i,kappa_e,recovery,death"


def saved(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text.replace("|", "\n"))
    return list(files)


def by_day(files, **options):
    """The one trip's travellers, by day of March 2021 or under None."""
    saved({"cities.csv": "name,population|A,1e6|B,1e6"})
    said = episweep.import_flows(saved(files), "cities.csv", "out", **options)
    flows = pd.read_csv("out/flows.csv")
    days = [to_day(date) - to_day("2021-02-28") for date in flows.date] if "date" in flows else [None]
    return dict(zip(days, flows.travellers, strict=True)), said


def rows(title, *cells):
    return "|".join([f"from,to,{title},trips", *(f"A,B,{cell}" for cell in cells)])


ONE, WEEK = "from,to,trips|A,B,7000", dict.fromkeys(range(1, 8), 1000)
FORTNIGHT = WEEK | dict.fromkeys(range(8, 15), 2000)
FIRST = {"date": "2021-03-01"}


@pytest.mark.parametrize(
    ("files", "options", "expected"),
    [
        ({"a.csv": ONE}, {}, {None: 7000}),
        ({"a.csv": ONE}, {"period": 7}, {None: 1000}),
        ({"2021-03-01.csv": ONE}, {"date": "every"}, {None: 7000}),
        ({"a.csv": rows("date", "2021-03-01,900", "2021-03-02,300")}, {"date": "every"}, {None: 600}),
        ({"13-03-2021.csv": ONE, "02-03-2021.csv": ONE}, {}, {2: 7000, 13: 7000}),
        ({"a.csv": rows("fecha", "2021-03-02,900")}, {}, {2: 900}),
        ({"a.csv": "2021-03-02,A,B,900|2021-03-03,A,B,800"}, {}, {2: 900, 3: 800}),
        ({"a.csv": "20210302,A,B,900|20210303,A,B,800"}, {}, {2: 900, 3: 800}),
        ({"a.csv": "from,to,2021-03-02,2021-03-03|A,B,900,800"}, {}, {2: 900, 3: 800}),
        ({"a.csv": rows("year,month,day", "2021,3,2,900")}, {}, {2: 900}),
        ({"a.csv": rows("date", "2021-03-02T00:00,900", "2021-03-02T08:00,50")}, {}, {2: 950}),
        ({"2021-03-02.csv": rows("date", "03/02/21,900")}, {}, {2: 900}),
        ({"a.csv": rows("day", "2,800", "0,900")}, FIRST, {1: 900, 3: 800}),
        ({"a.csv": rows("t", "1,900", "2,800")}, FIRST, {1: 900, 2: 800}),
        ({"a.csv": "1,A,B,900|2,A,B,800"}, {**FIRST, "columns": "2,3,4,1"}, {1: 900, 2: 800}),
        ({"a.csv": rows("day", "1,900"), "b.csv": rows("day", "2,800")}, FIRST, {1: 900, 2: 800}),
        ({"day10.csv": ONE, "day9.csv": "from,to,trips|A,B,800"}, FIRST, {1: 800, 2: 7000}),
        ({"day1.csv": ONE, "day2.csv": "from,to,trips|A,B,800"}, {"date": "every"}, {None: 3900}),
        ({"a.csv": rows("week", "9,7000", "10,14000")}, FIRST, FORTNIGHT),
        ({"a.csv": rows("week", "2021-W09,7000", "2021-W10,14000")}, {}, FORTNIGHT),
        ({"a.csv": rows("week_ending", "2021-03-07,7000", "2021-03-14,14000")}, {}, FORTNIGHT),
        ({"a.csv": rows("date_range", "03/01/21 - 03/07/21,7000")}, {}, WEEK),
        ({"a.csv": rows("date_range", "01/03/2021 to 07/03/2021,7000")}, {}, WEEK),
        ({"a.csv": rows("period", "2021-03-01/2021-03-07,7000")}, {}, WEEK),
        ({"a.csv": rows("start_date,end_date", "2021-03-01,2021-03-08,7000")}, {}, WEEK),
        ({"a.csv": rows("date", "2021-03-01 - 2021-03-03,3000")}, {}, {1: 1000, 2: 1000, 3: 1000}),
        ({"weekly_2021_03_01.csv": ONE}, {}, WEEK),
        ({"20210301-20210307.csv": ONE}, {}, WEEK),
        ({"2021-03-01.csv": ONE}, {"period": 7}, WEEK),
        ({f"2021-03-{k:02}.csv": ONE for k in (1, 8, 15)}, {}, dict.fromkeys(range(1, 22), 1000)),
        ({f"2021-03-{k:02}.csv": ONE for k in (1, 8, 15)}, {"period": 1}, dict.fromkeys((1, 8, 15), 7000)),
        ({f"daily_2021-03-{k:02}.csv": ONE for k in (1, 8, 15)}, {}, dict.fromkeys((1, 8, 15), 7000)),
        ({"a.csv": rows("date", "2021-03,31000")}, {}, dict.fromkeys(range(1, 32), 1000)),
        (
            {"a.csv": rows("date", "2021-03-01,3100", "2021-04-01,3000", "2021-05-01,3100")},
            {},
            dict.fromkeys(range(1, 93), 100),
        ),
    ],
)
def test_days(files, options, expected):
    found, said = by_day(files, **options)
    assert found == expected
    assert ("taken as totals" in said) == bool({100, 1000} & set(expected.values()))


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({"a.csv": rows("day", "1,900", "2,800")}, {}, "day numbers, from 1 to 2. Give the date .* --date"),
        ({"day1.csv": ONE, "day2.csv": ONE}, {}, "numbered days. Give the date"),
        ({"a.csv": rows("day", "2,900"), "b.csv": rows("day", "1,800")}, FIRST, "List it first"),
        ({"a.csv": ONE, "b.csv": ONE}, FIRST, "it is for one file, or for numbered days"),
        ({"02-03-2021.csv": ONE}, {}, "--date-order"),
        ({"a.csv": rows("date", "02/03/2021,900")}, {}, "--date-order"),
        (
            {"a.csv": rows("date", "2021-03-07 to 2021-03-01,900")},
            {},
            "line 2: .* is not a date, or a period",
        ),
        ({"a.csv": rows("tag", "1,900", "2,800")}, {}, "given twice. .* name it last in --columns"),
        ({"a.csv": rows("date", "2021-03-02,900", "2021-03-02 00:00:00,900")}, {}, "given twice"),
        ({"a.csv": ONE}, {"period": 0}, "--period: 0"),
        ({"a.csv": ONE}, {"unit": "traveler"}, "Did you mean travellers"),
        ({}, {}, "no file"),
    ],
)
def test_days_that_cannot_be_known(files, options, message):
    with pytest.raises(episweep.InputError, match=message):
        by_day(files, **options)


@pytest.mark.parametrize(
    "text",
    [
        *("2022-02-13T18:00:00", "2022-02-13 23:30:00-05:00", "2022-02-13T00:10:00.000Z", "20220213T180000Z"),
        *("2/13/22 5:31 PM", "2022/02/13 18:00:00 UTC", "13 Feb 2022, 18:00", "44605.75", "1644775200000"),
    ],
)
def test_a_time_stamp_is_its_date(text):
    assert cells.moment(text, "mdy") == to_day("2022-02-13")


def test_undated_flows_are_held_once_and_run_as_a_copy_a_day_does():
    trips = ["A,B,9000", "B,A,8000"]
    dated = [f"2021-03-0{day},{trip}" for day in range(1, 8) for trip in trips]
    for name, flows in (("once", ["ori,dest,amount", *trips]), ("daily", ["date,from,to,trips", *dated])):
        tables = {"cities": "name,pop|A,1e6|B,2e6", "schedule": f"date,{RATES}|2021-03-01,10,16,0.1,0.001"}
        saved({f"{name}/{stem}.csv": text for stem, text in (tables | {"flows": "|".join(flows)}).items()})
    network = folder.read_network(Folder(Path("once")))
    assert (network.undated, len(network.travellers), len(network.matrices())) == (True, 2, 1)
    assert not len(network.notices)
    given = {"first_day": "2021-03-01", "seed_city": "A", "days": 30}
    once = episweep.simulate("network", "once", **given)
    daily = episweep.simulate("network", "daily", **given, normal_week="2021-03-01", late_week="2021-03-01")
    assert once.infected[-1, 1] > 0
    assert_array_equal(once.infected, daily.infected)


def loaded(cities, schedule=None, flows=ONE):
    files = {"cities": cities, "flows": flows} | ({"schedule": schedule} if schedule else {})
    saved({f"net/{stem}.csv": text for stem, text in files.items()})
    return folder.read_network(Folder(Path("net")))


@pytest.mark.parametrize(
    ("regions", "expected"), [(["x"], ["x", "x"]), (["B", "A"], ["a", "b"]), (None, ["other", "other"])]
)
def test_cities_need_no_region(regions, expected):
    schedule = regions and "|".join([f"date,region,{RATES}", *(f"2021-03-01,{r},1,1,0,0" for r in regions)])
    network = loaded("name,population|A,1e6|B,1e6", schedule)
    assert network.region.tolist() == expected
    assert ["built-in rates of China" in each for each in network.notices] == [True] * (not regions)


def test_regions_that_no_city_is_said_to_be_in():
    with pytest.raises(episweep.InputError, match="no column region, to say which cities are in x"):
        loaded(
            "name,population|A,1e6|B,1e6", f"date,region,{RATES}|2021-03-01,x,1,1,0,0|2021-03-01,y,1,1,0,0"
        )


def test_usual_names_of_the_cities_columns():
    network = loaded(
        "state_fips,id,state,county,POPESTIMATE2019,Lat,Long_|6,1,CA,A,5,30,-90|6,2,CA,B,7,31,-91"
    )
    assert (network.code.tolist(), network.name.tolist()) == (["1", "2"], ["A", "B"])
    assert_array_equal(np.c_[network.population, network.position], [[5, 30, -90], [7, 31, -91]])


def test_a_folder_of_weekly_totals_is_sent_to_import():
    cities = "name,population,region|A,1e6,other|B,1e6,other"
    assert "weekly totals" in loaded(cities, flows=rows("date", "2021-03-01,7", "2021-03-08,7")).notices[0]
    with pytest.raises(episweep.InputError, match=r"periods or day numbers.*episweep import"):
        loaded(cities, flows=rows("date_range", "03/01/21 - 03/07/21,7"))


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        (rows("start_date,end_date", "2021-03-01,2021-03-07,7"), "start_date holds dates"),
        ("from,to,percent|A,B,40", "percent is not a number of travellers"),
        (",A,B|A,0,5|B,6,0", "For a matrix"),
    ],
)
def test_a_folder_takes_only_travellers_a_day(flows, message):
    with pytest.raises(episweep.InputError, match=f"{message}.*episweep import"):
        loaded("name,population|A,1e6|B,1e6", flows=flows)
