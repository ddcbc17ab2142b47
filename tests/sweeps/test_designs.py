"""Samples, tables of scenarios and draws, and the indices that samples give."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import episweep
from episweep.analysis import summary
from episweep.sweeps.specs import draws
from tests.helpers import assert_same_bits, cli, write

ISHIGAMI = episweep.Model(
    "ishigami",
    parameters={"x1": 0.0, "x2": 0.0, "x3": 0.0},
    states={"y": 0},
    rates=lambda m: {"y": np.sin(m.x1) + 7 * np.sin(m.x2) ** 2 + 0.1 * m.x3**4 * np.sin(m.x1)},
    outputs={"y": episweep.final("y"), "line": episweep.final(lambda m: 2 * m.x1 - m.x2)},
    days=1,
)
CUBE = {name: {"from": -np.pi, "to": np.pi} for name in ("x1", "x2", "x3")}


def sampled(method, count, parameters=CUBE, model=ISHIGAMI, seed=0, **keys):
    return {
        "model": model,
        "sample": {"method": method, "count": count, "seed": seed, "parameters": parameters},
        **keys,
    }


def test_sobol_indices_of_the_ishigami_function():
    found = episweep.sensitivity(episweep.run(sampled("saltelli", 4096)), "y")
    for kind, known in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        assert_allclose(found[kind], known, atol=0.02)
        assert ((found[f"{kind}_low"] < known) & (found[f"{kind}_high"] > known)).all()


def test_morris_and_gradient_measures_of_a_line():
    morris = episweep.sensitivity(episweep.run(sampled("morris", 20)), "line")
    assert_allclose(morris.mu, [4 * np.pi, -2 * np.pi, 0], atol=1e-12)
    assert_allclose(morris.mu_star, abs(morris.mu), atol=1e-12)
    found = episweep.sensitivity(episweep.run(sampled("sobol", 2048, gradients=list(CUBE)))).set_index(
        "output"
    )
    assert_allclose(found.share["line"], [0.8, 0.2, 0], atol=0.005)
    assert_allclose(found.mean_square["y"], [7.72, 24.5, 10.99], rtol=0.02)
    assert (found.total_bound["y"] > [0.5576, 0.4424, 0.2437]).all()


def test_a_design_that_does_not_suit_is_refused():
    saltelli = episweep.run(sampled("saltelli", 8))
    for result, method, message in [
        (episweep.run(sampled("latin", 40)), "sobol", 'a latin sample, and Sobol indices need .* "saltelli"'),
        (episweep.run({"model": ISHIGAMI, "grid": {"x1": [1, 2]}}), None, "not a sample"),
        (saltelli, "morris", "Morris indices need"),
        (saltelli, "gradient", "need gradients"),
        (saltelli.isel(sample=slice(None, None, -1)), None, "out of order"),
    ]:
        with pytest.raises(episweep.InputError, match=message):
            episweep.sensitivity(result, method=method)


def test_the_command_on_the_shipped_example():
    cli("run", "border-indices")
    cli("sensitivity", "border-indices.h5", "max_icu", "-o", "indices.csv")
    assert Path("indices.csv").read_text().startswith("output,parameter,first,first_low,first_high,total,")


def test_a_sample_fills_its_distributions_and_crosses_a_grid():
    parameters = {
        "beta": {"from": 0.01, "to": 0.04, "log": True},
        "contact_reduction": {"normal": [1, 0.1]},
        "symptomatic_youth": {"beta": [2, 4]},
        "start": {"from": date(2020, 1, 10), "to": date(2020, 1, 13)},
        "mixing": ["published", "printed"],
    }
    spec = sampled("latin", 400, parameters, "cohort", grid={"quarantine_days": [7, 14]})
    found = episweep.run(spec, "a.h5")
    assert found.deaths_slope.dims == ("quarantine_days", "sample", "city", "axis")
    assert_array_equal(np.sort((400 * np.log(found.beta / 0.01) / np.log(4)).astype(int)), np.arange(400))
    assert found.contact_reduction.max() <= 1
    assert_allclose(
        [found.contact_reduction.mean(), found.symptomatic_youth.mean()], [0.9202, 1 / 3], atol=1e-3
    )
    assert np.unique(found.start, return_counts=True)[1].tolist() == [100] * 4
    one = found.isel(sample=5, quarantine_days=1)
    alone = episweep.run({"model": "cohort", "fixed": {name: one[name].values[()] for name in parameters}})
    assert_array_equal(one.deaths, alone.deaths)
    assert_same_bits(found, episweep.run("a.h5"))
    assert (episweep.run(sampled("latin", 400, parameters, "cohort", seed=1)).beta != found.beta).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"beta": {"from": 1, "to": 0}}, "from is not below to"),
        ({"beta": {"from": 0, "to": 9}}, "9 is out of bounds"),
        ({"beta": {"normla": [0, 1]}}, "Did you mean normal"),
        ({"beta": {"normal": [50, 1]}}, "nearly all of it is out of bounds"),
        ({"beta": {"gamma": [1, 0]}}, "scale must be above 0"),
        ({"beta": 1}, "needs a range"),
        ({"days": {"normal": [5, 1]}}, "only a continuous"),
        ({}, "it is empty"),
    ],
)
def test_bad_samples(change, message):
    with pytest.raises(episweep.InputError, match=f"spec, sample.parameters.*{message}"):
        episweep.run(sampled("latin", 4, change, "border"))


def test_a_table_of_scenarios(small, caplog):
    write("rows.csv", "Name;κ_I;Start;note\nearly;2,5;13/01/2020;x\n=late;7;02/02/2020;y\n")
    found = episweep.run(
        {"model": "network", "scenarios": "rows.csv", "grid": {"kappa_e": [1, 2]}}, "a.h5", data=small
    )
    assert found.scenario.values.tolist() == ["early", "=late"]
    assert "ignored: note" in caplog.text
    alone = episweep.run(
        {"model": "network", "fixed": {"kappa_i": 2.5, "kappa_e": 2, "start": "2020-01-13"}}, data=small
    )
    assert found.cases.sel(scenario="early", kappa_e=2) == alone.cases
    Path("rows.csv").unlink()
    assert episweep.run("a.h5").fingerprint == found.fingerprint


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta,travle\n1,1", "line 1: border has no parameter travle. Did you mean travel"),
        ("beta\n0.1\n7", "line 3: beta 7 is out of bounds"),
        ("beta,days\n0.1,\n", "line 2: column days is missing"),
        ("days\n1\n1.5\n2", "line 3: days 1.5 is not a whole number"),
        ("name,beta\na,1\na,2", "line 3: the name a is also on line 2"),
        ("a,b\n1,2", "line 1: the header has no column"),
    ],
)
def test_bad_tables(text, message):
    with pytest.raises(episweep.InputError, match=f"rows.csv, {message}"):
        episweep.run({"model": "border", "scenarios": write("rows.csv", text)})


def test_draws_are_reduced_to_the_mean_and_interval(monkeypatch):
    random = np.random.default_rng(0)
    rows = [f"{random.uniform(0.03, 0.04)},2020-01-{random.integers(10, 30)}" for _ in range(30)]
    table = write("draws.csv", "\n".join(["beta,start", *rows]))
    spec = {
        "model": "cohort",
        "outputs": ["deaths"],
        "gradients": ["beta"],
        "grid": {"contact_reduction": [0.3, 0.4, 0.6]},
    }
    every, found = episweep.run(spec | {"scenarios": table}), episweep.run(spec, "a.h5", draws=table)
    assert found.deaths_gradient.dims == ("contact_reduction", "city", "statistic", "wrt")
    for name in ("deaths", "deaths_gradient"):
        assert_allclose(found[name].sel(statistic="mean"), every[name].mean("scenario"), rtol=1e-13)
        for statistic, share in (("low", 0.025), ("high", 0.975)):
            assert_allclose(
                found[name].sel(statistic=statistic), every[name].quantile(share, "scenario"), rtol=1e-13
            )
    assert {"beta", "start"} <= set(found.coords)
    assert episweep.steps(found).output.unique().tolist() == ["deaths"]
    episweep.export(found, "a.csv")
    assert len(Path("a.csv").read_text().splitlines()) == 1 + 3 * 4 * 3
    with pytest.raises(episweep.InputError, match="beta is drawn"):
        episweep.best(found, "deaths", where="beta < 0.035")
    table.unlink()
    monkeypatch.setattr(draws, "_RUNS_AT_ONCE", 60)
    assert_same_bits(found, episweep.run("a.h5"))
    with pytest.raises(episweep.InputError, match=r"beta is also in \[fixed\].*table without its column"):
        episweep.run(spec | {"fixed": {"beta": 0.03}}, draws="a.h5")


def test_a_spec_is_not_taken_for_its_draws():
    with pytest.raises(episweep.InputError, match=r"this is a spec, .* such as fit\.h5"):
        episweep.run({"model": "border"}, draws=write("fit.toml", 'model = "border"'))


def test_the_headline_says_that_its_ranges_hold_the_draws():
    episweep.run({"model": "border"}, "a.h5", draws=write("draws.csv", "beta\n0.2\n0.3"), workers=1)
    assert summary.describe(Path("a.h5"), contents=False).endswith("the middle 95% of its draws.")
