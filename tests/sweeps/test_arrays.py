"""Array parameters and their elements, in every part of a spec."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import episweep
from tests.helpers import assert_same_bits, cli, stored, write
from tests.sweeps import awkward
from tests.sweeps.awkward import DOSES, GROUPS, SIZE, model

LIST = [2.0, 3.0, 4.0, 5.0, 6.0, 7.0]
RANGE = {"from": 0.5, "to": 2}


def run(**spec):
    """The result, once it is seen to run again from itself to the same file."""
    found = episweep.run({"model": model, **spec}, "first.h5", overwrite=True)
    again = episweep.run("first.h5", models=[model])
    assert_same_bits(found.load(), again)
    assert "notices" not in again.attrs
    assert again.fingerprint == found.fingerprint
    found.close()
    return found


def rates(result):
    return (result.each / xarray.DataArray(SIZE, dims="group")).values


def test_an_element_goes_over_its_array_wherever_each_is_set():
    fixed = {"rate": LIST, "rate[n/a]": 9, "mix[a,b,[0,20)]": 2, "boost[1]": 5}
    found = run(fixed=fixed, grid={"rate[=1+1]": [0, 1], "days": [1, 3]})
    assert_allclose(rates(found)[:, 0], [[2, 9, 4, 5, 0, 7], [2, 9, 4, 5, 1, 7]])
    assert_allclose(rates(found)[:, 1], 3 * rates(found)[:, 0])
    assert_allclose(found.dosed[0, 0], [0.1, 5, 0.3] * DOSES)
    assert found.pairs.dims[-2:] == ("group", "group_2")
    assert found.pairs.sel(group="a,b", group_2="[0,20)")[0, 0] == 2 * 4 * 3
    assert_allclose(found["all_slope"].sel(axis="rate[=1+1]", days=3), 3 * 5)


@pytest.mark.parametrize("order", [1, -1])
def test_the_order_of_axes_changes_no_value(order):
    plan = {"listed": {"rate": LIST}, "level": {"rate": 8, "rate[a,b]": 0}, "one": {"boost[0]": 7}}
    grid = {"plan": plan, "rate[New York]": [10, 20], "boost": [1, 2]}
    found = run(grid=dict(list(grid.items())[::order])).transpose(*grid, ...)
    assert_allclose(rates(found)[:, 1, 0], [[2, 3, 4, 5, 6, 20], [0, 8, 8, 8, 8, 20], [1, 1, 1, 1, 1, 20]])
    assert_allclose(found.dosed[:, 0, 1] / DOSES, [[2, 2, 2], [2, 2, 2], [7, 2, 2]])


def test_values_with_labels_are_matched_by_them():
    series = pd.Series(LIST, GROUPS)[::-1]
    mix = xarray.DataArray(np.arange(36.0).reshape(6, 6), {"group": GROUPS, "group_2": GROUPS})
    for given in (mix.T[::-1], mix.to_pandas().iloc[::-1, ::-1].rename_axis(index=None, columns=None)):
        found = run(fixed={"rate": series, "mix": given})
        assert_allclose(found.pairs, mix.values * LIST * SIZE)
    days = episweep.simulate(model, rate=series, days=2, **{"rate[n/a]": 0})
    assert_allclose(days.x.sel(group=["a,b", "n/a"]), [[0, 0], [2, 0], [4, 0]])


def test_a_sample_of_an_array_draws_each_element():
    laws = {"rate[New York]": {"from": 5, "to": 6}, "rate": RANGE}
    found = run(fixed={"rate[a,b]": 3}, sample={"method": "latin", "count": 8, "parameters": laws})
    drawn = [
        found.coords[name.replace("/", "\N{DIVISION SLASH}")] for name in (f"rate[{x}]" for x in GROUPS[1:])
    ]
    assert_allclose(rates(found).T, [np.full(8, 3), *drawn])
    assert drawn[-1].min() > 5
    assert len(np.unique(drawn)) == 40


def test_a_table_of_scenarios_has_columns_for_elements_and_whole_arrays():
    rows = {"name": ["x", "y"], "rate": [2, 3], "rate[a,b]": [0, 1], "Rate[New York]": [8, 9], "boost[2]": 4}
    pd.DataFrame(rows).to_csv("plans.csv", index=False)
    found = run(scenarios="plans.csv")
    assert_allclose(rates(found), [[0, 2, 2, 2, 2, 8], [1, 3, 3, 3, 3, 9]])
    assert_allclose(found.dosed[0] / DOSES, [0.1, 0.2, 4])


MISTAKES = [
    ({"fixed": {"rate": [1, 2]}}, "it has 2 values, for 6 of group"),
    ({"fixed": {"rate": {"a,b": 1}}}, r'Write an element like "rate\[a,b\]"'),
    ({"fixed": {"rate": pd.Series(LIST, [*GROUPS[:5], "York"])}}, "York is not a label of group"),
    ({"fixed": {"rate": pd.Series(LIST[1:], GROUPS[1:])}}, "no value for the group a,b"),
    ({"fixed": {"Rate[New Yrok]": 1}}, "Did you mean New York"),
    ({"fixed": {"boost[3]": 1}}, "3 is not a label of dose"),
    ({"grid": {"rate": [LIST, LIST]}}, "use a named axis"),
    ({"grid": {"plan": {"a": {"rate": LIST}}, "rate": [1, 2]}}, "rate is also set by the axis plan"),
    ({"grid": {"rate": [1, 2], "plan": {"a": {"rate": LIST}}}}, "rate is also set by the axis rate"),
    ({"grid": {"group": {"a": {"scale": 1}}}}, "already uses the name group"),
    ({"scenarios": pd.DataFrame({"rate[Old York]": [1]})}, "Old York is not a label of group"),
    (
        {"fixed": {"rate": 1}, "sample": {"method": "latin", "count": 2, "parameters": {"rate": RANGE}}},
        "also in",
    ),
]


@pytest.mark.parametrize(("spec", "message"), MISTAKES)
def test_mistakes_are_named(spec, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.run({"model": model, **spec})


def test_a_calibration_holds_an_array_as_one_variable_which_draws_takes():
    aims = [("each", {"group": x}, 1.5 * size) for x, size in zip(GROUPS[1:], SIZE[1:], strict=True)]
    aims += [("dosed", {"dose": 1}, 8)]
    spec = {
        "model": model,
        "method": "fit",
        "fixed": {"rate[a,b]": 3},
        "priors": {"rate": RANGE, "boost[1]": RANGE},
        "targets": [{"output": name, "at": at, "value": value} for name, at, value in aims],
    }
    fit = episweep.calibrate(spec, "fit.h5")
    assert fit.rate.dims == ("draw", "group")
    assert fit.group.values.tolist() == GROUPS
    assert_allclose(fit.rate[0], [3, 1.5, 1.5, 1.5, 1.5, 1.5], 1e-4)
    assert_allclose(fit["boost[1]"], 0.8, 1e-4)
    assert_same_bits(fit, episweep.calibrate("fit.h5", models=[model]))

    episweep.export(fit, "fit.csv", ["rate", "boost[1]"])
    for draws in ("fit.h5", pd.read_csv("fit.csv").drop(columns="draw")):
        assert_allclose(rates(run(draws=draws).sel(statistic="mean")), fit.rate[0])
    found = run(scenarios="fit.h5", fixed={"rate[a,b]": 3}, grid={"rate[n/a]": [7]})
    assert_allclose(rates(found)[0, 0], [3, 7, *fit.rate[0, 2:]])
    with pytest.raises(episweep.InputError, match=r"rate is also in \[fixed\]"):
        run(draws="fit.h5", fixed={"rate": 1})

    text = Path(awkward.__file__).read_text()
    for labels, message in (
        (GROUPS[::-1], None),
        ([*GROUPS[:5], "York"], r"rate\[New York\], which the model lacks"),
    ):
        exec(text.replace('{"group": GROUPS', f'{{"group": {labels}'), other := {})
        if message:
            with pytest.raises(episweep.InputError, match=message):
                episweep.run({"model": other["model"]}, draws="fit.h5")
        else:
            turned = episweep.run({"model": other["model"]}, draws="fit.h5").sel(statistic="mean")
            assert_allclose(rates(turned), fit.rate[0, ::-1])


SPEC = """
model = "awkward"
gradients = ["rate"]
outputs = ["all", "each"]
[fixed]
rate = [2, 3, 4, 5, 6, 7]
[grid]
"rate[n/a]" = { from = 0, to = 1, count = 400 }
scale = { from = 1, to = 2, count = 200 }
days = [100, 200]
"""


@pytest.mark.slow
def test_workers_shards_and_resuming_give_the_same_bits_without_the_models_file():
    from distributed import Client, LocalCluster

    from episweep.models import registry

    shutil.copy(awkward.__file__, "mine.py")
    write("spec.toml", SPEC)
    for shard in ("1/2", "2/2"):
        cli("run", "spec.toml", "--model-file", "mine.py", "--shard", shard)
    cli("run", "spec.toml", "--model-file", "mine.py", "--shard", "1/2", "-o", "resumed.h5")
    assert 0 < len(stored("resumed.h5")) < len(stored("spec.h5"))
    models = registry.from_file(Path("mine.py"))
    Path("mine.py").unlink()
    cli("merge", "spec.h5")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        found = episweep.run("spec.toml", client=client, models=models)
    assert_same_bits(found, episweep.open("spec.h5"))
    assert_same_bits(found, episweep.run("spec.toml", "resumed.h5", workers=2, models=models))
    assert_allclose(found["all_gradient"][0, -1, 0], 200 * SIZE)


def test_ages_runs_on_the_belgian_survey_whatever_the_order_of_rows(real_data):
    """The survey has five bands of 20 years. Each is split among the model's bands by their population."""
    from episweep.models.examples import ages

    source, labels = real_data / "as-published" / "contacts", list(ages.model.dims["age"])
    years = pd.read_csv(source / "age_structure_BE_2019.csv").groupby("age")["count"].sum()
    sheet = pd.read_excel(source / "polymod_BE_total.xlsx", "all", index_col=0).iloc[:5, :5].to_numpy(float)
    counts = pd.crosstab(
        np.minimum(years.index // 5, 15), np.minimum(years.index // 20, 4), years, aggfunc="sum"
    )
    counts = counts.fillna(0).to_numpy(float)
    people = counts.sum(axis=1)
    contacts = (counts / people[:, None]) @ sheet @ (counts / counts.sum(axis=0)).T
    assert 11e6 < people.sum() < 12e6
    school = contacts * np.outer(np.arange(16) < 4, np.arange(16) < 4)

    results = []
    for name, order in (("as-is", np.arange(16)), ("shuffled", np.random.default_rng(0).permutation(16))):
        (folder := Path(name)).mkdir()
        pd.DataFrame({"age": labels, "people": people}).iloc[order].to_csv(folder / "people.csv", index=False)
        home = pd.DataFrame(contacts - school, labels, labels).iloc[order, order[::-1]]
        home.to_csv(folder / "home.csv", index_label="age")
        long = pd.DataFrame(school, labels, labels).iloc[order].stack().rename_axis(["age", "age_2"])
        long.to_csv(folder / "school.csv", header=["contacts"])
        results.append(episweep.run({"model": "ages", "grid": {"closure": [0, 1]}}, data=folder))
    assert_same_bits(*results)
    assert results[0].data_hash == results[1].data_hash
    assert "notices" not in results[0].attrs

    def rise(_, x):
        S, E, I, _ = x.reshape(4, 16)
        new = 0.035 * S * (contacts @ (I / people))
        return np.concatenate([-new, new - E / 4, E / 4 - I / 5, I / 5])

    first = np.concatenate([people - 1, np.zeros(16), np.ones(16), np.zeros(16)])
    last = solve_ivp(rise, (0, 300), first, rtol=1e-10, atol=1e-10).y[48:, -1]
    assert_allclose(results[0].attack_rate.sel(closure=0), last / people, rtol=1e-4)
    assert (results[0].worst.diff("closure") < 0).all()
