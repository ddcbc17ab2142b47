"""The example models against the slow interpreter, and a network written as a user would against the built-in one."""

import datetime as dt
import functools
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.dates import to_day
from episweep.models.examples import cities
from episweep.models.network import rates
from tests.helpers import cli, write
from tests.language.helpers import assert_close, solved
from tests.reference import language as reference

# For each model: outputs with gradients, and what they are taken by.
SMOOTH = {
    "ages": (["attack_rate", "worst", "cases"], ["beta", "closure", "latent_days", "susceptibility[10-14]"]),
    "places": (["infected", "infected_by_age", "worst_by_place"], ["beta", "infectious_days", "cut[p2]"]),
    "seasons": (["worst", "left"], ["beta", "amplitude", "fear", "heterogeneity", "effect"]),
    "renewal": (["infected", "cost", "worst"], ["r0", "price", "cut[2]"]),
    "morris": (["worst"], ["r0", "gamma", "kept[2]"]),
}


def declared(name):
    return import_module(f"episweep.models.examples.{name}").model


@functools.cache
def slow(name):
    return reference.load(import_module(f"episweep.models.examples.{name}").__file__)


def points(name, count):
    random, model = np.random.default_rng(7), declared(name)
    for _ in range(count):
        point = {}
        for each, p in model.parameters.items():
            shape = slow(name).shape(p.dims)
            if p.kind == "number":
                point[each] = (p.default * random.uniform(0.8, 1.2, shape)).tolist()
            elif p.kind == "date":
                point[each] = p.default + dt.timedelta(int(random.integers(-20, 5)))
            elif p.kind == "whole" and each != "steps_per_day":
                point[each] = int(min(p.default, 400) * random.uniform(0.6, 1))
        yield point


def spec_of(name, some):
    return {"model": name, "grid": {"point": dict(enumerate(some))}}


@pytest.mark.parametrize("name", SMOOTH)
def test_values_are_the_interpreters(name):
    some = list(points(name, 4))
    some[-1]["steps_per_day"] = 2
    found, expected = solved(spec_of(name, some)), [slow(name).run(x, longest_delay=8) for x in some]
    for output in declared(name).outputs:
        assert_allclose(found[output], [each[output] for each in expected], rtol=1e-9, err_msg=output)


@pytest.mark.parametrize("shape", ["avx512", "avx2", "neon", pytest.param("sse2", marks=pytest.mark.slow)])
def test_ages_at_every_width(shape):
    spec = 'model = "ages"\n[fixed]\ndays = 90\n[grid]\nclosure = { from = 0, to = 1, count = 27 }\n'
    cli("run", write("s.toml", spec), "--workers", 1, env={"EPISWEEP_SIMD": shape})
    found = episweep.open("s.h5")
    for k in (0, 13, 26):
        for output, expected in slow("ages").run({"days": 90, "closure": k / 26}).items():
            assert_allclose(found[output][k], expected, rtol=1e-9, err_msg=output)


def moved(point, wrt, by):
    parameter, _, element = wrt.partition("[")
    value = np.array(point[parameter])
    value[(2,) * bool(element)] *= 1 + by
    return point | {parameter: value.tolist()}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x == "places")) for x in SMOOTH]
)
def test_gradients_are_richardsons_by_either_way(name):
    (outputs, wrt), point, h = SMOOTH[name], next(points(name, 1)), 1e-5 if name == "seasons" else 1e-4
    spec = spec_of(name, [point]) | {"outputs": outputs, "gradients": wrt}
    forward, reverse = (solved(spec, way) for way in ("forward", "reverse"))
    near = solved(spec_of(name, [moved(point, x, by * h) for x in wrt for by in (-2, -1, 1, 2)]))
    sizes = np.array([point[x.partition("[")[0]][2] if "[" in x else point[x] for x in wrt])
    for output in outputs:
        values = near[output].reshape(len(wrt), 4, *near[output].shape[1:])
        differences = np.einsum("wk...,k->...w", values, [1, -8, 8, -1]) / (12 * h)
        assert_close(forward[f"{output}_gradient"][0] * sizes, differences, 1e-6, output)
        assert_close(reverse[f"{output}_gradient"], forward[f"{output}_gradient"], 1e-9, output)
        assert forward[output].tobytes() == reverse[output].tobytes()


def cities_of(folder):
    places, flows = pd.read_csv(folder / "cities.csv"), pd.read_csv(folder / "flows.csv.gz")
    place, first = pd.Index(places.code), dt.date(2020, 1, 1)
    observed = np.zeros((57, len(place), len(place)))
    day = (pd.to_datetime(flows.date) - pd.Timestamp(first)).dt.days.to_numpy()
    flows, day = flows[day < 57], day[day < 57]
    observed[day, place.get_indexer(flows.origin), place.get_indexer(flows.destination)] = flows.travellers
    made = np.arange(160) + (dt.date(2019, 12, 9) - first).days  # as days since 1 January
    normal, late = (made - 5) % 7, 47 + (made - 47) % 7
    by_region = rates._built_in(made + to_day(first))
    return cities.declare(
        places.code,
        places.population,
        places.region.map(["wuhan", "hubei", "other"].index),
        np.concatenate([observed, (observed[5:12] + observed[5:12].swapaxes(1, 2)) / 2]),
        np.where(made < 0, 5 + normal, np.where(made < 57, made, late)),
        57 + normal,
        np.select([made <= 19, made <= 22], [1.5, 1.1], 1),
        np.minimum(by_region[2] + by_region[3], 1),
    )


def test_a_users_network_gives_the_built_in_ones_numbers(china):
    rows = [
        ("2019-12-31", 9, 16, 1),
        ("2020-01-16", 3, 4, 0.2),
        ("2020-02-05", 9, 0, 0.6),
        ("2020-02-28", 6, 10, 0.8),
    ]
    names = ("start", "kappa_i", "kappa_e", "travel_level")
    spec = {
        "outputs": ["cases", "infected_cities", "cost", "cases_by_city"],
        "grid": {"policy": {str(k): dict(zip(names, row, strict=True)) for k, row in enumerate(rows)}},
    }
    own = episweep.run(spec | {"model": cities_of(china)}, workers=1)
    built_in = episweep.run(spec | {"model": "network"}, workers=1, data=china)
    assert_allclose(own.cases, [4349.883345, 5879.026229, 30093.91001, 2038.399488], rtol=1e-9)
    for name in spec["outputs"]:
        assert_allclose(own[name], built_in[name], rtol=1e-9, atol=1e-15, err_msg=name)
