"""Fits to observations: the model's dated values, the notices about a fit, and its picture."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import episweep
from episweep.fitting.problem import resolve
from episweep.language import reach
from episweep.sweeps.specs.spec import Overrides
from tests.helpers import assert_same_bits

SIZES, DAYS = np.geomspace(100, 9000, 20).round(), 40
TOWNS = [f"${k}$" for k in range(20)]
# Each town's people fall ill at a rate, and recover at 0.2 a day.
WAVE = episweep.Model(
    "wave",
    parameters={"rate": 0.1},
    dims={"town": TOWNS},
    tables={"size": episweep.Table("town", SIZES)},
    states=lambda m: {"S": m.size, "I": m.zeros("town"), "C": m.zeros("town")},
    update=lambda m: {"S": m.S * (1 - m.rate), "I": 0.8 * m.I + m.rate * m.S, "C": m.C + m.rate * m.S},
    outputs={
        "cases": episweep.final(lambda m: m.C.sum()),
        "ill": episweep.final(lambda m: m.I.sum()),
        "by_town": episweep.final("C"),
        "gone": episweep.final(lambda m: (m.size - m.S).sum()),
    },
    days=DAYS,
    steps_per_day=None,
)
DATES = pd.date_range("2020-01-02", periods=DAYS)
RATE = {"rate": {"from": 0.01, "to": 0.4}}


def daily(rate):
    return rate * (1 - rate) ** np.arange(DAYS)


def fit(values, priors=RATE, **keys):
    table = pd.DataFrame({"date": DATES, "n": values})
    observations = {"file": table, "column": "n", "output": "cases"} | keys
    return episweep.calibrate(
        {"model": WAVE, "method": "fit", "priors": priors, "observations": observations}
    )


NEW = np.random.RandomState(0).poisson(SIZES.sum() * daily(0.1))
ILL = np.random.RandomState(0).poisson(np.convolve(SIZES.sum() * daily(0.1), 0.8 ** np.arange(DAYS))[:DAYS])


def test_totals_and_new_counts_give_the_most_likely_rate_quietly():
    right = optimize.minimize_scalar(
        lambda x: -stats.poisson(SIZES.sum() * daily(x)).logpmf(NEW).sum(), (0.09, 0.11), tol=1e-10
    ).x
    for found in (fit(NEW, counts="new"), fit(NEW.cumsum(), counts="cumulative")):
        assert_allclose(found.rate, right, rtol=1e-5)
        assert "notices" not in found.attrs
    assert "notices" not in fit(ILL, output="ill").attrs


def test_a_delay_a_share_and_a_dispersion():
    mean = np.append([0, 0, 0], 0.4 * SIZES.sum() * daily(0.1)[:-3])
    seen = np.random.RandomState(1).negative_binomial(8, 8 / (8 + mean))

    def badness(x):
        mean = x[1] * SIZES.sum() * daily(x[0])[:-3]
        return -stats.nbinom(x[2], x[2] / (x[2] + mean)).logpmf(seen[3:]).sum()

    right = optimize.minimize(badness, [0.1, 0.4, 8], method="Nelder-Mead", tol=1e-9).x
    priors = RATE | {"share": {"from": 0, "to": 1}, "k": {"lognormal": [5, 1]}}
    keys = {"likelihood": "negative_binomial", "dispersion": "k", "reporting": "share"}
    found = fit(seen, priors, counts="new", delay=3, **keys)
    assert_allclose([found.rate.item(), found.share.item(), found.k.item()], right, rtol=0.01)


def test_an_sd_alone():
    found = fit(NEW, {"noise": {"from": 0, "to": 200}}, counts="new", likelihood="normal", sd="noise")
    assert_allclose(found.noise, np.sqrt(np.mean((NEW - SIZES.sum() * daily(0.1)) ** 2)), rtol=0.01)


@pytest.mark.parametrize(
    ("values", "keys", "notice"),
    [
        (NEW.cumsum(), {}, 'fitted as an independent count.* Set counts = "cumulative"'),
        (NEW.cumsum(), {"output": "gone"}, "fitted as an independent count"),
        (NEW, {}, 'like new counts, but cases is a running total. Set counts = "new"'),
        (NEW.cumsum(), {"output": "ill"}, "like a running total, but is fitted as ill"),
        (NEW.cumsum(), {"counts": "new"}, "like a running total, but is fitted as new counts"),
        (NEW, {"output": "ill", "counts": "new"}, "ill, which does not look like a running total"),
        (NEW * np.resize([2, 0], DAYS), {"counts": "new"}, "far worse than its likelihood allows"),
    ],
)
def test_fits_that_are_not_to_be_trusted_say_so(values, keys, notice, caplog):
    assert pd.Series([fit(values, **keys).notices, caplog.text]).str.contains(notice).all()


def test_the_cohorts_deaths_are_known_to_accumulate():
    equations = resolve("cohort-calibration", Overrides()).model.equations
    assert [reach.accumulates(equations, x) for x in ("deaths", "infections_per_10k")] == [True, False]


def test_written_targets_that_are_a_running_total():
    targets = [{"output": "cases", "date": x, "value": n} for x, n in zip(DATES, NEW.cumsum(), strict=True)]
    found = episweep.calibrate({"model": WAVE, "method": "fit", "priors": RATE, "targets": targets[::-5]})
    assert "targets of cases: it is a running total" in found.notices


def predicted(model, output, dates, priors, data=None, fixed=None, **keys):
    """The values at the priors' medians, and how many runs give them."""
    observations = {"file": pd.DataFrame({"date": dates, output: 1}), "output": output} | keys
    spec = {"model": model, "priors": priors, "fixed": fixed or {}, "observations": observations}
    fitter = resolve(spec, Overrides(data)).fitter
    runs = sum(group.objective.space.size for group in fitter.groups)
    return fitter.fitted(np.zeros((1, len(priors))))[0], runs


