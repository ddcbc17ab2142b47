"""A Series, DataFrame or DataArray is matched by its labels and dates wherever it enters, or is refused."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_array_equal

import episweep
from episweep import InputError, Model, Parameter, Setting, Table, final
from episweep.io.files import Folder
from episweep.ir import graph, interpret, ops
from episweep.language.equations import Key
from episweep.solver import data

PLACES, AGES = ["Port", "Hill", "Vale"], ["0-4", "5-14", "15+"]
DIMS = {"place": PLACES, "age": AGES, "code": [30, 10, 20]}
RIGHT = np.arange(1.0, 10).reshape(3, 3)
WIDE = pd.DataFrame(RIGHT, PLACES, AGES)
MIXED = WIDE.iloc[[2, 0, 1], [1, 2, 0]]
LONG = MIXED.rename_axis(index="place", columns="age").stack().rename("people")
CUBE = xarray.DataArray(MIXED, dims=("place", "age"))
BY_AGE = MIXED.loc["Port"]
MIXING = pd.DataFrame(RIGHT, AGES, AGES).iloc[[2, 0, 1], [1, 2, 0]]
DATES = pd.date_range("2020-02-27", periods=8)
DAILY = pd.Series(np.arange(8.0), DATES)

BOTH = ("place", "age")
FORMS = {
    "wide": (BOTH, MIXED, RIGHT),
    "turned": (BOTH, MIXED.T, RIGHT),
    "labels in a column": (BOTH, MIXED.rename_axis("place").reset_index(), RIGHT),
    "labels in a column with no name": (BOTH, MIXED.reset_index(), RIGHT),
    "labels only along the top": (BOTH, WIDE.T.reset_index(drop=True), RIGHT),
    "MultiIndex": (BOTH, LONG, RIGHT),
    "MultiIndex turned, with no names": (BOTH, MIXED.T.stack(), RIGHT),
    "long": (BOTH, LONG.reset_index(), RIGHT),
    "long, half indexed": (BOTH, LONG.reset_index("age"), RIGHT),
    "DataArray": (BOTH, CUBE.T, RIGHT),
    "DataArray with only names": (BOTH, xarray.DataArray(RIGHT.T, dims=("age", "place")), RIGHT),
    "DataArray stacked": (BOTH, CUBE.stack(cell=("age", "place")), RIGHT),
    "list of Series": (BOTH, [MIXED.loc[place] for place in PLACES], RIGHT),
    "square": (("age", "age"), MIXING, RIGHT),
    "square by names": (("age", "age"), MIXING.T.rename_axis(index="to", columns="from"), RIGHT),
    "one column": (("age",), BY_AGE.to_frame(), RIGHT[0]),
    "counted": (("age",), pd.Series(RIGHT[0]), RIGHT[0]),
    "whole numbers": (("code",), pd.Series([2.0, 3, 1], [10, 20, 30]), RIGHT[0]),
    "whole numbers as floats": (("code",), pd.Series([2, 3, 1], [10.0, 20.0, 30.0], "Int64"), RIGHT[0]),
}
FAULTS = {
    "unknown": (BY_AGE.rename({"15+": "15-99"}), "15-99 is not a label of age"),
    "extra": (pd.concat([BY_AGE, pd.Series({"all": 6.0})]), "all is not a label of age"),
    "missing": (BY_AGE.drop("5-14"), "age 5-14"),
    "twice": (pd.concat([BY_AGE, BY_AGE[:1]]), "age 5-14 twice"),
    "left by a filter": (pd.Series(RIGHT[0], [4, 5, 6]), r"4.*to_numpy"),
}
every_form = pytest.mark.parametrize(("dims", "given", "right"), FORMS.values(), ids=FORMS)


def model(**given):
    usual = {
        "parameters": {},
        "states": {"x": 0},
        "rates": lambda m: {"x": 0},
        "outputs": {"last": final(lambda m: np.sum(m.x))},
    }
    return Model("labelled", **{"dims": DIMS, "first_day": "2020-03-01", "days": 3} | usual | given)


def loaded(table, folder=None):
    return data.load(model(tables={"people": table}), folder, data.Settings({}))


def traced(declared, key, days=(0,)):
    node = declared.equations(declared.settings(), declared.dims, {})[0].nodes[key]
    leaves = {x: np.ones((1, *x.shape)) for x in graph.order([node]) if x.op is ops.PARAMETER}
    values = interpret.evaluate(node, leaves | {graph.make(ops.DAY): np.array(days, float)})
    return np.broadcast_to(values, (len(days), *node.shape))


def first_state(function):
    ones = {"both": Parameter(1.0, dims=BOTH), "aged": Parameter(1.0, dims="age"), "one": 1.0}
    return traced(model(parameters=ones, states=lambda m: {"x": function(m)}), Key("initial", "x", False))[0]


@every_form
def test_a_table_is_matched_and_has_the_hash_of_its_plain_array(dims, given, right):
    table = loaded(Table(dims, given))
    assert_array_equal(table.numbers["people"].dense(), right)
    assert (table.hash, table.notices) == (loaded(Table(dims, right)).hash, [])


@every_form
def test_a_default_is_matched(dims, given, right):
    declared = model(parameters={"rate": Parameter(given, dims=dims)})
    assert declared.default("rate", declared.dims) == right.tolist()


def test_a_spec_and_simulate_match_every_form():
    names = [f"p{k}" for k in range(len(FORMS))]
    declared = model(
        parameters={
            name: Parameter(0.0, dims=form[0]) for name, form in zip(names, FORMS.values(), strict=True)
        },
        states=lambda m: {f"x_{name}": m[name] for name in names},
        rates=lambda m: {f"x_{name}": 0 for name in names},
        outputs={f"last_{name}": final(f"x_{name}") for name in names},
    )
    given = {name: form[1] for name, form in zip(names, FORMS.values(), strict=True)}
    simulated = episweep.simulate(declared, **given)
    swept = episweep.run({"model": declared, "grid": {"plan": {"only": given}}})
    for name, (_, _, right) in zip(names, FORMS.values(), strict=True):
        assert_array_equal(simulated[f"x_{name}"][0], right)
        assert_array_equal(swept[f"last_{name}"][0], right)


@pytest.mark.parametrize(
    ("function", "right"),
    [
        (lambda m: BY_AGE, RIGHT[0]),
        (lambda m: MIXED, RIGHT),
        (lambda m: LONG, RIGHT),
        (lambda m: m.both * CUBE, RIGHT),
        (lambda m: m.both * MIXED, RIGHT),
        (lambda m: MIXED * m.both, RIGHT),
        (lambda m: BY_AGE * m.one, RIGHT[0]),
        (lambda m: BY_AGE - m.aged, RIGHT[0] - 1),
        (lambda m: np.maximum(BY_AGE, m.aged), RIGHT[0]),
        (lambda m: np.where(BY_AGE > 2, m.aged, 0), [0, 0, 1]),
        (lambda m: m.aged @ MIXING, RIGHT.sum(0)),
        (lambda m: [BY_AGE, 2 * BY_AGE], [RIGHT[0], 2 * RIGHT[0]]),
        (lambda m: np.average(m.aged * [6, 0, 0], weights=BY_AGE), 1),
        (lambda m: m.aged * pd.Series(RIGHT[0]), RIGHT[0]),
        (lambda m: np.interp(m.one, pd.Series([0, 2], [7, 8]), pd.Series([0, 6], [7, 8])), 3),
    ],
)
def test_what_a_function_uses_is_matched(function, right):
    assert_array_equal(first_state(function), right)


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda m: m.both * MIXED["0-4"], "joins an axis of age with an axis of place"),
        (lambda m: m.both * MIXED.T, "joins an axis of place with an axis of age"),
        (lambda m: m.one * DAILY, "return it from inputs"),
        (lambda m: (CUBE * m.both).sum(), "Put the model's array first"),
    ],
)
def test_what_a_function_uses_along_another_axis_is_refused(function, problem):
    with pytest.raises(InputError, match=problem):
        first_state(function)


@pytest.mark.parametrize(("given", "problem"), FAULTS.values(), ids=FAULTS)
@pytest.mark.parametrize(
    "enter",
    [
        lambda given: loaded(Table("age", given)),
        lambda given: model(parameters={"rate": Parameter(given, dims="age")}),
        lambda given: model(states={"x": given}),
        lambda given: episweep.simulate(model(parameters={"rate": Parameter(0.0, dims="age")}), rate=given),
    ],
    ids=["table", "default", "state", "simulate"],
)
def test_wrong_labels_are_refused(enter, given, problem):
    with pytest.raises(InputError, match=problem):
        enter(given)


def test_a_table_takes_its_column_and_its_fill():
    rows = LONG.reset_index().assign(year=2020).query("people != 5")
    table = loaded(Table(BOTH, rows, column="people", fill=-1))
    assert_array_equal(table.numbers["people"].dense(), np.where(RIGHT == 5, -1, RIGHT))
    with pytest.raises(InputError, match="could be in people or year"):
        loaded(Table(BOTH, rows))


def test_labels_that_fit_both_ways_have_a_notice():
    dims = {"home": PLACES, "work": PLACES[::-1]}
    declared = model(
        dims=dims, tables={"trips": Table(("home", "work"), pd.DataFrame(RIGHT, PLACES, PLACES))}
    )
    table = data.load(declared, None, data.Settings({}))
    assert_array_equal(table.numbers["trips"].dense(), RIGHT[:, ::-1])
    assert "were taken as home and work" in table.notices[0]


def test_labels_of_0_1_2_are_matched_only_where_there_are_labels():
    for given, right in [
        (pd.Series([5, 6, 7]), [7, 6, 5]),
        (xarray.DataArray([5, 6, 7], dims="dose"), [5, 6, 7]),
    ]:
        declared = model(dims={"dose": [2, 1, 0]}, tables={"doses": Table("dose", given)})
        assert_array_equal(data.load(declared, None, data.Settings({})).numbers["doses"].dense(), right)


def test_what_prepare_gives_is_matched():
    def prepare(folder, settings):
        return {
            "dims": {"age": xarray.DataArray(AGES)},
            "tables": {"people": Table("age", BY_AGE)},
            "coordinates": {"size": ("age", BY_AGE)},
        }

    prepared = data.load(model(dims={}, prepare=prepare), None, data.Settings({}))
    assert_array_equal(prepared.numbers["people"].dense(), RIGHT[0])
    assert [x.values.tolist() for x in prepared.coordinates("age", "age")] == [AGES, RIGHT[0].tolist()]


def test_a_default_may_hold_dates():
    given = pd.Series(DATES[:3], AGES).rename_axis("age")[::-1]
    for each in (given, given.dt.tz_localize("Asia/Tokyo"), given.astype("datetime64[ns]").to_xarray()):
        declared = model(parameters={"opens": Parameter(each, dims="age")})
        assert declared.default("opens", declared.dims) == list(DATES[:3].date)


def test_a_controls_bounds_are_matched():
    declared = model(parameters={"rate": Parameter(5.0, dims="age")}, states=lambda m: {"x": m.rate})
    spec = {"model": declared, "minimise": "last"}
    best = episweep.optimise(spec | {"controls": {"rate": {"from": BY_AGE, "to": 9}}})
    assert best.rate.values.tolist() == pytest.approx(RIGHT[0])
    with pytest.raises(InputError, match="15-99 is not a label of age"):
        episweep.optimise(spec | {"controls": {"rate": {"from": 0, "to": FAULTS["unknown"][0]}}})


def test_a_bound_with_labels_is_refused():
    with pytest.raises(InputError, match="rate: a bound is one number"):
        model(parameters={"rate": Parameter(5.0, dims="age", low=BY_AGE)})


@pytest.mark.parametrize(
    ("given", "right"),
    [
        (DAILY, [3, 4, 5]),
        (DAILY[::-1], [3, 4, 5]),
        (DAILY[::2], [2, 4, 4]),
        (DAILY[:2], [1, 1, 1]),
        (DAILY.tz_localize("Asia/Tokyo"), [3, 4, 5]),
        (DAILY.shift(23, "h").tz_localize("America/Lima"), [3, 4, 5]),
        (DAILY.to_period("D"), [3, 4, 5]),
        (pd.Series([1, 2], pd.period_range("2020-02-24", periods=2, freq="W")), [1, 2, 2]),
        (DAILY.set_axis(DATES.date), [3, 4, 5]),
        (DAILY.set_axis(DATES.strftime("%Y-%m-%d")), [3, 4, 5]),
        (DAILY.set_axis(DATES.strftime("%m/%d/%Y")), [3, 4, 5]),
        (DAILY.rename_axis("time").to_xarray(), [3, 4, 5]),
        (DAILY.reset_index(drop=True), [0, 1, 2]),
        (pd.DataFrame(np.outer(DAILY, BY_AGE), DATES, BY_AGE.index).T, np.outer([3, 4, 5], RIGHT[0])),
    ],
)
def test_dates_are_matched_in_a_table_and_in_inputs(given, right):
    node = loaded(Table(("date", "age")[: given.ndim], given)).nodes["people"]
    assert_array_equal(interpret.evaluate(node, {graph.make(ops.DAY): np.arange(3.0)}), right)
    assert_array_equal(traced(model(inputs={"today": given}), Key("inputs", "today"), range(3)), right)


def test_an_input_with_labels_is_along_them_and_not_by_day():
    assert_array_equal(traced(model(inputs={"rate": BY_AGE}), Key("inputs", "rate"))[0], RIGHT[0])


def test_dates_from_the_first_day_have_the_hash_of_the_plain_array():
    assert loaded(Table("date", DAILY[3:])).hash == loaded(Table("date", np.arange(3.0, 8))).hash


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        (DAILY[4:], "begins on 2020-03-02, after the model's first day"),
        (pd.concat([DAILY, DAILY[:1]]), "2020-02-27 twice"),
        (DAILY.set_axis([pd.NaT, *DATES[1:]]), "NaT is not a date"),
        (pd.Series([1, 2], ["01/02/2020", "01/03/2020"]), "the day or the month first"),
        (pd.Series([1, 2], [0, 30]), "0.*to_numpy"),
        (pd.Series([1, 2], [43000, 43001]), "43000.*to_numpy"),
    ],
)
def test_wrong_dates_are_refused(given, problem):
    with pytest.raises(InputError, match=problem):
        loaded(Table("date", given))
    with pytest.raises(InputError, match=problem):
        model(inputs={"today": given})


def summing(values=None, **given):
    return model(
        tables={"growth": Table("date", values)},
        rates=lambda m: {"x": m.growth},
        outputs={"last": final("x"), "seen": final(lambda m: m.growth)},
        **given,
    )


@pytest.mark.parametrize("in_file", [False, True])
def test_only_the_blanks_that_a_day_reads_are_refused(tmp_path, in_file):
    values = DAILY.where(~DAILY.isin([0, 2, 6])).rename_axis("date").rename("growth")
    values.to_csv(tmp_path / "growth.csv")
    given, spec = (None, {"data": str(tmp_path)}) if in_file else (values, {})
    result = episweep.run({"model": summing(given), **spec}, tmp_path / "sum.h5")
    assert [result["last"].item(), result.seen.item()] == pytest.approx([3 + 4 + 5, 5], rel=1e-12)
    late = (
        "growth.csv, line 8: the entry for date 2020-03-04 is blank" if in_file else "2020-03-04 is missing"
    )
    for declared, keys, problem in [
        (summing(given), {"grid": {"days": [2, 4]}}, late),
        (summing(given, start="2020-03-02"), {}, late),
        (summing(given, parameters={"last_day": Setting(dt.date(2020, 3, 5))}), {}, late),
        (summing(given, first_day="2020-02-29"), {}, "2020-02-29 is"),
    ]:
        with pytest.raises(InputError, match=problem):
            episweep.run({"model": declared, **spec, **keys}, tmp_path / "refused.h5")


def test_entries_that_a_file_lacks_before_the_first_day_are_not_needed(tmp_path):
    rows = (
        pd.DataFrame(np.outer(DAILY, RIGHT[0]), DATES, AGES).rename_axis(index="date", columns="age").stack()
    )
    rows[2:].rename("n").to_csv(tmp_path / "people.csv")
    node = loaded(Table(("date", "age")), Folder(tmp_path)).nodes["people"]
    assert_array_equal(interpret.evaluate(node, {graph.make(ops.DAY): np.zeros(1)})[0], 3 * RIGHT[0])
