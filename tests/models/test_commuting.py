from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import episweep
from tests.helpers import cli, named_axis, write
from tests.networks import Net, day, random_network, random_parameters
from tests.reference import network as reference

OUTPUTS = [name for name in reference.run(random_network(0, 2), days=1) if name != "states"]
COMMUTING = {"commuting": True, "time_away": 0.4}
TO_WORK = [[0, 35e3, 25e3], [300e3, 0, 60e3], [260e3, 55e3, 0]]
EXODUS = [[0, 40e3, 9e3], [10e3, 0, 0], [9e3, 0, 0]]
WEEK = {"first_day": date(2021, 3, 1), "normal_week": date(2021, 3, 1), "late_week": date(2021, 3, 1)}


def busy(cities, density, scheduled):
    """About a third of the people commute."""
    net = random_network(cities, cities, density, scheduled)
    net.flows = {when: 60 * matrix for when, matrix in net.flows.items()}
    return net


@pytest.fixture(scope="module")
def seven(tmp_path_factory):
    return busy(7, 0.6, False).write(tmp_path_factory.mktemp("seven"))


def sweep(folder, grid, fixed, **more):
    return episweep.run({"model": "network", "data": folder, "fixed": fixed, "grid": grid} | more)


def states(run):
    return np.stack([run.population, run.exposed, run.infected, run.removed], axis=1)


@pytest.mark.parametrize(("cities", "density", "scheduled"), [(7, 0.6, False), (41, 0.1, True)])
def test_agrees_with_the_reference(cities, density, scheduled):
    net, random = busy(cities, density, scheduled), np.random.default_rng(cities)
    rows = [random_parameters(random, scheduled) for _ in range(9)]
    found = sweep(net.write(Path("data")), {"case": named_axis(rows)}, COMMUTING, outputs=OUTPUTS)
    expected = [reference.run(net, **COMMUTING, **row) for row in rows]
    for name in OUTPUTS:
        assert_allclose(found[name], [each[name] for each in expected], rtol=1e-10, err_msg=name)
    assert "notices" not in found.attrs
    assert "balance_travel" not in found.variables


def test_simulate_keeps_every_population_and_dated_targets_read_it(seven):
    net, parameters = busy(7, 0.6, False), COMMUTING | {"start": day(30), "travel_level": 0.5}
    run = episweep.simulate("network", seven, **parameters, seed_cases=40)
    assert_allclose(states(run), reference.run(net, **parameters, seed_cases=40)["states"], rtol=1e-10)
    assert (run.population == net.population).all()
    targets = [
        {"output": "cases_by_city", "at": {"city": city}, "date": when}
        | {"value": run.infected.sel(city=city, date=str(when)).item(), "sd": 0.1, "likelihood": "lognormal"}
        for city, when in [("103", day(10)), ("105", day(25))]
    ]
    spec = {"model": "network", "data": seven, "fixed": COMMUTING, "method": "fit", "targets": targets}
    fit = episweep.calibrate(spec | {"priors": {"seed_cases": {"from": 1, "to": 100}}}, workers=1)
    assert_allclose(fit.seed_cases, 40, rtol=1e-4)


def test_two_towns_by_hand():
    """Half of Wuhan's 1,000 spend 0.4 of the day in a town of 3,000, and bring 0.2 of its 100 infected there."""
    schedule = [(day(-30), "all", 10, 0, 0, 0)]
    flows = {day(k): np.array([[0, 500], [0, 0]]) for k in range(-24, 20)}
    folder = Net(np.array([1000, 3000]), ["all"] * 2, flows, schedule).write(Path("data"))
    exposed = episweep.simulate("network", folder, **COMMUTING, seed_cases=100, days=1).exposed[1]
    home, work = 10 * 0.02 * 80 / 800, 10 * 0.02 * 20 / 3200
    assert_allclose(exposed, [900 * (0.8 * home + 0.2 * work), 3000 * work], rtol=1e-13)


@pytest.mark.parametrize("level", [0.7, 0])
def test_gradients_both_ways(seven, level):
    net, row = busy(7, 0.6, False), {"start": day(10), "travel_level": level, "flow_scale": 0.9, "kappa_e": 8}
    names = ["travel_level", "flow_scale", "kappa_e"]
    found = sweep(seven, {}, COMMUTING | row, outputs=["cases", "cases_city_gradient"], gradients=names)

    def slope(name, direction=1):
        step = 1e-5 * direction
        up, down = (reference.run(net, **COMMUTING, **row | {name: row[name] + h}) for h in (step, -step))
        return (up["cases"] - down["cases"]) / 2e-5

    assert_allclose(found.cases_gradient.sel(wrt=names), [*map(slope, names)], rtol=1e-6)
    by_city = found.cases_city_gradient.sel(kappa="kappa_e")
    assert_allclose(by_city, [slope("kappa_e", each) for each in np.eye(7)], rtol=1e-6)


