import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import episweep
from tests.helpers import COMMAND, assert_same_bits, cli, started, stored, wait_for, write
from validation import cohort as paper

GROWTH = episweep.Model(
    "growth",
    parameters={"rate": 1.0, "first": 0.0},
    states=lambda m: {"count": m.first},
    rates=lambda m: {"count": m.rate},
    outputs={"count": episweep.final("count")},
    days=10,
)
SPEC = {"model": GROWTH, "priors": {"rate": {"gamma": [2, 3]}}, "targets": [{"output": "count", "value": 42}]}


@pytest.fixture(scope="module")
def posterior(tmp_path_factory, cache):
    path = tmp_path_factory.mktemp("posterior") / "posterior.h5"
    return episweep.calibrate("cohort-calibration", path), path


def test_a_posterior_that_is_known():
    found, known = episweep.calibrate(SPEC | {"draws": 4000}), stats.gamma(2 + 42, scale=1 / (1 / 3 + 10))
    assert found.rate.dims == ("draw",)
    assert found.effective_sample_size >= 4000
    assert_allclose(found.rate.quantile([0.025, 0.5, 0.975]), known.ppf([0.025, 0.5, 0.975]), rtol=0.02)


def test_the_papers_posterior(posterior):
    found, _ = posterior
    assert abs(100 * found.beta.mean() - 3.90) < 0.03
    assert_allclose(100 * found.beta.quantile([0.025, 0.975]), [3.86, 3.94], atol=0.02)
    assert_allclose(
        [found.mortality_adult.mean(), found.mortality_elderly.mean()], [0.0055, 0.0561], rtol=0.04
    )


def test_table_4_with_its_intervals(posterior):
    found = episweep.run("cohort-start-dates", draws=posterior[1]).sel(start=paper.STARTS)
    for name, published in paper.TABLE_4.items():
        model = found[name].sel(statistic="mean").values / (1e9 if name == "total_cost" else 1)
        assert (abs(model - published) <= np.maximum(0.03 * np.array(published), name == "deaths")).all(), (
            name
        )
    assert_allclose(
        found.deaths.sel(city="Wuhan", statistic=["low", "high"]), paper.WUHAN_INTERVALS, rtol=0.03
    )


def test_a_killed_calibration_resumes_on_workers_to_the_same_bits(posterior):
    with started(*COMMAND, "calibrate", "cohort-calibration", "-o", "out.h5") as driver:
        wait_for(lambda: len(stored("out.h5")) > 5, "stages")
        driver.send_signal(signal.SIGKILL)
    assert "unfinished calibration" in cli("status", "out.h5", status=2).stderr
    done = cli("calibrate", "cohort-calibration", "-o", "out.h5", "--workers", 2)
    assert "Resumed" in done.stderr
    assert "effective sample size" in done.stdout
    assert_same_bits(episweep.open("out.h5"), posterior[0])
    assert episweep.calibrate("out.h5", "out.h5").fingerprint == posterior[0].fingerprint


def test_a_best_fit_to_a_table_of_observations(caplog):
    write("seen.csv", "Date,Count\n3 Jan 2020,9\n5 Jan 2020,\n11 Jan 2020,25\n")
    priors = {"rate": {"from": 0, "to": 9}, "first": {"from": 0, "to": 50}}
    found = episweep.calibrate(
        {
            "model": GROWTH,
            "method": "fit",
            "priors": priors,
            "observations": {"file": "seen.csv", "output": "count"},
        }
    )
    assert_allclose([found.rate.item(), found["first"].item()], [2, 5], rtol=1e-4)
    assert "left out: 1" in caplog.text


def test_a_prior_that_no_target_depends_on(small, caplog):
    spec = {
        "model": "network",
        "priors": {"seed_cases": {"from": 1, "to": 50}, "kappa_i": {"from": 1, "to": 9}},
        "targets": [{"output": "cases", "date": "2019-12-20", "value": 30}],
        "fixed": {"alpha": 0.3},
    }
    with pytest.raises(episweep.InputError, match="no target depends on kappa_i, so any value would fit"):
        episweep.calibrate(spec | {"method": "fit"}, data=small)
    episweep.calibrate(spec | {"draws": 20}, "out.h5", data=small)
    episweep.run({"model": "network", "draws": "out.h5"}, data=small)
    assert "its draws are only its prior" in caplog.text
    assert "was calibrated with alpha = 0.3" in caplog.text


def test_the_network_baseline(china):
    found = episweep.calibrate("network-baseline", data=china)
    assert_allclose(found.target_fitted[0, :9], found.target_observed[:9], rtol=0.1)
    best = {
        name: found[name].item()
        for name in ("seed_cases", "ramp_hubei", "ramp_other", "floor_hubei", "floor_other")
    }
    cases = episweep.simulate("network", china, **best).cases.sel(date="2020-02-05")
    assert_allclose(cases, found.target_fitted[0, 3], rtol=1e-12)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"output": "cuont"}, "in target 1, growth has no output cuont. Did you mean count"),
        ({"value": -1}, "a poisson target cannot be -1"),
        ({"likelihood": "normal"}, "sd goes with"),
        ({"date": "2019-01-01"}, "before the model's first day"),
        ({"at": {"city": "Wuhan"}}, "count is by nothing"),
        ({"valeu": 1}, "Did you mean value"),
    ],
)
def test_bad_targets(target, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.calibrate(SPEC | {"targets": [SPEC["targets"][0] | target]})


def test_specs_of_the_wrong_kind_and_impossible_targets():
    assert "Give it to `episweep calibrate`" in cli("run", "cohort-calibration", status=2).stderr
    assert "goes to `episweep run`" in cli("calibrate", "five-stages", status=2).stderr
    with pytest.raises(episweep.InputError, match="a target is impossible"):
        episweep.calibrate(SPEC | {"priors": {"rate": {"from": -2, "to": -1}}}, "out.h5")
    assert not list(Path().iterdir())
