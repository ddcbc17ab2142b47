"""`replicates` and `seed` in sweeps and simulations."""

import datetime as dt
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import episweep
from episweep import InputError, Model, final
from episweep.sweeps.running import blocks
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.helpers import COMMAND, alive, assert_same_bits, cli, started, stored, wait_for, write

SPEC = {
    "model": "chance",
    "replicates": 50,
    "seed": 7,
    "fixed": {"days": 60},
    "grid": {"beta": [0.2, 0.5, 0.9]},
}
OUTPUTS = ["infected", "outbreak", "worst", "over"]


def run(spec=SPEC, **changes):
    return episweep.run({key: x for key, x in (spec | changes).items() if x is not None}, workers=1)


@pytest.fixture(scope="module")
def kept():
    return run()


def test_replicates_are_the_last_axis_and_have_no_slopes(kept):
    assert kept.infected_slope.dims == ("beta", "replicate", "axis")
    assert kept.replicate.values.tolist() == list(range(50))
    assert kept["axis"].values.tolist() == ["beta"]
    assert {"replicates": 50, "seed": 7}.items() <= tomllib.loads(kept.spec.item()).items()


def test_the_seed_settles_the_bits_and_more_replicates_leave_the_first(kept, monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_SCENARIOS", 17)
    assert_same_bits(run(replicates=77).isel(replicate=slice(50)), kept)
    other = run(seed=8)
    assert (other.infected != kept.infected).mean() > 0.5
    assert other.fingerprint != kept.fingerprint


def test_workers_and_an_interruption_change_no_bit():
    write("spec.toml", 'model = "chance"\nreplicates = 20000\nseed = 3\n[grid]\nbeta = [0.3, 0.4, 0.5]')
    with started(*COMMAND, "run", "spec.toml", "--workers", 1) as driver:
        wait_for(lambda: stored() or not alive(driver), "a block")
    assert "Resuming" in cli("run", "spec.toml", "--workers", 2).stderr
    assert_same_bits(episweep.open("spec.h5"), episweep.run("spec.toml", workers=1))


def test_reduced_on_the_workers_as_from_those_kept(kept):
    reduced = run(keep_replicates=False)
    assert reduced.infected.dims == ("beta", "statistic")
    assert 0 < kept.over.isnull().mean() < 1
    for name in OUTPUTS:
        np.testing.assert_allclose(reduced[name][:, 0], kept[name].mean("replicate"), rtol=1e-14)
        np.testing.assert_allclose(reduced[name][:, 1:].T, kept[name].quantile([0.025, 0.975], "replicate"))
    partly = int(kept.over.isnull().any("replicate").sum())
    assert f"over is NaN in some runs of {partly} of 3 scenarios" in reduced.notices


def test_with_draws():
    rows = pd.DataFrame({"latent_days": [2.0, 3, 5]})
    every = run(scenarios=rows).infected
    np.testing.assert_allclose(run(draws=rows).infected.sel(statistic="mean"), every.mean("scenario"))
    pooled = run(draws=rows, keep_replicates=False).infected
    np.testing.assert_allclose(pooled.sel(statistic="high"), every.quantile(0.975, ["scenario", "replicate"]))


def test_without_replicates_it_is_the_first_and_says_so(kept):
    one = run(replicates=None)
    assert one.infected.equals(kept.infected.isel(replicate=0, drop=True))
    assert "one outcome of many" in one.notices
    assert (
        not {"seed", "replicates", "keep_replicates"}
        & resolve({"model": "chance"}, Overrides()).resolved.keys()
    )


def test_replicates_of_a_model_that_does_not_draw_get_a_notice():
    (notice,) = resolve({"model": "border", "replicates": 3}, Overrides()).notices
    assert "all 3 replicates are the same" in notice


def test_a_result_runs_again_from_itself_and_its_record_serves_other_outputs():
    first = episweep.run(SPEC, "first.h5", 1)
    again = episweep.run("first.h5", workers=1)
    assert_same_bits(again, first)
    assert "changed" not in again.attrs.get("notices", "")
    old, now = (resolve(spec, Overrides()).probe for spec in (SPEC, {"model": "chance"}))
    np.testing.assert_equal(now.like(old.record()).record()["outputs"], old.record()["outputs"])


def test_simulate_gives_the_sweeps_replicates(kept):
    days = episweep.simulate("chance", beta=0.5, days=60, replicates=50, seed=7)
    assert days.S.dims == ("replicate", "date")
    np.testing.assert_array_equal(100_000 - days.S[:, -1], kept.infected.sel(beta=0.5))
    assert episweep.simulate("chance", beta=0.5, days=60, seed=7).S.equals(
        days.S.isel(replicate=0, drop=True)
    )
    with pytest.raises(InputError, match="replicates: 10,000,000 of"):
        episweep.simulate("chance", replicates=10**7)


def test_own_names_are_kept_and_a_history_is_shared_only_within_a_replicate():
    def update(m):
        return {"x": m.x + m.random.normal() + np.where(m.day >= 4, m.seed, 0) * m.started}

    model = Model(
        "walk",
        dims={"replicate": 2},
        parameters={"seed": 0.0},
        states=lambda m: {"x": m.zeros("replicate")},
        update=update,
        outputs={"end": final("x")},
        start=dt.date(2020, 1, 3),
        days=4,
        signed=True,
    )
    end = run({"model": model, "replicates": 30, "seed": 1, "grid": {"seed": np.arange(400.0)}}).end
    assert end.dims == ("seed", "replicate_", "replicate")
    alone = episweep.simulate(model, seed=3, seed_=1, replicates=30).x.isel(date=-1, drop=True)
    np.testing.assert_array_equal(end.sel(seed=3), alone)
    np.testing.assert_allclose(end - 2 * end.seed, end[0].broadcast_like(end), atol=1e-11)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"replicates": 0}, "replicates: 0 is not allowed"),
        ({"seed": 2**32}, "seed: 4294967296 is not allowed"),
        ({"replicates": None, "keep_replicates": False}, "none to reduce"),
        ({"replicates": 10**7, "grid": {"beta": np.arange(2000.0)}}, "replicates: 20,000,000,000 runs pass"),
        ({"model": "border", "replicates": None}, "draws nothing"),
        ({"gradients": ["beta"]}, "depends on a random draw.*use slopes"),
        ({"fixed": {"seed": 1}}, "belongs at the top"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        run(**changes)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("more", [{}, {"replicates": 10}])
def test_optimise_says_what_to_use(more):
    spec = {"model": "chance", "minimise": "infected", "controls": {"beta": {"from": 0.1, "to": 1}}}
    with pytest.raises(InputError, match=r"random draw.*use `best`"):
        episweep.optimise(spec | more)


def test_many_draws_do_not_make_up_for_few_replicates():
    spec = SPEC | {"draws": pd.DataFrame({"latent_days": np.linspace(2, 5, 100)})}
    (notice,) = resolve(spec | {"replicates": 1}, Overrides()).notices
    assert "chance is sampled only 1 time." in notice
    assert not resolve(spec, Overrides()).notices
