"""What `m.random` means in a model. tests/kernels/test_drawing.py has the samplers."""

import datetime as dt

import numpy as np
import pytest
from scipy import optimize, stats

from episweep import InputError, Model, Table, final, peak, total
from episweep.language import chance
from episweep.models import registry
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.language.helpers import still


def replicated(spec, count, **columns):
    found = resolve(spec, Overrides())
    given = {**found.space.at(np.zeros(1, int)), chance.REPLICATE: np.arange(float(count)), **columns}
    given = {name: np.broadcast_to(x, count) if np.ndim(x) else x for name, x in given.items()}
    return found.solver.evaluate(given, count)


def test_introductions_die_out_as_in_the_branching_process():
    """A case infects a Poisson number on each day of its illness, which lasts a geometric number of days."""
    count, leaves = 20_000, 1 - np.exp(-1 / 4)

    def generating(s):
        a_day = np.exp(0.35 * (s - 1))
        return leaves * a_day / (1 - (1 - leaves) * a_day)

    dying = optimize.brentq(lambda s: generating(s) - s, 0, 0.99)
    outbreaks = replicated({"model": "chance", "outputs": ["outbreak"]}, count).values["outbreak"]
    assert stats.binomtest(int(count - outbreaks.sum()), count, dying).pvalue > 1e-3


def test_nobody_is_created_or_lost():
    changes = {
        '"I": 1}': '"I": 1, "R": 0, "off": 0}',
        '"E": m.E +': '"R": m.R + recoveries, "off": m.S + m.E + m.I + m.R - m.people, "E": m.E +',
        '"worst":': '"wrong": peak(lambda m: abs(m.off) + (np.stack([m.S, m.E, m.I]) < 0).sum() + m.I % 1), "worst":',
    }
    text, defined = registry.source("chance"), {}
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    exec(text, defined)
    found = replicated({"model": defined["model"], "fixed": {"steps_per_day": 2}}, 1000).values
    assert not found["wrong"].any()
    assert found["infected"].max() > 10_000


def walking(m):
    return {"x": m.x + m.random.normal() - m.random.normal(), "y": m.y + m.random.normal(m.drift)}


def walk(**parts):
    outputs = {"x_": final("x"), "y_": final("y")}
    states = {"x": 0, "y": 0}
    return Model("walk", parameters={"drift": 0.0}, states=states, outputs=outputs, signed=True, **parts)


@pytest.mark.parametrize("steps", [1, 3])
def test_every_call_and_step_draws_anew_in_the_history_too(steps):
    model = walk(update=walking, days=4, start=dt.date(2020, 1, 3), steps_per_day=steps)
    found = replicated({"model": model}, 40_000).values
    covariance = np.cov([found["x_"], found["y_"]]) / (6 * steps)
    np.testing.assert_allclose(covariance, [[2, 0], [0, 1]], atol=0.05)


def test_scenarios_share_their_randomness_whatever_is_asked_for():
    spec = {"model": walk(update=walking, days=5), "grid": {"drift": [0, 1]}}
    level, rising = (replicated(spec, 300, drift=drift).values["y_"] for drift in (0.0, 2.0))
    np.testing.assert_allclose(rising - level, 10, rtol=1e-12)
    assert replicated(spec | {"outputs": ["y_"]}, 100).values["y_"].tobytes() == level[:100].tobytes()


def test_states_inputs_and_final_draw_and_a_days_input_is_drawn_once():
    model = Model(
        "each",
        parameters={},
        states=lambda m: {"first": m.random.uniform(), "sum": 0},
        inputs=lambda m: {"noise": m.random.uniform()},
        rates=lambda m: {"first": 0, "sum": m.noise},
        outputs={
            "first_": final("first"),
            "sum_": final("sum"),
            "again": total("noise"),
            "last": final(lambda m: m.random.uniform()),
        },
        days=3,
    )
    one, four = (replicated({"model": model, "fixed": {"steps_per_day": k}}, 20_000).values for k in (1, 4))
    np.testing.assert_allclose([one["again"], four["sum_"]], [one["sum_"]] * 2, rtol=1e-12)
    covariance = 12 * np.cov([one["first_"], one["sum_"], one["last"]])
    np.testing.assert_allclose(covariance, np.diag([1, 3, 1]), atol=0.08)


def test_travellers_are_drawn_beside_a_product():
    shares = np.random.default_rng(0).dirichlet(np.ones(11), 11)
    model = Model(
        "travel",
        dims={"place": 11},
        tables={"shares": Table(("place", "place"), shares)},
        parameters={},
        states=lambda m: dict.fromkeys(["people", "ill"], 100 + m.zeros("place")),
        update=lambda m: {
            "people": m.random.multinomial(m.people, m.shares).sum(axis=0),
            "ill": m.random.poisson(m.ill @ m.shares),
        },
        outputs={"people_": final("people"), "ill_": final("ill")},
        days=2,
    )
    found = replicated({"model": model}, 5000).values
    assert (found["people_"].sum(axis=1) == 1100).all()
    for name in found:
        np.testing.assert_allclose(found[name].mean(axis=0), 100 * (shares @ shares).sum(axis=0), rtol=0.01)


def test_an_invalid_draw_fails_even_in_a_comparison_but_not_in_a_branch_left_alone():
    model = Model(
        "doubtful",
        parameters={"p": 0.5, "taken": 1.0},
        states={"x": 0},
        update=lambda m: {"x": np.where(m.taken > 0, m.random.binomial(5, m.p) > 2, 0)},
        outputs={"x_": final("x")},
        days=2,
    )
    spec = {"model": model, "grid": {"p": [0, 1], "taken": [0, 1]}}
    failures = replicated(spec, 3, p=np.array([0.5, 2, 2]), taken=np.array([1.0, 1, 0])).failures
    reasons = resolve(spec, Overrides()).solver.reasons
    assert [reasons[k - 1] if k else "" for k in failures] == ["", "a_draw_was_given_an_invalid_argument", ""]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"rates": lambda m: {"x": m.random.normal()}}, "Draw in inputs or in update"),
        ({"outputs": {"y": peak(lambda m: m.random.normal())}}, "Draw in inputs or in update"),
        ({"update": lambda m: {"x": m.random.poison(1)}}, "Did you mean poisson"),
        ({"update": lambda m: {"x": m.random.multinomial(3, 0.5)}}, "chance of each category"),
        ({"update": lambda m: {"x": m.random.poisson(np.ones(3), 4).sum()}}, "size is"),
    ],
)
def test_a_mistake_is_refused_at_its_line(parts, message):
    with pytest.raises(InputError, match=f"(?s)test_chance.py.*{message}"):
        still(**{"outputs": {"y": final("x")}} | parts)


def test_a_models_own_name_hides_random():
    model = still(parameters={"random": 2.0}, update=lambda m: {"x": m.random}, outputs={"y": final("x")})
    assert replicated({"model": model}, 2).values["y"].tolist() == [2, 2]