def test_a_tolerance_holds():
    grid = {name: {"from": 0.2, "to": 1, "count": 16} for name in ("travel_level", "kappa_i", "kappa_e")}
    fixed, options = {"commuting": True, "days": 10}, {"outputs": ["cases"], "slopes": False}
    spec = {"model": "network", "fixed": fixed, "grid": grid} | options
    found = episweep.run(spec | {"tolerance": 1e-6})
    assert found.reduced_scenarios == 16**3
    assert_allclose(found.cases, episweep.run(spec).cases, rtol=1e-6)


def test_a_copy_of_the_source_commutes(seven):
    copy = write("mine.py", cli("models", "network", "--source").stdout)
    spec = write("s.toml", 'model = "my-network"\noutputs = ["cases"]\n[fixed]\ncommuting = true')
    cli("run", spec, "--model-file", copy, "--data", seven, "--workers", 1)
    expected = reference.run(busy(7, 0.6, False), commuting=True)
    assert_allclose(episweep.open("s.h5").cases, expected["cases"], rtol=1e-10)


def towns(matrix, people=(6e5, 1e6, 8e6), dated=True, weekend=1):
    """The first is called Wuhan."""
    first = WEEK["first_day"]
    flows = {day(k, first): np.multiply(matrix, weekend if k > 4 else 1) for k in range(7)}
    folder = Net(np.array(people), ["all"] * 3, flows, [(first, "all", 10, 16, 0.1, 0)]).write(Path("data"))
    if not dated:
        table = pd.read_csv(folder / "flows.csv")
        table[table.pop("date") == str(first)].to_csv(folder / "flows.csv", index=False)
    return folder


@pytest.mark.parametrize(
    ("scale", "options", "days", "notice"),
    [
        (1, {}, 1, r"add 83% to the population of Wuhan \(100\) day after day"),
        (1, {"weekend": 0.1}, 14, "add 83% to"),
        (0.04, {}, 40, r"take Wuhan \(100\) to 2.0\d times its population by 2021-0"),
        (0.04, {"dated": False}, 14, "to 1.27 times its population by 2021-03-09"),
    ],
)
def test_commuters_taken_as_movers_are_named(scale, options, days, notice, caplog):
    folder = towns(np.multiply(TO_WORK, scale), (6e5, 6e6, 8e6), **options)
    kept = episweep.simulate("network", folder, **WEEK, days=days).notices
    for said in (kept, caplog.text):
        assert pd.Series(said).str.contains(f"look like commuting.*{notice}.*set commuting = true").all()
    assert "notices" not in episweep.simulate("network", folder, **WEEK, days=days, commuting=True).attrs


def test_a_sweep_keeps_the_notice_and_a_refusal_names_the_cause():
    fixed = WEEK | {"start": date(2021, 3, 15)}
    assert "set commuting = true" in sweep(towns(TO_WORK, (6e5, 6e6, 8e6)), {}, fixed).notices
    with pytest.raises(episweep.InputError, match=r"empty Town 1 .* one-way moves.* set commuting = true"):
        sweep(towns(TO_WORK), {}, fixed)
    assert sweep(towns(TO_WORK), {}, fixed | {"commuting": True}).cases > 0


def test_so_does_a_fit():
    spec = {"model": "network", "data": towns(TO_WORK, (6e5, 6e6, 8e6)), "fixed": WEEK, "method": "fit"}
    targets = [{"output": "cases", "date": date(2021, 3, k), "value": 5 * k} for k in (8, 14)]
    priors = {"seed_cases": {"from": 1, "to": 100}}
    fit = episweep.calibrate(spec | {"targets": targets, "priors": priors}, workers=1)
    assert fit.notices.count("set commuting = true") == 1


def test_an_exodus_is_not_taken_for_commuting():
    run = episweep.simulate("network", towns(EXODUS), **WEEK, days=14)
    assert_allclose(run.population[-1] / run.population[0], [0.3, 1.42, 1])
    assert "notices" not in run.attrs


def test_nor_is_the_real_one(china):
    for parameters in ({}, {"days": 300}, {"start": day(22), "balance_travel": False, "days": 14}):
        assert "commut" not in episweep.simulate("network", china, **parameters).attrs.get("notices", "")
    with pytest.raises(episweep.InputError, match="the flows would") as refusal:
        episweep.simulate("network", china, start=day(22), balance_travel=False, days=200)
    assert "commut" not in str(refusal.value)


