"""The best controls: against closed forms and SLSQP, and never an optimum in name only."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from scipy import optimize

import episweep
from episweep import InputError, Model, Parameter, final, peak, total
from episweep.analysis import summary
from tests.helpers import ROOT, assert_same_bits, cli, write
from tests.reference import language as reference

UNIT = {"from": 0, "to": 1}
AIMS = np.array([0.2, 0.5, 1.4])
DEMAND = np.array([1.0, 3, 2, 5])

BOWL = Model(
    "bowl",
    dims={"place": ["a", "b", "c"]},
    parameters={
        "x": Parameter(0.5, dims="place"),
        "y": 0.5,
        "z": Parameter(0.5, follows="y"),
        "aim": 1.0,
        "idle": 1.0,
        "count": Parameter(1, whole=True),
        "when": dt.date(2020, 1, 5),
        "kind": Parameter("a", labels=("a", "b")),
    },
    states={"s": 1},
    rates=lambda m: {"s": 0},
    outputs={
        "miss": final(lambda m: ((m.x - m.aim * AIMS) ** 2).sum()),
        "used": final(lambda m: m.x.sum() * m.aim),
        "each": final(lambda m: m.x * m.s),
        "pair": final(lambda m: (m.y - 0.2) ** 2 + (m.z - 0.6) ** 2 + 1e6),
        "kinked": final(lambda m: 1 + abs(m.y - 0.3 * np.pi / 3) * (m.aim > 1) + (m.y - 0.3) ** 2),
        "cliff": final(lambda m: -np.log(0.4 - m.y) - 10 * m.y, on_request=True),
        "converged": final(lambda m: 7 * m.s, on_request=True),
    },
    days=1,
)
XS = {"model": BOWL, "minimise": "miss", "controls": {"x": UNIT}}


def shave(m):
    m.load, m.spent = m.level * m.demand[m.day] - m.cut[m.day], m.cut[m.day] * 4 / m.days
    return {"s": m.s}


SHAVING = Model(
    "shaving",
    dims={"slot": 4},
    tables={"demand": episweep.Table("slot", DEMAND)},
    parameters={"cut": Parameter(0.0, dims="slot", low=0), "level": 1.0},
    states={"s": 0},
    update=shave,
    outputs={
        "worst": peak(lambda m: m.load * m.days / 4),
        "spending": total("spent"),
        "bill": final(lambda m: m.spending + m.worst**2 / 2.5),
    },
    days=4,
)
CUTS = {"model": SHAVING, "controls": {"cut": {"from": 0, "to": 5}}, "starts": 2}


def assert_optimum(found, **expected):
    assert (found["converged"] == 1).all()
    assert "notices" not in found.attrs
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=3e-3, err_msg=name)


def lowest_peak(r0, gamma, days=28):
    """Morris et al.: hold prevalence level, then stop transmission. Returns the peak, and S as that begins."""

    def prevalence(s):
        return 1 - s + np.log(s) / r0

    def rebound(s, held):
        left, i = s - gamma * prevalence(s) * held, prevalence(s) * np.exp(-gamma * (days - held))
        return i + (left - (1 + np.log(r0 * left)) / r0 if left * r0 > 1 else 0)

    def excess(s):
        return optimize.minimize_scalar(lambda held: rebound(s, held), bounds=(0, days)).fun - prevalence(s)

    s = optimize.brentq(excess, 1 / r0 + 1e-3, 1 - 1e-6)
    return prevalence(s), s


def test_morris():
    assert lowest_peak(3, 1 / 14)[0] == pytest.approx(0.138306, abs=1e-6)
    found = episweep.optimise("morris")
    assert found["converged"] == 1
    assert found["kept"].dims == ("control_day",)
    assert found["worst"] == pytest.approx(0.138306, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("r0", "gamma"), [(2, 1 / 10), (2.5, 1 / 7), (4, 1 / 20), (5, 1 / 14), (1.6, 1 / 5)])
def test_morris_elsewhere(r0, gamma):
    """The seed is the one that brings the epidemic to the best moment on the day that control begins."""
    from scipy.integrate import quad

    least, s = lowest_peak(r0, gamma)

    def days_until(seed):
        def pace(u):  # u is log(1 - S)
            gone = np.exp(u)
            return gone / (r0 * gamma * (1 - gone) * (gone + (np.log1p(-gone) - np.log1p(-seed)) / r0))

        return quad(pace, np.log(seed), np.log(1 - s))[0]

    begin = round(days_until(1e-6))
    seed = optimize.brentq(lambda x: days_until(x) - begin, 1e-7, 1e-5, xtol=1e-16)
    fixed = {"r0": r0, "gamma": gamma, "begin": begin, "seed_share": seed, "days": 400}
    found = episweep.optimise(
        {"model": "morris", "minimise": "worst", "controls": {"kept": UNIT}, "fixed": fixed}
    )
    assert found["converged"] == 1
    assert found["worst"] == pytest.approx(least, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fixed", [{}, {"r0": 2.6}, {"price": 2e-5}], ids=["usual", "faster", "constraint binds"]
)
def test_renewal_against_slsqp(fixed):
    jax = pytest.importorskip("jax", reason="the reference's gradients need the extra `peers`")
    jax.config.update("jax_enable_x64", True)
    model = reference.load(ROOT / "episweep/models/examples/renewal.py", jax.numpy)

    def loop(step, carry, days):
        return jax.lax.scan(lambda c, day: (step(c, day), None), carry, days)[0]

    def both(cut):
        found = model.run({"cut": cut, **fixed}, jax.numpy, loop)
        return jax.numpy.stack([found["cost"], 1 - found["worst"] / 5000])

    value, slope, costs = jax.jit(both), jax.jit(jax.jacrev(both)), []
    for start in np.random.default_rng(0).uniform(0, 0.8, (10, 52)):
        theirs = optimize.minimize(
            lambda x: float(value(x)[0]),
            start,
            jac=lambda x: np.array(slope(x)[0]),
            method="SLSQP",
            bounds=[(0, 0.8)] * 52,
            constraints={
                "type": "ineq",
                "fun": lambda x: float(value(x)[1]),
                "jac": lambda x: np.array(slope(x)[1]),
            },
            options={"maxiter": 300, "ftol": 1e-9},
        )
        costs += [theirs.fun] * bool(value(theirs.x)[1] >= -1e-6)
    spec = {"model": "renewal", "minimise": "cost", "where": "worst <= 5000", "fixed": fixed}
    found = episweep.optimise(spec | {"controls": {"cut": {"from": 0, "to": 0.8}}})
    assert found["converged"] == 1
    assert found["worst"] <= 5000
    assert found["cost"] == pytest.approx(float(value(found["cut"].values)[0]), rel=1e-10)
    assert found["cost"] <= min(costs) * (1 + 1e-9)


@pytest.mark.parametrize(
    ("more", "x"),
    [
        ({}, [0.2, 0.5, 1]),
        ({"where": "used <= 1.3"}, [0, 0.3, 1]),
        ({"where": ["used >= 2.1"]}, [0.4, 0.7, 1]),
        ({"where": ["used == 1.5", "each < 0.9"]}, [0.15, 0.45, 0.9]),
        ({"minimise": None, "maximize": "used", "where": "miss <= 0.24"}, [0.4, 0.7, 1]),
        ({"fixed": {"x[a]": 0.9}, "controls": {"x[c]": {"from": 0, "to": 2}, "x": UNIT}}, [0.9, 0.5, 1.4]),
        ({"controls": {"x": {"from": [0.3, 0, 0], "to": [0.3, 0.4, 2]}}}, [0.3, 0.4, 1.4]),
        ({"controls": {"x": {"from": 0, "to": 2}}}, AIMS),
        ({"minimise": "each[b]", "where": ["miss <= 0.2", "x[c] >= 0.5"]}, [0.2, 0.3, 1]),
    ],
)
def test_bounds_and_constraints(more, x):
    found = episweep.optimise(XS | {"starts": 2} | more)
    assert_optimum(found, x=x, each=x)
    for text in np.atleast_1d(more.get("where", [])):
        assert "==" in text or "[" in text or eval(text, dict(found)).all()


def test_a_follower_moves_with_its_control_and_a_constant_hides_nothing():
    assert_optimum(episweep.optimise({"model": BOWL, "minimise": "pair", "controls": {"y": UNIT}}), y=0.4)


def test_a_control_as_the_objective():
    spec = {
        "model": BOWL,
        "minimise": "y",
        "where": "pair <= 1000000.1",
        "controls": {"y": UNIT},
        "starts": 2,
    }
    assert_optimum(episweep.optimise(spec), y=0.3)


@pytest.mark.parametrize("limit", [1, 4.99, 6])
def test_from_a_start_that_costs_nothing(limit):
    found = episweep.optimise(CUTS | {"minimise": "spending", "where": f"worst <= {limit}", "starts": 1})
    assert_optimum(found, cut=np.maximum(DEMAND - limit, 0))


def test_a_step_into_failure_is_shortened():
    assert_optimum(episweep.optimise({"model": BOWL, "minimise": "cliff", "controls": {"y": UNIT}}), y=0.3)


def test_peaks_at_their_kinks():
    """The third reads the peak in a final, and all read m.days."""
    for goal, level in (
        ({"minimise": "worst", "where": "spending <= 5.5"}, 1.5),
        ({"minimise": "spending", "where": "worst <= 2.5"}, 2.5),
        ({"minimise": "bill"}, 2.5),
    ):
        assert_optimum(episweep.optimise(CUTS | goal), worst=level, cut=np.maximum(DEMAND - level, 0))


def test_the_mean_over_draws():
    found = episweep.optimise(XS | {"draws": pd.DataFrame({"aim": [0.2, 0.3, 1.0]})})
    assert_optimum(found, x=AIMS / 2)
    assert found["miss"].dims == ("statistic",)
    assert "least mean miss" in found.attrs["objective"]
    spec = CUTS | {
        "minimise": "spending",
        "where": "worst <= 4",
        "draws": pd.DataFrame({"level": [0.9, 1.1]}),
    }
    assert_optimum(episweep.optimise(spec), cut=[0, 0, 0, 1])


def test_an_infeasible_point_is_said_to_be(caplog):
    found = episweep.optimise(XS | {"where": "used >= 2", "grid": {"aim": [0.5, 1]}, "starts": 2}, "out.h5")
    assert found["converged"].values.tolist() == [0, 1]
    assert found.attrs["infeasible"] == 1
    assert found["x"].isnull().values.tolist() == [[True] * 3, [False] * 3]
    assert found["failure"].attrs["flag_meanings"].split()[int(found["failure"][0])] == "infeasible"
    assert "INFEASIBLE at 1 of 2" in caplog.text
    assert "INFEASIBLE at 1 of 2" in found.attrs["notices"]
    assert re.search(r"0.5 +INFEASIBLE *\n1 +converged", summary.describe(Path("out.h5"), contents=False))
    legend = episweep.plot(found).axes[0].get_legend()
    assert [each.get_text() for each in legend.get_texts()] == ["0.5: INFEASIBLE", "1"]
    episweep.report(found, "out.html")
    assert Path("out.html").read_text().count("<img") > 1
    assert "INFEASIBLE at" in Path("out.html").read_text()


def test_not_converging_never_looks_like_an_optimum():
    spec = {
        "model": BOWL,
        "minimise": "kinked",
        "controls": {"y": UNIT},
        "grid": {"aim": [1, 2]},
        "starts": 2,
    }
    found = episweep.optimise(spec, "out.h5")
    assert found["converged"].values.tolist() == [1, 0]
    assert "NOT CONVERGED at 1 of 2" in found.attrs["notices"]
    assert "1 NOT CONVERGED" in summary.describe(Path("out.h5"), contents=False)
    assert episweep.best(found, "kinked", maximise=True)["aim"].tolist() == [1]
    assert np.isnan(episweep.plot(found).axes[0].lines[0].get_ydata()).tolist() == [False, True]

    hidden = episweep.optimise(spec | {"outputs": ["converged"]})
    np.testing.assert_array_equal(hidden["converged"], [7, np.nan])
    assert hidden["y"].isnull().values.tolist() == [False, True]
    assert hidden.attrs["not_converged"] == 1


def test_workers_shards_and_the_stored_spec_give_the_same_bits():
    text = 'model = "renewal"\nminimise = "cost"\nwhere = "worst <= 30"\nstarts = 2\n[fixed]\ndays = 40\n'
    write("spec.toml", text + "[controls]\ncut = { from = 0, to = 0.8 }\n[grid]\nr0 = [1.8, 2.6]\n")
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        whole = episweep.optimise("spec.toml", "whole.h5", client=client)
    assert (whole["converged"] == 1).all()
    assert (whole["worst"] <= 30).all()
    cli("optimise", "whole.h5", "-o", "again.h5", "--shard", "2/2")
    assert episweep.open("again.h5", partial=True)["cost"].isnull().values.tolist() == [True, False]
    assert "1 of 2 blocks are done" in cli("optimise", "spec.toml", "-o", "again.h5").stderr
    assert_same_bits(whole, episweep.open("again.h5"))


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ({"controls": {"count": UNIT}}, r"controls.count: count is a whole number.*Put it in \[grid\]"),
        ({"controls": {"when": UNIT}}, r"when is a date.*Put it in \[grid\]"),
        ({"controls": {"kind": UNIT}}, r"kind is a label.*Put it in \[grid\]"),
        ({"controls": {}}, "controls: it is empty"),
        ({"controls": {"x": [0, 1]}}, "two bounds"),
        ({"controls": {"x": {"from": 0}}}, "controls.x.to: it is missing"),
        ({"controls": {"x": {"from": 1, "to": 0}}}, "must be below"),
        ({"controls": {"x": UNIT, "idle": UNIT}}, "idle has no effect on miss"),
        ({"fixed": {"x": 1}}, r"also in \[fixed\]"),
        ({"grid": {"x": [0, 1]}}, "also set by the axis"),
        ({"maximise": "used"}, "one of minimise and maximise"),
        ({"minimise": "mis"}, "Did you mean miss"),
        ({"minimise": "each"}, "each is 3 numbers"),
        ({"minimise": "each[d]"}, "d is not a label of place"),
        ({"where": "used != 1"}, "is not a constraint"),
        ({"where": "used < few"}, "few is not a number"),
        ({"minimise": "kinked", "controls": {"aim": UNIT}}, "no exact gradient"),
    ],
)
def test_refusals(more, said):
    with pytest.raises(InputError, match=said):
        episweep.optimise(XS | more)


def test_run_points_to_optimise():
    with pytest.raises(InputError, match="episweep optimise"):
        episweep.run("renewal")


def test_pictures_hide_no_point_and_magnify_no_rounding():
    model = episweep.Model(
        "shares",
        dims={"age": ["young", "old"]},
        parameters={"dose": episweep.Parameter(0.1, dims="age"), "worth": 2.0},
        states={"x": 0},
        rates=lambda m: {"x": m.worth * m.dose["old"] + m.dose["young"]},
        outputs={"saved": episweep.final("x"), "used": episweep.final(lambda m: m.dose.sum())},
        days=1,
    )
    spec = {"maximise": "saved", "where": "used <= 0.5", "controls": {"dose": UNIT}, "starts": 1}
    found = episweep.optimise(spec | {"model": model, "grid": {"worth": [2, 3]}}, workers=1)
    first, second = episweep.plot(found).axes[0].lines
    assert (first.get_xdata() < second.get_xdata()).all()
    found["used"] = found["used"].copy(data=[0.5, 0.4999999])
    assert np.ptp(episweep.plot(found, "used").axes[0].get_ylim()) > 0.01


def test_a_single_optimum_is_shown_by_element():
    model = Model(
        "aims",
        dims={"town": ["Port", "Hill"]},
        parameters={"x": Parameter(0.0, dims="town")},
        states={"y": 0},
        rates=lambda m: {"y": ((m.x - np.array([2, -2])) ** 2).sum()},
        outputs={"miss": final("y")},
        days=1,
    )
    episweep.optimise({"model": model, "minimise": "miss", "controls": {"x": {"from": 0, "to": 1}}}, "out.h5")
    assert re.search(r"town +x\n.*\nPort +1\nHill +0$", summary.describe(Path("out.h5"), contents=False))


def test_an_optimisation_is_planned_even_from_a_pipe():
    spec = 'model = "renewal"\nminimise = "cost"\nstarts = 1\ncontrols.cut = { from = 0, to = 0.8 }\ngrid.r0 = [2, 3]'
    assert re.search(r"Scenarios +2, .*Time +\d", cli("plan", "/dev/stdin", input=spec).stdout, re.DOTALL)
    assert not list(Path().glob("*.h5*"))
