"""The three methods of calibration, against posteriors that are known."""

import tomllib
from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import episweep
from episweep import Model, Parameter, final
from episweep.fitting import modes, problem
from episweep.fitting.priors import Priors
from episweep.sweeps.specs import distributions
from episweep.sweeps.specs.source import examples
from episweep.sweeps.specs.spec import Overrides
from tests.helpers import ROOT, assert_same_bits, cli
from validation import by_city

FIRST, METHODS = date(2020, 1, 1), ["fit", "imis", "laplace"]


def check(space):
    if space.values("limited")[-1] > 30:
        raise space.error("limited", "it is above 30. Lower it.")


# Each output is a formula, so that its posterior is known.
SUMS = Model(
    "sums",
    dims={"place": 300},
    parameters={
        "a": 1.0,
        "b": 0.0,
        "limited": 0.0,
        "count": Parameter(1, whole=True),
        "own": Parameter(0.0, dims="place"),
    },
    states=lambda m: {"x": m.a + m.limited},
    rates=lambda m: {"x": m.b},
    outputs={
        "x": final("x"),
        "by_place": final(lambda m: m.x + m.own),
        "squared": final(lambda m: m.a**2),
        "kinked": final(lambda m: abs(m.a - 0.5) + abs(m.a - m.b)),
        "walled": final(lambda m: m.a + 0 * np.sqrt(1 - m.a)),
        "stepped": final(lambda m: np.floor(m.a) + 0.01 * m.b),
        "counted": final(lambda m: m.count * m.a),
    },
    check=check,
    first_day=FIRST,
    days=10,
)
LOCKDOWN = Model(
    "lockdown",
    parameters={"beta": 0.3, "left": 0.5, "begins": Parameter(FIRST + timedelta(47)), "threshold": 47.0},
    states={"I": 10},
    inputs=lambda m: {"contacts": np.where((m.day < m.begins) & (m.day < m.threshold), 1, m.left)},
    rates=lambda m: {"I": (m.beta * m.contacts - 0.2) * m.I},
    outputs={"infected": final("I")},
    first_day=FIRST,
)
RANGES = {"beta": {"from": 0.1, "to": 0.8}, "left": {"from": 0, "to": 1}}
DATES = {"begins": {"from": FIRST, "to": FIRST + timedelta(120)}}


def normal(output, value, sd, **more):
    return {"output": output, "value": value, "likelihood": "normal", "sd": sd, **more}


def sums(method, priors, *targets, **more):
    return episweep.calibrate(
        {"model": SUMS, "method": method, "priors": priors, "targets": [*targets], **more}
    )


def infected(days, beta=0.33, left=0.4, begins=47):
    return 10 * np.exp(beta * (np.minimum(days, begins) + left * np.maximum(days - begins, 0)) - 0.2 * days)


def lockdown(method, priors, sd=0.05, **more):
    targets = [
        normal("infected", infected(day), sd, date=FIRST + timedelta(day), likelihood="lognormal")
        for day in range(5, 121, 5)
    ]
    fixed = {"begins": FIRST + timedelta(200), "threshold": 200}
    fixed = {name: x for name, x in fixed.items() if name not in priors}
    return episweep.calibrate(
        {"model": LOCKDOWN, "method": method, "priors": priors, "targets": targets, "fixed": fixed, **more}
    )


def days(dates):
    return (dates.values - np.datetime64(FIRST)) / np.timedelta64(1, "D")


def test_laplace_is_exact_for_a_linear_model_of_hundreds_of_parameters():
    seen = np.random.default_rng(0).normal(3, 1, 300)
    targets = [normal("by_place", x, 0.5, at={"place": k}) for k, x in enumerate(seen)]
    found = sums("laplace", {"a": {"normal": [0, 2]}, "own": {"normal": [0, 1]}}, *targets, draws=4000)
    design = np.column_stack([np.ones(300), np.eye(300)]) / 0.5
    covariance = np.linalg.inv(design.T @ design + np.diag([0.25, *[1] * 300]))
    draws = np.column_stack([found.a, found.own])
    assert found.own.dims == ("draw", "place")
    assert_allclose(draws[0], covariance @ design.T @ seen / 0.5, atol=1e-4)
    assert_allclose(draws.std(axis=0), np.sqrt(np.diag(covariance)), rtol=0.05)
    assert_allclose(np.cov(draws[:, 0], draws[:, 1:].mean(axis=1))[0, 1], covariance[0, 1:].mean(), rtol=0.1)
    assert found.converged == 1
    assert "notices" not in found.attrs


