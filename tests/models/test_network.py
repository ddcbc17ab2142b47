from datetime import date
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import episweep
from episweep.io.networks import synthetic
from episweep.solver import runner
from tests.helpers import assert_same_bits, named_axis
from tests.networks import day, random_network, random_parameters
from tests.reference import network as reference

OUTPUTS = [name for name in reference.run(random_network(0, 2), days=1) if name != "states"]
seeds = st.integers(0, 2**32)


def sweep(folder, grid, outputs=OUTPUTS, **fixed):
    return episweep.run(
        {"model": "network", "data": folder, "outputs": outputs, "fixed": fixed, "grid": grid}
    )


@pytest.mark.parametrize(
    ("cities", "density", "scheduled", "balance", "count"),
    [
        (1, 0.6, False, True, 3),
        (2, 1, False, False, 1),
        (8, 0.6, False, True, 25),
        (13, 0.6, False, False, 49),
        (13, 0.6, True, True, 17),
        (41, 0.03, False, True, 9),
        (41, 0.03, True, False, 9),
    ],
)
def test_agrees_with_the_reference(cities, density, scheduled, balance, count):
    net, random = random_network(cities, cities, density, scheduled), np.random.default_rng(count)
    rows = [random_parameters(random, scheduled) for _ in range(count)]
    for row in rows[1::2]:  # so that some tiles hold several lanes
        row["start"] = rows[0]["start"]
    found = sweep(net.write(Path("data")), {"case": named_axis(rows)}, balance_travel=balance)
    expected = [reference.run(net, balance_travel=balance, **row) for row in rows]
    for name in OUTPUTS:
        assert_allclose(found[name], [each[name] for each in expected], rtol=1e-10, err_msg=name)


def test_saturated_epidemics_agree_with_the_reference(small):
    wild = {"beta_i": 1, "beta_e": 1, "alpha": 1, "recovery_scale": 0, "death_scale": 0, "start": day(-10)}
    found, expected = sweep(small, {}, **wild), reference.run(random_network(0, 7), **wild)
    for name in ("cases", "new_cases", "deaths", "infected_cities"):
        assert_allclose(found[name], expected[name], rtol=1e-10, err_msg=name)


def test_histories_that_do_not_fit_in_memory_give_the_same_bits(small, monkeypatch):
    grid = {"alpha": np.linspace(0.1, 0.3, 30), "start": [day(3), day(-24), day(40)], "kappa_i": [2, 7]}
    shared = sweep(small, grid)
    monkeypatch.setattr(runner, "_WORKING_BYTES", 5000)
    assert_same_bits(shared, sweep(small, grid))


@given(seeds)
def test_people_are_conserved_and_nothing_is_negative(small, seed):
    random = np.random.default_rng(seed)
    parameters = random_parameters(random) | {
        "beta_i": random.choice([0.02, 1]),
        "balance_travel": seed % 2 == 0,
    }
    run = episweep.simulate("network", small, **parameters)
    assert_allclose(run.population.sum("city"), random_network(0, 7).population.sum(), rtol=1e-13)
    assert all((run[name] >= 0).all() for name in run.data_vars)
    if parameters["beta_i"] < 1 and run.susceptible.min() > 0:
        assert_allclose(
            run.susceptible + run.exposed + run.infected + run.removed, run.population, rtol=1e-13
        )


@given(seeds)
def test_fewer_contacts_never_give_more_cases_early_on(small, seed):
    random = np.random.default_rng(seed)
    fixed = random_parameters(random) | {"start": day(random.integers(-24, -10)), "days": 20, "seed_cases": 5}
    grid = {name: np.sort(random.uniform(0, 16, 4)) for name in ("kappa_i", "kappa_e")}
    found = sweep(
        small, grid, ["cases"], **{name: value for name, value in fixed.items() if name not in grid}
    )
    assert all((found.cases.diff(name) >= 0).all() for name in grid)


def test_simulate_follows_the_reference_from_the_first_day(small):
    parameters = random_parameters(np.random.default_rng(5))
    run = episweep.simulate("network", small, **parameters)
    states = np.stack([run.population, run.exposed, run.infected, run.removed], axis=1)
    assert_allclose(states, reference.run(random_network(0, 7), **parameters)["states"], rtol=1e-10)
    assert run.date[0] == np.datetime64("2019-12-08")
    assert run.date[-1] == np.datetime64(parameters["start"]) + parameters["days"]