@pytest.mark.parametrize(
    ("fixed", "notice"),
    [
        ({"time_away": 0.5}, "time_away does nothing without commuting"),
        ({"commuting": True, "balance_travel": True}, "balance_travel does nothing with commuting"),
        ({"commuting": True, "flow_scale": 15}, "more commuters than residents: 1, such as Wuhan"),
    ],
)
def test_doubtful_settings_are_named(fixed, notice):
    assert notice in episweep.simulate("network", towns(EXODUS), **WEEK, **fixed, days=5).notices


def test_nobody_is_away_for_more_than_the_day():
    fixed = WEEK | {"commuting": True, "start": date(2021, 3, 15)}
    with pytest.raises(episweep.InputError, match=r"travel_level: at 9 .* residents of Town 1 \(101\) away"):
        sweep(towns(TO_WORK), {"travel_level": [8, 9]}, fixed)


def test_outside_china_the_user_is_told_what_to_choose():
    folder, fixed = towns(TO_WORK), {"commuting": True}
    write(folder / "cities.csv", (folder / "cities.csv").read_text().replace("Wuhan", "Capital"))
    for name, value, message in [
        (
            "seed_city",
            "Capital",
            "Wuhan by default, which is not among the cities. Set seed_city .* like Capital",
        ),
        ("first_day", WEEK["first_day"], "Set first_day in the spec to the day your epidemic is seeded"),
        ("start", date(2021, 3, 20), "start.* is before first_day, 2021-03-01"),
        ("late_week", WEEK["first_day"], r"move late_week within the flows \(2021-03-01 to 2021-03-07\)"),
        ("normal_week", WEEK["first_day"], "move normal_week within the flows"),
    ]:
        with pytest.raises(episweep.InputError, match=message):
            sweep(folder, {}, fixed)
        fixed[name] = value
    assert "notices" not in sweep(folder, {}, fixed).attrs


def test_chinas_rates_in_another_year_are_doubted():
    folder = towns(EXODUS, dated=False)
    (folder / "schedule.csv").unlink()
    write(folder / "cities.csv", (folder / "cities.csv").read_text().replace("all", "other"))
    assert "notices" not in episweep.simulate("network", folder, commuting=True).attrs
    later = episweep.simulate("network", folder, commuting=True, first_day="2022-01-01")
    assert "first_day is 2022-01-01, but the built-in rates follow the calendar of China" in later.notices


def follows_the_reference(folder, codes, people, trips, seed):
    """`trips` is the published table as (home, work, count), with the codes in `codes`."""
    position, matrix = pd.Series(range(len(codes)), codes), np.zeros((len(codes),) * 2)
    home, work, count = (trips[name].to_numpy() for name in trips)
    np.add.at(matrix, (position[home].to_numpy(), position[work].to_numpy()), count * (home != work))
    write(folder / "schedule.csv", "date,kappa_i,kappa_e,recovery,death\n2019-12-08,12,20,0.1,0.001\n")
    parameters = {"commuting": True, "start": day(-14), "days": 6, "travel_level": 0.5, "seed_cases": 1000}
    run = episweep.simulate("network", folder, seed_city=seed, **parameters)
    order = position[run.city.values.astype(int)].to_numpy()
    flows, schedule = {day(k): matrix for k in range(-24, 12)}, [(day(-24), "all", 12, 20, 0.1, 0.001)]
    net = Net(np.asarray(people), ["all"] * len(codes), flows, schedule)
    expected = reference.run(net, seed=position[int(seed)], **parameters)["states"][..., order]
    assert_allclose(states(run), expected, rtol=1e-9)
    assert (run.population == net.population[order]).all()
    assert (run.exposed[-1] > 0).mean() > 0.97  # Puerto Rico has no commuters.


def test_the_united_states(real_data):
    folder = real_data / "as-published/flepimop"
    flows, cities = folder / "mobility_2011-2015_statelevel.csv", folder / "geodata_2019_statelevel.csv"
    cli("import", flows, "--cities", cities, "-o", "us")
    states = pd.read_csv(cities)
    follows_the_reference(Path("us"), states.subpop, states.population, pd.read_csv(flows), "36000")
    run = episweep.simulate("network", "us", seed_city="NY", days=3)
    assert "add 139% to the population of DC" in run.notices


@pytest.mark.slow
def test_their_counties(real_data):
    from arro3.io import read_parquet

    def columns(path, *names):
        table = read_parquet(path).read_all()
        return pd.DataFrame({name: table[name].to_pylist() for name in names}).astype(int)

    folder = real_data / "as-published/flepimop"
    flows, cities = folder / "commute_data_2011-2015.gz.parquet", folder / "us_county_census_2019.parquet"
    cli("import", flows, "--cities", cities, "-o", "us")
    counties, trips = columns(cities, "GEOID", "estimate"), columns(flows, "OFIPS", "DFIPS", "FLOW")
    assert len(counties) == 3220
    follows_the_reference(Path("us"), counties.GEOID, counties.estimate, trips, "36061")