def test_the_networks_baseline_is_one_run(small):
    days = episweep.simulate("network", small, seed_cases=30, days=40)
    city, dates = str(days.city.values[1]), days.date.values[1:]
    found, runs = predicted(
        "network",
        "cumulative_cases_by_city",
        dates,
        {"seed_cases": {"from": 20, "to": 40}},
        small,
        counts="new",
        at={"city": city},
        likelihood="normal",
        sd=1,
    )
    spec = {"model": "network", "fixed": {"seed_cases": 30, "days": 1}, "outputs": ["cases_at_start"]}
    assert runs == 1
    assert len(found) == 40
    assert found[-1] > found[0] == 0
    found, _ = predicted("network", "cases", dates[::9], {"seed_cases": {"from": 20, "to": 40}}, small)
    swept = episweep.run(spec | {"grid": {"start": list(dates[::9])}}, data=small)
    assert_allclose(found, swept.cases_at_start, rtol=1e-12)


def test_dates_before_and_after_a_start():
    model = episweep.Model(
        "policy",
        parameters={"rate": 1.0},
        states={"C": 5},
        inputs=lambda m: {"factor": 10 if m.started else 1},
        rates=lambda m: {"C": m.rate * m.factor},
        outputs={"both": episweep.final(lambda m: m.C * m.factor), "since": episweep.total("factor")},
        start=dt.date(2020, 1, 4),
        days=9,
    )
    prior = {"rate": {"from": 1, "to": 3}}
    assert_allclose(predicted(model, "both", DATES[:5], prior)[0], [7, 9, 11, 310, 510])
    assert_allclose(predicted(model, "since", DATES[:5], prior, counts="new")[0], [10, 10])


@pytest.mark.parametrize("reads_it", [False, True])
def test_a_last_day_is_one_run_unless_the_model_reads_it(reads_it):
    model = episweep.Model(
        "ended",
        parameters={"rate": 1.0, "last_day": episweep.Setting(dt.date(2020, 1, 9))},
        states={"C": 5},
        rates=lambda m: {"C": m.rate * (m.last_day.day if reads_it else 1)},
        outputs={"cases": episweep.final("C")},
    )
    found, runs = predicted(model, "cases", DATES[:2], {"rate": {"from": 1, "to": 3}})
    assert_allclose(found, [9, 17] if reads_it else [7, 9])
    assert runs == 1 + reads_it
    if not reads_it:
        assert_allclose(
            predicted(model, "cases", DATES[:2], {"rate": {"from": 1, "to": 3}}, counts="new")[0], 2
        )


def test_two_tables_their_picture_and_the_same_again_without_them():
    seen = np.random.RandomState(2).poisson(np.outer(daily(0.1), SIZES))
    pd.DataFrame(seen.cumsum(axis=0), DATES, TOWNS).to_csv("towns.csv")
    pd.DataFrame({"date": DATES, "ill": ILL}).to_csv("ill.csv")
    tables = [
        {"file": "towns.csv", "output": "by_town", "counts": "cumulative", "every": 5},
        {"file": "ill.csv", "output": "ill"},
    ]
    spec = {"model": WAVE, "draws": 50, "priors": RATE, "observations": tables}
    found = episweep.calibrate(spec | {"targets": [{"output": "cases", "value": int(seen.sum())}]}, "out.h5")
    assert "notices" not in found.attrs
    assert found.target_observed.sum() == 2 * seen.sum() + ILL.sum()
    assert found.target_date[-1] == DATES[-1]
    inside = (found.target_low <= found.target_observed) & (found.target_observed <= found.target_high)
    assert 0.9 < inside.mean() < 1

    def parts(dataset):
        return {part._suptitle.get_text().split("\n")[0]: part for part in episweep.plot(dataset).subfigs}

    drawn = parts(found)
    assert [title.partition(",")[0] for title in drawn] == [
        "The fit over time: towns.csv",
        "The fit by place: towns.csv",
        "The fit over time: ill.csv",
        "The targets",
        "The posterior",
    ]
    in_time, by_place = list(drawn.values())[:2]
    assert in_time.axes[1].get_title() == r"\$19\$"
    assert_allclose(in_time.axes[1].lines[1].get_ydata(), seen[:, 19].reshape(-1, 5).sum(axis=1))
    assert sorted(by_place.axes[0].collections[-1].get_offsets()[:, 0]) == sorted(seen.sum(axis=0))
    older = found.drop_vars([f"target_{x}" for x in ("date", "series", "place", "low", "high")])
    assert list(parts(older)) == ["The targets", "The posterior"]
    episweep.report("out.h5", "out.html")
    assert "The fit by place" in Path("out.html").read_text()

    Path("towns.csv").unlink()
    again = episweep.calibrate("out.h5", "again.h5", models=[WAVE])
    assert again.fingerprint == found.fingerprint
    assert_same_bits(again, found)