def test_simulate_without_a_start_is_the_baseline(small):
    baseline = episweep.simulate("network", small)
    later = episweep.simulate("network", small, start="2020-03-01").sel(date=slice("2020-03-01"))
    assert later.infected.equals(baseline.infected.sel(date=later.date))
    with pytest.raises(episweep.InputError, match=r"kappa_i: it acts only after a start"):
        episweep.simulate("network", small, kappa_i=3)


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        (
            {"travel_level": 400},
            r"travel_level: at 400 .* all of the exposed out of .*\(10\d\) on 2020-01-24",
        ),
        ({"flow_scale": 400}, r"flow_scale: at 400, the flows would .* on 2019-12-09"),
        ({"travel_level": 60, "days": 2000, "balance_travel": False}, r"travel_level: at 60 .* would"),
        ({"seed_city": "Wuhen"}, "Did you mean Wuhan"),
        ({"seed_cases": 1e9}, "more than the population of Wuhan"),
        ({"normal_week": date(2021, 1, 4)}, "no flows for 2021-01-04, which normal_week needs"),
    ],
)
def test_impossible_worlds_are_refused(small, fixed, message):
    with pytest.raises(episweep.InputError, match=message):
        sweep(small, {}, **fixed)


def test_large_values_that_never_meet_are_allowed(small):
    levels = named_axis([{"travel_level": 20, "flow_scale": 0.1}, {"travel_level": 0.1, "flow_scale": 20}])
    assert np.isfinite(sweep(small, {"case": levels}, ["cases"], start=day(-20)).cases).all()


def test_check_values_on_the_real_flows(china):
    found = episweep.run("five-stages", data=china)
    for start, kappa_i, kappa_e, level, *expected in [
        ("2019-12-31", 9, 16, 1.0, 4349.883345, 313, 0),
        ("2020-01-16", 3, 4, 0.2, 5879.026229, 333, 0.01096889164),
        ("2020-02-28", 6, 10, 0.8, 2038.399488, 262, 0.02432878952),
        ("2020-02-05", 9, 0, 0.6, 30093.91001, 359, 0.4048403416),
    ]:
        point = found.sel(start=start, kappa_i=kappa_i, kappa_e=kappa_e, travel_level=level)
        assert_allclose([point.cases, point.infected_cities, point.cost], expected, rtol=1e-9)
    assert_allclose(point.new_cases, 77704.84495, rtol=1e-9)
    baseline = episweep.simulate("network", china).cases.sel(date=["2019-12-31", "2020-02-05", "2020-03-16"])
    assert_allclose(baseline, [52.86379991, 9544.329839, 270.0611136], rtol=1e-9)
    assert not found.synthetic


def test_the_synthetic_network_resembles_the_real_one():
    net = synthetic.generate()
    assert np.unique(net.region, return_counts=True)[1].tolist() == [16, 351, 1]
    assert_allclose(net.population.sum(), 1.41e9, rtol=1e-3)
    assert_allclose(np.percentile(net.population, [10, 50, 90]), [0.5e6, 2.9e6, 8.4e6], rtol=0.03)
    on = {k: net.flows(net.days[k]).toarray() for k in (7, 20, 24, 26, 45, 59)}
    assert_allclose([on[k].sum() for k in (7, 20, 24, 45, 59)], [13e6, 19e6, 8e6, 2e6, 5e6], rtol=0.01)
    assert_allclose([on[7][0].sum(), on[26][0].sum() / on[7][0].sum()], [210e3, 0.05], rtol=0.1)
    assert_allclose((on[7] > 0).mean(), 1 / 3, rtol=0.02)

    random = np.random.RandomState(2020)
    synthetic._populations(random)
    province, position = synthetic._places(random)
    km = np.linalg.norm((position[:, None] - position) * (111, 95), axis=-1)
    median = np.quantile(km, 0.5, weights=on[7], method="inverted_cdf")
    assert_allclose(
        [on[7][province[:, None] == province].sum() / on[7].sum(), median], [0.59, 175], rtol=0.03
    )
