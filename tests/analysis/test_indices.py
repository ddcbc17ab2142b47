"""Sensitivity where it could mislead: discrete parameters, outputs that do not vary, and intervals."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import episweep
from episweep.analysis import indices
from episweep.sweeps.specs.samples import unit_points
from tests.sweeps.test_designs import sampled

LABELS = ("none", "masks", "lockdown", "testing", "tracing")
UNIT = {"from": 0, "to": 1}
MIXED = episweep.Model(
    "mixed",
    parameters={
        "x": 0.0,
        "z": 1.0,
        "n": episweep.Parameter(1, whole=True),
        "policy": episweep.Parameter("none", labels=LABELS),
    },
    states={"C": 0},
    rates=lambda m: {"C": 1},
    outputs={
        "line": episweep.final(lambda m: 5 * m.x + 3 * m.n + 2 * m.z + 7 * (m.policy == "lockdown")),
        "log": episweep.final(lambda m: np.log(m.n)),
    },
    days=1,
)


def _rates(m):
    new, over = (0.3 + m.x) * m.S * m.I / 1e6, (0.1 + m.z / 9) * m.I
    return {"S": m.R / 90 - new, "I": new - over, "R": over - m.R / 90}


SIRS = episweep.Model(
    "sirs",
    parameters={"x": 0.0, "z": 0.0},
    states={"S": 1e6 - 10, "I": 10, "R": 0},
    rates=_rates,
    outputs={
        "total": episweep.final(lambda m: m.S + m.I + m.R),
        "balance": episweep.final(lambda m: m.S + m.I + m.R - 1e6),
        "faint": episweep.final(lambda m: 1e6 + 1e-3 * m.x),
        "tiny": episweep.final(lambda m: 1e-30 * m.x),
        "halves": episweep.final(lambda m: np.minimum(np.maximum(1e9 * (m.x - 0.5), 0), 0.5)),
    },
    days=1000,
)


def screen(parameters, output="line", count=20):
    result = episweep.run(sampled("morris", count, {"x": UNIT} | parameters, MIXED))
    return result, episweep.sensitivity(result, output).set_index("parameter")


@pytest.mark.parametrize(
    ("name", "law", "effect"),
    [
        ("z", [0, 10], 20),
        ("z", [10, 0, 1], 20),
        ("z", list(range(11)), 20),
        *(("n", {"from": 1, "to": 1 + span}, 3 * span) for span in (1, 2, 4, 8, 1000)),
        ("policy", ["none", "lockdown"], 7),
        ("policy", ["lockdown", "none"], -7),
    ],
)
def test_morris_gives_the_effect_over_the_whole_range(name, law, effect, caplog):
    _, found = screen({name: law})
    assert_allclose(found.mu, [5, effect])
    assert_allclose(found.mu_star, [5, abs(effect)])
    assert_allclose(found.sigma, 0, atol=1e-9)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("last", [2, 9, 1000])
def test_morris_on_whole_numbers_by_their_logarithm(last):
    _, found = screen({"n": {"from": 1, "to": last, "log": True}}, "log")
    assert_allclose(found.mu_star, [0, np.log(last)])


@pytest.mark.parametrize(
    "law", [{"from": date(2020, 1, 1), "to": date(2020, 1, 31)}, ["2020-01-31", "2020-01-01", "2020-01-05"]]
)
def test_morris_on_dates(law):
    result = episweep.run(sampled("morris", 8, {"start": law}, "cohort", outputs=["deaths"]))
    result["deaths"] = 2.0 * result.start.dt.day
    assert_allclose(episweep.sensitivity(result).mu, 60)


def test_morris_tries_every_label_and_few_whole_numbers():
    result, _ = screen({"policy": list(LABELS), "n": {"from": 1, "to": 5}}, count=3)
    assert set(result.policy.values) == set(LABELS)
    assert set(result.n.values) == {1, 2, 3, 4, 5}
    found = screen({"policy": list(LABELS)}, count=600)[1].loc["policy"]
    assert_allclose(found.mu_star, 7 * 4 / 10, rtol=0.1)  # Four of the ten pairs hold the one that matters.
    assert np.isnan(found.mu)


def test_too_few_paths_for_a_list_get_a_notice(caplog):
    result, _ = screen({"policy": list(LABELS)}, count=2)
    (missed,) = set(LABELS) - set(result.policy.values)
    assert f"never tries policy = {missed}" in caplog.text


def test_a_released_morris_sample_is_still_analysed():
    found = episweep.sensitivity(Path(__file__).parents[1] / "released" / "b168337" / "border-morris.h5")
    assert (found.mu_star > 0).any()
    assert not (found.mu_star < abs(found.mu) * (1 - 1e-12)).any()


@pytest.mark.parametrize(
    ("design", "measure"), [("saltelli", "total"), ("morris", "mu_star"), ("latin", "share")]
)
def test_rounding_has_no_indices_but_small_effects_do(design, measure, caplog):
    gradients = ["x", "z"] if design == "latin" else []
    result = episweep.run(sampled(design, 64, {"x": UNIT, "z": UNIT}, SIRS, gradients=gradients))
    assert np.ptp(result.balance.values) > 0
    flat = episweep.sensitivity(result, ["total", "balance"])
    assert flat[[measure, f"{measure}_low", f"{measure}_high"]].isna().all(axis=None)
    assert "balance has no indices" in caplog.text
    caplog.clear()
    found = episweep.sensitivity(result, ["faint", "tiny", "halves"]).set_index(["output", "parameter"])[
        measure
    ]
    assert found.notna().all()
    assert found["faint", "x"] > 0 < found["tiny", "x"]
    assert not caplog.text


def points(design, count, seed):
    """Of exp(2a + b) on the unit square, which is skewed and has closed forms."""
    a, b = unit_points(design, count, ["a", "b"], seed).T
    return {"a": a, "b": b}, np.exp(2 * a + b)


def mean_of_exp(rate):
    return np.expm1(rate) / rate


SQUARE = mean_of_exp(4) * mean_of_exp(2)
VARIANCE = SQUARE - (mean_of_exp(2) * mean_of_exp(1)) ** 2
LAWS = {"a": UNIT, "b": UNIT}


def coverage(tables, name, right):
    return np.mean([(each[f"{name}_low"] <= right) & (right <= each[f"{name}_high"]) for each in tables])


@pytest.mark.parametrize(
    ("design", "count", "most"),
    [("latin", 200, 0.98), ("latin", 20, 1), ("sobol", 64, 1), ("saltelli", 64, 1)],
)
def test_the_interval_of_a_share_covers(design, count, most):
    sample = {"method": design, "count": count, "parameters": LAWS}
    drawn = (points(design, count, seed) for seed in range(300))
    tables = [indices.from_gradients(x, y, {"a": 2 * y, "b": y}, sample) for x, y in drawn]
    assert 0.92 <= coverage(tables, "share", np.array([4, 1]) * SQUARE / 12 / VARIANCE) <= most


def test_the_interval_of_mu_star_covers():
    (x, y), levels = points("morris", 300 * 20, 0), (np.arange(4) + 0.5) / 4
    a, b = np.exp(2 * levels), np.exp(levels)
    right = 2 * np.array([(a[2:] - a[:2]).mean() * b.mean(), (b[2:] - b[:2]).mean() * a.mean()])
    parts = np.arange(len(y)).reshape(300, -1)
    tables = [indices.morris({name: x[name][part] for name in x}, y[part], LAWS) for part in parts]
    assert 0.92 <= coverage(tables, "mu_star", right) <= 0.98


def test_the_interval_of_a_total_index_covers():
    first = np.array([mean_of_exp(4) * mean_of_exp(1) ** 2, mean_of_exp(2) ** 3]) - SQUARE + VARIANCE
    tables = [indices.sobol(*points("saltelli", 128, seed)) for seed in range(60)]
    assert coverage(tables, "total", 1 - first[::-1] / VARIANCE) >= 0.92