@pytest.mark.parametrize("model", ["network", "cohort"])
def test_the_gradient_against_differences(model, small):
    """With every family of prior, the likelihood's own parameters, dates before the start and an undated target."""
    output, day = (
        ("cumulative_cases", date(2020, 1, 20)) if model == "network" else ("deaths", date(2020, 2, 20))
    )
    own = {
        "network": {"contact_scale": {"lognormal": [1, 0.1]}, "beta_i": {"normal": [0.02, 0.02]}},
        "cohort": {"beta": {"from": 0.03, "to": 0.05, "log": True}},
    }
    counts = {"output": output, "likelihood": "negative_binomial", "dispersion": "k", "reporting": "seen"}
    counts["at"] = {"city": "Wuhan"} if model == "cohort" else {}
    spec = {
        "model": model,
        "priors": own[model] | {"k": {"gamma": [3, 2]}, "seen": {"beta": [2, 3]}},
        "targets": [
            *(counts | {"value": 50 * k, "date": day + timedelta(3 * k)} for k in range(1, 4)),
            counts | {"value": 300},
        ],
    }
    found = problem.resolve(spec, Overrides(data=small if model == "network" else None))
    fitter, count = found.fitter, len(found.fitter.priors)
    point, steps = np.random.default_rng(0).normal(0, 0.5, count), 1e-5 * np.eye(count)
    differences = (fitter.cost(point + steps) - fitter.cost(point - steps)) / 2e-5
    # Points that the model cannot tell apart must not be run as one.
    gradients = fitter.cost_and_gradient(np.array([point, point, point + steps[-1] * 1e-6]))[:, 1:]
    assert_allclose(gradients, [differences] * 3, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("written", "law"),
    [
        ({"normal": [1, 2]}, stats.truncnorm(-0.5, np.inf, 1, 2)),
        ({"lognormal": [3, 0.5]}, stats.lognorm(0.5, scale=3)),
        ({"gamma": [2, 3]}, stats.gamma(2, scale=3)),
        ({"beta": [30, 2000]}, stats.beta(30, 2000)),
        ({"from": 1, "to": 9, "log": True}, stats.loguniform(1, 9)),
    ],
)
def test_scores_are_the_priors_quantiles_and_go_on_smoothly(written, law):
    priors = Priors({"x": distributions.one(Parameter(1.0, low=0), written)})
    scores = np.linspace(-4, 4, 17)[:, None]
    assert_allclose(priors.at(scores)[0], law.ppf(stats.norm.cdf(scores)), rtol=1e-8)
    scores = np.array([[-3.0], [0], [2], *([[19], [20], [30], [37], [60]] * ("from" not in written))])
    differences = (priors.at(scores + 1e-5)[0] - priors.at(scores - 1e-5)[0]) / 2e-5
    assert_allclose(priors.at(scores)[1], differences, rtol=1e-5)
    assert (differences > 0).all()


def test_a_step_that_overflows_is_shortened():
    def measure(points):
        x = points[:, 0]
        return np.column_stack([np.where(x > 0.01, np.nan, 1e6 * (x - 0.005) ** 2), 2e6 * (x - 0.005)])

    assert_allclose(modes.descend(measure, np.zeros((1, 1)), np.eye(1), 50), 0.005)
    found = lockdown(
        "laplace", {"beta": {"lognormal": [0.1, 3]}, "left": RANGES["left"], "threshold": [47, 300]}
    )
    assert_allclose([found.beta[0], found.left[0]], [0.33, 0.4], rtol=1e-3)
    assert found.converged == 1


def test_a_mode_on_a_kink_converges_and_keeps_its_spread():
    priors = {"a": {"normal": [0, 1]}, "b": {"normal": [0, 1]}}
    found = sums("laplace", priors, normal("kinked", -2, 1))
    assert_allclose([found.a[0], found.b[0]], 0.5, atol=0.02)
    assert found.converged == 1
    assert found.a.std() > 0.3
    assert "not near a Gaussian" in found.notices


def test_laplace_says_what_it_has_not_found(caplog):
    spec = {"model": SUMS, "method": "laplace", "priors": {"a": {"normal": [0, 1]}}}
    walled = episweep.calibrate(spec | {"targets": [normal("walled", 2, 0.5)]}, "out.h5")
    assert walled.converged == 0
    assert "NOT converged" in walled.notices
    assert "NOT CONVERGED" in cli("show", "out.h5").stdout
    assert np.isfinite(walled.target_fitted).all()
    assert "nearly as likely" in episweep.calibrate(spec | {"targets": [normal("squared", 1, 0.1)]}).notices


def test_laplace_refuses_what_has_no_gradient():
    with pytest.raises(episweep.InputError, match=r"stepped moves with a only in steps.*imis"):
        sums("laplace", {"a": {"from": 0, "to": 9}}, normal("stepped", 4, 1))
    with pytest.raises(episweep.InputError, match=r"more than 300 values of count are likely.*imis"):
        sums("laplace", {"count": {"from": 0, "to": 10_000}}, normal("counted", 5000, 500))


def test_fit_finds_a_date():
    found = lockdown("fit", RANGES | DATES)
    assert days(found.begins) == 47
    assert_allclose([found.beta.item(), found.left.item()], [0.33, 0.4], rtol=1e-3)
    assert "notices" not in found.attrs


