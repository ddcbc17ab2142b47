"""A spec built from NumPy's, pandas' or xarray's values is the same spec as in plain Python."""

import numpy as np
import pandas as pd
import pytest
import xarray

import episweep
from episweep.fitting import problem
from episweep.sweeps.running import plan
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import assert_same_bits

DATES, LEVELS = ["2022-06-01", "2022-06-02"], [0.25, 1.0]
PLANS = pd.DataFrame(
    {"travel": [0.1 + 0.2, 1e-7], "stay_before": [14, 7], "switch_date": pd.to_datetime(DATES)},
    index=["shut", "open"],
)


def identity(part):
    return plan.lay_out(resolve({"model": "border", **part}, Overrides())).fingerprint


def sample(parameters, count=4):
    return {"sample": {"method": "latin", "count": count, "parameters": parameters}}


@pytest.mark.parametrize(
    ("name", "usual", "given"),
    [
        ("travel", LEVELS, np.array(LEVELS, np.float32)),
        ("travel", LEVELS, pd.Series(LEVELS, ["a", "b"], "Float64")),
        ("travel", LEVELS, pd.Categorical(LEVELS)),
        ("travel", LEVELS, xarray.DataArray(LEVELS)),
        ("stay_before", [0, 1], pd.RangeIndex(2)),
        ("switch_date", DATES, np.array(DATES, "datetime64[ns]")),
        ("switch_date", DATES, pd.Series(pd.to_datetime(DATES).tz_localize("Asia/Shanghai"))),
        ("switch_date", DATES, pd.period_range(DATES[0], periods=2)),
    ],
)
def test_lists(name, usual, given):
    assert identity({"grid": {name: given}}) == identity({"grid": {name: usual}})
    assert identity(sample({name: given})) == identity(sample({name: usual}))


@pytest.mark.parametrize(
    ("usual", "given"),
    [
        ({"slopes": False, "tolerance": 0.5}, {"slopes": np.False_, "tolerance": np.float32(0.5)}),
        ({"outputs": ["cases"]}, {"outputs": pd.Index(["cases"])}),
        ({"gradients": ["beta"]}, {"gradients": np.array(["beta"])}),
        ({"fixed": {"travel": 0.5}}, {"fixed": {np.str_("travel"): xarray.DataArray(0.5)}}),
        ({"fixed": {"travel": 0.5}}, {"fixed": pd.Series({"travel": 0.5})}),
        ({"grid": {"plan": {"a": {"travel": 0.5}}}}, {"grid": {"plan": {"a": pd.Series({"travel": 0.5})}}}),
        (
            sample({"beta": {"normal": [0.3, 0.1]}}),
            sample({"beta": {"normal": np.array([0.3, 0.1])}}, np.int8(4)),
        ),
        (
            sample({"beta": {"from": 0.1, "to": 0.3, "log": True}}),
            sample({"beta": pd.Series({"from": np.array(0.1), "to": 0.3, "log": np.True_})}),
        ),
    ],
)
def test_other_values(usual, given):
    assert identity(given) == identity(usual)


@pytest.mark.parametrize("key", ["scenarios", "draws"])
def test_a_frame_is_its_table_and_runs_again(key):
    PLANS.to_csv("plans.csv", index_label="name")
    spec = {"model": "border", "outputs": ["cases"]}
    found = episweep.run(spec | {key: PLANS, "tables": {"decimal": ","}}, "a.h5")
    assert found.travel.values.tolist() == PLANS.travel.tolist()
    assert_same_bits(found, episweep.run(spec | {key: "plans.csv"}))
    assert_same_bits(found, episweep.run("a.h5"))
    with pytest.raises(episweep.InputError, match="a different result"):
        episweep.run(spec | {key: PLANS.assign(travel=0.5)}, "a.h5")


def test_frames_of_targets_and_observations():
    def stored(key, given):
        spec = {"model": "border", "priors": {"beta": np.array([0.2, 0.3])}, key: given}
        return problem.resolve(spec, Overrides()).resolved[key]

    seen = pd.DataFrame({"cases": [390, 400]}, index=pd.to_datetime(DATES))
    rows = [{"output": "cases", "date": day, "value": x} for day, x in zip(DATES, seen.cases, strict=True)]
    seen.to_csv("seen.csv", index_label="date")
    ((frame,), (file,)) = (stored("observations", {"file": x, "output": "cases"}) for x in (seen, "seen.csv"))
    assert (
        frame["counted"]
        == file["counted"]
        == "count,since,date,value\n1,,2022-06-01,390\n2,,2022-06-02,400\n"
    )
    rows.append({"output": "max_icu", "value": 3, "likelihood": "normal", "sd": 1})
    assert stored("targets", pd.DataFrame(rows)) == stored("targets", rows)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"scenarios": PLANS.assign(travel=[0.5, None])}, "scenarios, row 1: column travel is missing"),
        ({"scenarios": PLANS.assign(travel=[-1, 0.5])}, "scenarios, row 0: travel -1 is out of bounds"),
        ({"scenarios": PLANS.assign(travle=1)}, "scenarios: border has no parameter travle"),
        ({"scenarios": PLANS.set_axis(["a", "a"])}, "scenarios, row 1: the label a is also on row 0"),
        ({"scenarios": PLANS[:0]}, "scenarios: the DataFrame has no rows"),
        ({"scenarios": pd.DataFrame([[1]])}, "scenarios: the DataFrame has no column"),
        ({"scenarios": 3}, "scenarios: 3 is not allowed"),
        ({"fixed": {"switch_date": pd.NaT}}, "fixed.switch_date: nan is not a date"),
        ({"fixed": {"stay_before": np.timedelta64(7000, "ns")}}, "fixed.stay_before: .* is not a number"),
        ({"grid": {"travel": np.ma.array(LEVELS, mask=[0, 1])}}, "grid.travel: nan is not finite"),
    ],
)
def test_refusals(part, message):
    with pytest.raises(episweep.InputError, match=f"spec, {message}"):
        identity(part)
