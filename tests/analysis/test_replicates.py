"""Analyses, pictures and fits of models that draw."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import episweep
from episweep import InputError, Model, final
from episweep.analysis import dataset as results, pooled, summary

NOISY = Model(
    "noisy",
    parameters={"a": 1.0, "b": 1.0, "noise": 1.0},
    states={"x": 0},
    update=lambda m: {"x": m.random.normal(m.a + 2 * m.b, m.noise)},
    outputs={
        "y": final("x"),
        "cost": final(lambda m: -m.a),
        "positive": final(lambda m: np.where(m.x > 0, m.x, np.nan), gaps=True),
    },
    days=1,
    signed=True,
)
GRID = {"a": [1, 2, 3, 4, 5], "b": [0, 0.5, 1, 1.5, 2]}


def swept(out=None, **keys):
    return episweep.run({"model": NOISY, "replicates": 400, **keys}, out, 1)


@pytest.mark.parametrize("keep", [True, False])
def test_best_is_of_the_mean_and_not_of_the_luckiest(keep):
    plans = {"steady": {"a": 1, "noise": 0.1}, "wild": {"a": 4, "noise": 9}, "broken": {"a": 0, "noise": -1}}
    found = swept(grid={"plan": plans}, keep_replicates=keep)
    best = episweep.best(found, "y")
    assert (best.plan.item(), best.y.item()) == ("steady", pytest.approx(3, abs=0.02))
    assert episweep.best(found, "y", at={"statistic": "low"}).plan.item() == "wild"
    assert episweep.pareto(found, "y", "cost").plan.tolist() == ["steady", "wild"]


def test_kept_and_reduced_answer_alike_a_slab_at_a_time(monkeypatch, caplog):
    monkeypatch.setattr(pooled, "_SLAB", 900)
    kept, reduced = swept("kept.h5", grid=GRID), swept("reduced.h5", grid=GRID, keep_replicates=False)
    whole = pooled.over_replicates(kept, spread=True)
    for name in ("y", "positive"):
        np.testing.assert_array_equal(whole[name], reduced[name])
        np.testing.assert_array_equal(whole[name][[3, 0, 1], ::-2, 2], reduced[name][[3, 0, 1], ::-2, 2])
        for at in (None, {"statistic": "high"}, {"b": 0.5}, {"b": 0.5, "statistic": "low"}):
            np.testing.assert_allclose(*(episweep.elasticities(x, name, at=at) for x in (kept, reduced)))
    pd.testing.assert_frame_equal(episweep.steps(kept), episweep.steps(reduced))
    assert "positive is NaN in some replicates, so" in caplog.text
    shown = [summary.describe(Path(x), False).split("\n", 1) for x in ("kept.h5", "reduced.h5")]
    assert shown[0][1] == shown[1][1]
    assert all("25 scenarios, 400 replicates each" in status for status, _ in shown)
    for at, rows in ((None, 10_000), ({"statistic": "mean"}, 25)):
        episweep.export(kept, "table.csv", at=at, overwrite=True)
        assert len(pd.read_csv("table.csv")) == rows


def test_kept_replicates_of_draws_say_what_they_cannot_give(caplog):
    found = swept("both.h5", grid={"a": [0, 1]}, draws=pd.DataFrame({"b": [-1.0, 0, 1]}))
    assert "counts each alike" in found.notices
    assert pooled.FOR_BOTH in summary.describe(Path("both.h5"), False)
    episweep.best(found, "y", at={"statistic": "high", "replicate": 3})
    assert "no quantile of all runs" not in caplog.text
    episweep.best(found, "y", at={"statistic": "high"})
    assert "no quantile of all runs" in caplog.text


def test_one_replicate_has_no_statistic():
    with pytest.raises(InputError, match="Fix replicate or statistic, not both"):
        episweep.best(swept(grid=GRID), "y", at={"statistic": "high", "replicate": 3})


def test_the_mean_of_a_large_file_takes_little_memory(monkeypatch):
    monkeypatch.setattr(pooled, "_SLAB", 1 << 15)
    found = swept("large.h5", grid={"a": np.arange(200.0)}, replicates=10_000, slopes=False)
    tracemalloc.start()
    mean, peak = results.central(found).y.values, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(mean, np.arange(200) + 2, atol=0.04)
    assert peak < found.y.nbytes / 5


def test_sensitivity_is_of_the_mean():
    ranges = {name: {"from": 0, "to": 1} for name in "ab"}
    found = swept(sample={"method": "saltelli", "count": 256, "parameters": ranges}, replicates=20)
    np.testing.assert_allclose(episweep.sensitivity(found, "y")["first"], [0.2, 0.8], atol=0.02)
    episweep.report(found, "page.html")
    assert "The mean over 20 replicates" in Path("page.html").read_text()


def test_pictures_show_the_spread():
    found = swept(grid=GRID)
    surface, curves = episweep.plot(found, "y").subfigs
    assert "The mean over 400 replicates" in surface.get_suptitle()
    band = curves.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert np.ptp(band) == pytest.approx(4 + 2 * 1.96, abs=0.5)
    one = found.sel(a=1, b=0)
    (axes,) = episweep.plot(one, "positive").axes
    assert sum(bar.get_height() for bar in axes.patches) == pytest.approx(100 * float((one.y > 0).mean()))
    assert "NaN in" in axes.get_title()
    (axes,) = episweep.plot(swept(keep_replicates=False), "y").axes
    np.testing.assert_allclose(axes.collections[0].get_segments()[0][:, 0], [3 - 1.96, 3 + 1.96], atol=0.3)


def test_a_band_does_not_choose_the_scale_and_is_not_claimed_where_there_is_none():
    lucky = Model(
        "lucky",
        parameters={"a": 1.0},
        states={"x": 1},
        update=lambda m: {"x": 1 + 500 * m.a * m.random.binomial(1, 0.5)},
        outputs={"y": final("x")},
        days=1,
    )
    found = swept(model=lucky, grid={"a": [1, 2, 500]})
    assert episweep.plot(found, "y").axes[0].get_yscale() == "log"
    assert episweep.plot(found.sel(a=[1, 2]), "y").axes[0].get_yscale() == "linear"
    assert "95%" not in episweep.plot(found, "y_slope").get_suptitle()


def fitted(sd, **keys):
    target = {"output": "y", "value": 4, "likelihood": "normal", "sd": sd}
    spec = {"model": NOISY, "priors": {"a": {"normal": [0, 1]}}, "targets": [target], **keys}
    return episweep.calibrate(spec, workers=1)


def test_imis_averages_the_likelihood_and_not_its_logarithm():
    """y − 2 is a, with a variance of 1 + 0.25. Averaged logarithms would give a mean of 1.6, and half the sd."""
    found, variance = fitted(0.5, replicates=1000, draws=1000), 1 / (1 + 1 / 1.25)
    assert float(found.a.mean()) == pytest.approx(2 * variance / 1.25, abs=0.08)
    assert float(found.a.std()) == pytest.approx(variance**0.5, abs=0.06)
    exact = stats.norm.pdf(2, found.a, 1.25**0.5) / stats.norm.pdf(0, 0, 0.5)
    assert np.median(abs(found.log_likelihood - np.log(exact))) < 0.1
    assert found.converged
    assert "notices" not in found.attrs


def test_fitted_values_have_the_spread_of_the_runs_that_could_have_given_the_data():
    """y has a prior of N(2, 2), and is seen as 4 with a variance of 4. Means of runs would have an sd of 0.65."""
    found = fitted(2, replicates=1000, draws=2000)
    assert float(found.target_fitted.mean()) == pytest.approx(8 / 3, abs=0.1)
    assert float(found.target_fitted.std()) == pytest.approx((4 / 3) ** 0.5, abs=0.08)


def test_a_fit_that_is_too_noisy_says_so():
    found = fitted(0.02, replicates=20, draws=100)
    assert "too noisy" in found.notices
    assert not found.converged
    assert any("NOT converged" in each.get_suptitle() for each in episweep.plot(found).subfigs)


@pytest.mark.parametrize("method", ["laplace", "fit"])
def test_methods_that_follow_gradients_are_refused(method):
    with pytest.raises(InputError, match=r'y depends on a random draw.*method = "imis"'):
        fitted(1, method=method)
