import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.analysis import dataset
from tests.helpers import cli

GRID = {
    "beta": {"from": 0.2, "to": 0.5, "count": 7},
    "travel": [0.9, 0.1, 0.5, 0.3],
    "stay": {f"{k} days": {"stay_before": k, "stay_after": k} for k in (0, 7, 14)},
}


@pytest.fixture(scope="module")
def border(cache):
    return episweep.run({"model": "border", "grid": GRID})


@pytest.fixture(params=[1, 5, 1000])
def rows(request, monkeypatch, border):
    monkeypatch.setattr(dataset, "SLAB", request.param)
    return border[["cases", "max_icu", "max_hotel_rooms"]].to_dataframe().reset_index()


def test_best_is_the_least_allowed_row(border, rows):
    found = episweep.best(border, "max_hotel_rooms", where=["max_icu <= 40", "beta > 0.3"], by="travel")
    allowed = rows.query("max_icu <= 40 and beta > 0.3")
    expected = allowed.loc[allowed.groupby("travel", sort=False).max_hotel_rooms.idxmin()].set_index("travel")
    columns = ["beta", "stay", "max_hotel_rooms", "max_icu"]
    pd.testing.assert_frame_equal(
        found.set_index("travel")[columns].sort_index(), expected[columns].sort_index()
    )
    first = found.iloc[0]
    assert first.ties + 1 == len(
        allowed.query("travel == @first.travel and max_hotel_rooms == @first.max_hotel_rooms")
    )


def test_the_front_is_what_nothing_beats(border, rows):
    found = episweep.pareto(border, "max_icu", "travel", maximise="travel", where="beta >= 0.3")
    rows = rows.query("beta >= 0.3")
    beaten = [((rows.max_icu < r.max_icu) & (rows.travel >= r.travel)).any() for r in rows.itertuples()]
    assert_allclose(found.max_icu, np.sort(rows.max_icu[~np.array(beaten)]))
    assert found.travel.tolist() == [0.1, 0.3, 0.5, 0.9]


def test_the_cheapest_start_and_the_edge():
    cli("run", "cohort-start-dates", "-o", "starts.h5")
    done = cli("best", "starts.h5", "total_cost")
    assert "edge of the grid, at start = 2020-02-22" in done.stderr
    assert "Beijing    2020-02-22" in done.stdout
    assert episweep.best("starts.h5", "total_cost").edge.tolist() == ["", "start", "start", "start"]
    latest = episweep.best("starts.h5", "start", maximise=True, where="deaths < 3300", at={"city": "Wuhan"})
    assert str(latest.start[0].date()) == "2020-01-23"


def test_the_loosest_border_policy_within_capacity():
    cli("run", "border-2022", "-o", "b.h5")
    cli(
        "best",
        "b.h5",
        "travel",
        "--maximise",
        "travel",
        "--where",
        "within_capacity = 1",
        "--at",
        "protection=no",
        "-o",
        "b.csv",
    )
    assert pd.read_csv("b.csv").travel.tolist() == [0.2]


def test_failed_scenarios_are_never_best():
    found = episweep.run({"model": "cohort", "grid": {"beta": [0.03, 0.9, 0.04]}})
    assert episweep.best(found, "beta", maximise=True).beta.tolist() == [0.04]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "cases < 0"}, "no scenario .* meets every constraint"),
        ({"where": "beta > 1"}, "Loosen one: beta runs from 0.2 to 0.5."),
        ({"where": "cases"}, "is not a constraint"),
        ({"where": "case < 1"}, "Did you mean cases"),
        ({"where": "cases < many"}, "many is not a number"),
        ({"by": "bta"}, "Did you mean beta"),
        ({"at": {"beta": 7}}, "7 is not one point of beta"),
        ({"at": {"beta": 0.39}}, "The nearest is 0.4."),
    ],
)
def test_bad_questions(border, options, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.best(border, "cases", **options)