def test_fit_finds_a_number_that_only_a_condition_reads_and_a_whole_one():
    assert 46 < lockdown("fit", RANGES | {"threshold": {"from": 0, "to": 120}}).threshold <= 47
    assert sums("fit", {"count": {"from": 0, "to": 10**6}}, normal("counted", 271_828, 1))["count"] == 271_828
    assert (
        "end of the prior of count"
        in sums("fit", {"count": {"from": 0, "to": 9}}, normal("counted", 10, 1)).notices
    )


@pytest.mark.parametrize("method", ["imis", "laplace"])
def test_the_posterior_of_a_date(method):
    beta, left, begins, day = np.ix_(
        np.linspace(0.31, 0.35, 101), np.linspace(0.3, 0.5, 101), np.arange(40, 55), np.arange(5, 121, 5)
    )
    exact = np.exp(
        -(np.log(infected(day, beta, left, begins) / infected(day)) ** 2).sum(axis=-1) / 2 / 0.2**2
    )
    found = lockdown(method, RANGES | DATES, sd=0.2, draws=3000)
    shares = np.mean(days(found.begins)[:, None] == begins.ravel(), axis=0)
    assert_allclose(shares, exact.sum(axis=(0, 1)) / exact.sum(), atol=0.04)
    assert "notices" not in found.attrs


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("away", [-8, 60])
def test_a_posterior_far_from_its_prior(method, away):
    found = sums(method, {"a": {"normal": [20, 1]}}, normal("x", 20 + away, 0.01), draws=2000)
    assert "notices" not in found.attrs
    if method == "fit":
        assert_allclose(found.a, 20 + away)
    else:
        assert_allclose(found.a.mean(), 20 + away / 1.0001, atol=0.001)
        assert_allclose(found.a.std(), 0.01, rtol=0.06)


@pytest.mark.parametrize("method", ["imis", "laplace"])
def test_a_posterior_far_out_in_a_skewed_prior(method):
    found = sums(method, {"a": {"gamma": [2, 3]}}, {"output": "x", "value": 9000}, draws=4000)
    exact = stats.gamma(9002, scale=1 / (1 / 3 + 1))
    assert_allclose(found.a.quantile([0.025, 0.5, 0.975]), exact.ppf([0.025, 0.5, 0.975]), rtol=0.002)


@pytest.mark.parametrize("method", METHODS)
def test_far_out_the_models_own_limits_still_hold(method):
    refused = sums(method, {"limited": {"normal": [20, 1]}}, normal("x", 40, 0.2), draws=100)
    assert refused.converged == 0
    assert "it is above 30" in refused.notices


BY_CITY = {
    "model": "network",
    "method": "laplace",
    "draws": 30,
    "priors": {"seed_cases": {"lognormal": [10, 1]}, "contact_scale": {"lognormal": [1, 0.05]}},
    "targets": [{"output": "cumulative_cases", "date": date(2020, 1, 20), "value": 900}],
}


def test_the_draws_of_laplace_drive_a_sweep(small):
    found = episweep.calibrate(BY_CITY, "fit.h5", data=small)
    later = {"model": "network", "draws": "fit.h5", "outputs": ["cumulative_cases", "new_cases"]}
    swept = episweep.run(later | {"fixed": {"start": date(2020, 1, 20), "days": 1}}, data=small)
    before = (swept.cumulative_cases - swept.new_cases).sel(statistic="mean")
    assert_allclose(before, found.target_fitted.mean(), rtol=1e-10)


@pytest.mark.slow
def test_laplace_gives_the_same_bits_on_workers(small):
    assert_same_bits(
        episweep.calibrate(BY_CITY, data=small, workers=2), episweep.calibrate(BY_CITY, data=small)
    )


def test_the_example_by_city_asks_for_its_cases(small):
    with pytest.raises(episweep.InputError, match=r"it needs cases\.csv\.gz\. Give a data folder"):
        episweep.calibrate("network-by-city", data=small)


@pytest.mark.slow
def test_the_example_by_city(china):
    fit = episweep.calibrate("network-by-city", "fit.h5", data=china)
    found = by_city.measured(china, fit)
    within, rank, wuhan = found["The fit"]
    assert fit.converged == 1
    assert "not near a Gaussian" in fit.notices
    assert within > 0.9
    assert rank > 0.97
    assert wuhan > 0.4
    assert by_city.table(found) in (ROOT / "docs" / "fitting-methods.md").read_text()
    stages = tomllib.loads(examples()["five-stages"].read_text())
    stages["grid"] |= {"kappa_i": [0, 9], "kappa_e": [16], "travel_level": [1]}
    cases = episweep.run(stages, data=china, draws="fit.h5").cases.squeeze()
    assert (cases.sel(statistic="low") < cases.sel(statistic="high")).all()
    assert (cases.diff("kappa_i") > 0).all()


def test_laplace_with_only_a_whole_number():
    found = sums("laplace", {"count": {"from": 0, "to": 99}}, normal("counted", 40, 2), draws=4000)["count"]
    assert_allclose([found[0], found.mean(), found.std()], [40, 40, 2], atol=0.1)
