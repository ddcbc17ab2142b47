"""The adaptive and the stiff integrator: their orders, their errors, and what they promise of bits and failures."""

from types import SimpleNamespace

import numpy as np
import pytest

import episweep
from episweep import Model, Parameter, Table, final, peak, total
from episweep.integrators import dense, pairs
from episweep.integrators.rosenbrock import RODAS5P
from episweep.ir import interpret, program
from episweep.ir.graph import apply, constant
from episweep.ir.ops import SIN
from episweep.ir.program import Role
from episweep.solver import backward
from episweep.solver.state import SaveAt
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.language.helpers import assert_close, solved
from tests.time.helpers import answered, assert_derivatives, exactly, of_rates


@pytest.mark.parametrize("method", [pairs.of_order(5), pairs.of_order(8), RODAS5P], ids=["5", "8", "stiff"])
def test_a_method_and_its_dense_output_show_their_orders(method):
    x, slope, time, length = (program.variable(Role.STATE, name) for name in ("x", "slope", "time", "length"))
    trial = method.trial(lambda y, t: {x: y[x] * (1 - y[x]) * (1 + apply(SIN, t))}, {x: slope}, time, length)
    lengths = np.array([0.4, 0.2]) if method.order == 8 else np.array([0.04, 0.02])
    given = {x: np.array([0.3]), slope: np.array([0.21 * (1 + np.sin(1))]), time: np.ones(1), length: lengths}
    memory = interpret.run(trial.stages, given, 1)

    def order(found, share):
        grown = 3 / 7 * np.exp(share * lengths + np.cos(1) - np.cos(1 + share * lengths))
        coarse, fine = abs(found - grown / (1 + grown))
        return np.log2(coarse / fine) - 1

    assert -0.3 < order(memory[trial.ends[x]], 1) - method.order < 1
    within = interpret.evaluate(dense.value(trial.terms[x], constant(0.3)), memory)
    assert -0.3 < order(within, 0.3) - method.degree < 1


def robertson(t, y, m):
    slow, fast = m.k * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] * y[1]
    return -slow, slow - fast, fast


def van_der_pol(t, y, m):
    return y[1], m.k * (1 - y[0] * y[0]) * y[1] - y[0]


def seasonal(t, y, m):
    new = (m.k * (1 + 0.2 * np.cos(2 * np.pi / 365 * t)) * y[2] + 1e-6) * y[0]
    return y[3] / 365 - new, new - y[1] / 3, y[1] / 3 - y[2] / 5, y[2] / 5 - y[3] / 365


PROBLEMS = {
    "robertson": (robertson, [1, 0, 0], 40, 0.04),
    "van der pol": (van_der_pol, [2, 0], 20, 2.0),
    "stiff van der pol": (van_der_pol, [2, 0], 250, 100.0),
    "seasonal": (seasonal, [0.6, 1e-3, 1e-3, 0.398], 730, 0.5),
}


def problem(name, **parts):
    rates, first, days, k = PROBLEMS[name]
    return of_rates(rates, first, days, {"k": k}, signed=True, **parts)


@pytest.mark.parametrize(
    ("name", "integrator"),
    [
        ("robertson", "stiff"),
        ("robertson", "auto"),
        ("van der pol", "adaptive"),
        ("stiff van der pol", "stiff"),
        ("seasonal", "adaptive"),
        ("seasonal", "stiff"),
    ],
)
def test_the_error_follows_rtol(name, integrator):
    rates, first, days, k = PROBLEMS[name]
    right = exactly(lambda t, y: rates(t, y, SimpleNamespace(k=k)), first, (0, days), "LSODA").y[:, -1]
    model, errors = problem(name, integrator=integrator), {}
    for rtol in 10.0 ** -np.arange(3, 11):
        found = np.ravel(list(solved({"model": model, "fixed": {"rtol": rtol}}).values()))
        errors[rtol] = abs(found / right - 1).max()
    assert all(error < 5 * rtol for rtol, error in errors.items())
    assert errors[1e-3] > 1e4 * errors[1e-10]


@pytest.mark.parametrize("integrator", ["adaptive", "stiff"])
def test_derivatives_and_bits(integrator):
    model = problem("seasonal", integrator=integrator, outputs={"worst": peak("s2"), "ill": total("s2")})
    assert_derivatives(model, {"k": 0.5}, ["y2", "worst", "ill"])
    spec = {"model": model, "outputs": ["y2", "worst", "ill"]}
    together = solved(spec | {"grid": {"k": np.linspace(0.3, 0.9, 7), "days": [100, 311, 730]}})
    alone = solved(spec | {"fixed": {"k": 0.9, "days": 311}})
    assert [x[-2] for x in together.values()] == [x[0] for x in alone.values()]


def test_auto_chooses_for_each_scenario():
    model = problem("van der pol", integrator="auto")
    spec = {"model": model, "grid": {"k": [1.0, 2.0, 1000.0]}}
    result = episweep.run(spec)
    assert result.attrs["stiff_scenarios"] == 1
    explicit = solved({"model": model, "grid": {"k": [1.0, 2.0]}, "fixed": {"integrator": "adaptive"}})
    stiff = solved({"model": model, "fixed": {"k": 1000.0, "integrator": "stiff"}})
    assert result.y0.values.tolist() == [*explicit["y0"], *stiff["y0"]]


def test_a_step_spans_many_days():
    model = of_rates(lambda t, y, m: [-y[0] / 3000], [1], 36_500, integrator="adaptive")
    answer, _ = answered({"model": model})
    assert answer.steps < 50
    assert_close(answer.values["y0"], np.exp(-36_500 / 3000), 1e-5)


def test_a_fast_state_is_right_between_steps():
    model = of_rates(lambda t, y, m: [-1e7 * (y[0] - 2 - np.sin(t)) + np.cos(t)], [2], 30, integrator="stiff")
    days = np.arange(1, 31)
    assert_close(solved({"model": model, "grid": {"days": days}})["y0"], 2 + np.sin(days), 5e-6)


@pytest.mark.parametrize("integrator", ["adaptive", "stiff"])
def test_a_trough_of_a_trillionth_is_followed(integrator):
    def rates(t, y, m):
        return 0 * y[0], -0.2 * np.sin(t / 69) * y[1]

    model = of_rates(rates, [1e6, 1e6], 433, integrator=integrator)
    assert_close(solved({"model": model})["y1"], 1e6 * np.exp(13.8 * (np.cos(433 / 69) - 1)), 1e-4)


def test_a_scenario_that_cannot_meet_its_tolerance_fails_alone():
    model = problem("van der pol", integrator="adaptive")
    answer, reasons = answered({"model": model, "grid": {"k": [1.0, 1e6]}})
    assert reasons == ["", "the tolerance was not met within the limit of steps"]
    assert answer.values["y0"][0] == solved({"model": model, "fixed": {"k": 1.0}})["y0"][0]
    blows_up = of_rates(lambda t, y, m: [m.k * y[0] * y[0]], [1], 3, {"k": 1.0}, integrator="auto")
    reasons = answered({"model": blows_up, "grid": {"k": [0.1, 0.7], "days": [1, 3]}})[1]
    assert reasons == ["", "", "", "the tolerance was not met by the shortest step"]


def ages(integrator, **parts):
    """With a history, a daily input, an update, a delay and arrays."""
    contacts = np.random.default_rng(0).uniform(0.1, 1, (7, 7))

    def rates(m):
        m.new = m.beta * m.opened * m.S * (m.contacts @ m.I) / 1e5
        return {"S": -m.new, "I": m.new - m.I / 4}

    return Model(
        "ages",
        parameters={"beta": 0.1, "cut": Parameter(0.3, dims="age"), "doses": 0.002},
        dims={"age": 7},
        tables={"contacts": Table(("age", "age"), contacts)},
        states=lambda m: {"S": m.zeros("age") + 1e5, "I": m.zeros("age") + 10},
        inputs=lambda m: {"opened": (1 - m.cut * m.started) / (1 + m.delayed("I", 2).sum() / 1e5)},
        rates=rates,
        update=lambda m: {"S": m.S * (1 - m.doses)},
        outputs={"cases": total("new"), "ill": final(lambda m: m.I.sum()), "top": episweep.peak_day("I")},
        start="2020-01-11",
        days=40,
        integrator=integrator,
        **parts,
    )


@pytest.mark.parametrize("integrator", ["adaptive", pytest.param("stiff", marks=pytest.mark.slow)])
def test_a_daily_model_with_a_history_gives_what_fine_steps_give(integrator):
    grid = {"start": ["2020-01-01", "2020-01-11", "2020-01-14"], "cut": [0.1, 0.3, 0.4], "days": [9, 40]}
    found = solved({"model": ages(integrator, rtol=1e-9), "grid": grid})
    for name, right in solved({"model": ages("rk4", steps_per_day=64), "grid": grid}).items():
        assert_close(found[name], right, 1e-8, name)
    assert_derivatives(ages(integrator), {"beta": 0.1, "doses": 0.002, "cut[3]": 0.3}, ["ill"])


def test_reverse_mode_holds_its_memory_and_its_bits_with_checkpoints(monkeypatch):
    spec = {"model": problem("seasonal", integrator="adaptive"), "gradients": ["k"], "outputs": ["y2"]}
    spec |= {"grid": {"k": [0.4, 0.8], "days": [50, 3000]}}
    whole, asked = solved(spec, "reverse"), []
    memory = backward._Way.memory

    def measured(self, *given):
        arrays = memory(self, *given)
        asked.append(sum(arrays[x].rows.nbytes for x in self.reversed[1]))
        return arrays

    monkeypatch.setattr(backward, "CAP", 1 << 20)
    monkeypatch.setattr(backward._Way, "memory", measured)
    np.testing.assert_array_equal(solved(spec, "reverse")["y2_gradient"], whole["y2_gradient"])
    assert 0 < max(asked) <= 1 << 20


@pytest.mark.parametrize("integrator", ["adaptive", "stiff"])
def test_a_state_is_advanced_as_one_run(integrator):
    spec = resolve(
        {"model": problem("seasonal", integrator=integrator), "grid": {"k": [0.4, 0.8]}}, Overrides()
    )
    compiled, columns = spec.solver.compiled, spec.space.at(np.arange(2))
    state, _ = compiled.advance(compiled.init(columns, 2), columns, SaveAt([100]))
    _, later = compiled.advance(state, columns, SaveAt([730]))
    assert later.values["y2"][:, 0].tolist() == compiled.values(columns, 2).values["y2"].tolist()


def test_draws_in_inputs_and_updates():
    def declared(integrator, **parts):
        return Model(
            "noisy",
            parameters={},
            states={"I": 100.0},
            inputs=lambda m: {"growth": m.random.normal(0, 0.3)},
            rates=lambda m: {"I": m.growth * m.I},
            update=lambda m: {"I": m.I + m.random.poisson(3)},
            outputs={"ill": final("I")},
            days=20,
            integrator=integrator,
            **parts,
        )

    keys = {"replicates": 5, "keep_replicates": True}
    right = solved({"model": declared("rk4", steps_per_day=32), **keys})["ill"]
    assert_close(solved({"model": declared("auto"), **keys})["ill"], right, 1e-5)
    assert len(set(right)) == 5


def test_a_models_own_names_win():
    model = Model(
        "own",
        parameters={"rtol": 2.0},
        states={"atol": 1.0},
        rates=lambda m: {"atol": -m.rtol * m.atol},
        outputs={"left": final("atol")},
        days=1,
        integrator="adaptive",
    )
    found = solved({"model": model, "fixed": {"rtol": 3.0, "rtol_": 1e-11}})
    assert_close(found["left"], np.exp(-3), 1e-10)


@pytest.mark.parametrize("integrator", ["auto", "stiff"])
def test_a_derivative_is_right_where_the_values_are_at_rest(integrator):
    """With no dose nothing moves, so the values alone would allow any step."""

    def rates(t, y, m):
        return m.dose - m.clearance * y[0], y[0] + 0.05 * (y[1] - 1), -0.01 * y[2]

    model = of_rates(rates, [0, 1, 1], 100, {"dose": 0.0, "clearance": 3.0}, integrator=integrator)
    spec, clearance = {"model": model, "grid": {"clearance": [3.0, 900.0]}}, np.array([3.0, 900.0])
    right = ((np.exp(5) - 1) / 0.05 - np.exp(5) / (0.05 + clearance)) / clearance
    for way in ("forward", "reverse"):
        found = solved(spec | {"gradients": ["dose"]}, way)
        assert_close(found["y1_gradient"][:, 0], right, 1e-5)
        assert_close(found["y0_gradient"][:, 0], 1 / clearance, 1e-5)
        assert found["y2"].tolist() == solved(spec)["y2"].tolist()


@pytest.mark.parametrize("integrator", ["adaptive", "stiff"])
def test_a_derivative_that_rises_from_zero_like_a_root(integrator):
    def weibull(t, y, m):
        return (-0.1 * t**m.shape * y[0],)

    def after_onset(t, y, m):
        return (-0.1 * np.maximum(t - m.onset, 0) ** 1.5 * y[0],)

    shapes = np.array([0.5, 1.5, 2])
    model = of_rates(weibull, [1], 4, {"shape": 1.0}, integrator=integrator)
    hazard = 0.1 * 4 ** (shapes + 1) / (shapes + 1)
    right = -np.exp(-hazard) * hazard * (np.log(4) - 1 / (shapes + 1))
    for way in ("forward", "reverse"):
        found = solved({"model": model, "grid": {"shape": shapes.tolist()}, "gradients": ["shape"]}, way)
        assert_close(found["y0_gradient"][:, 0], right, 1e-5)
    model = of_rates(after_onset, [1], 4, {"onset": 1.3}, integrator=integrator)
    found = solved({"model": model, "gradients": ["onset"]})
    assert_close(found["y0_gradient"][:, 0], 0.1 * 2.7**1.5 * np.exp(-0.04 * 2.7**2.5), 1e-5)


def test_stiff_steps_leave_a_root_of_zero_and_need_no_rates():
    def rates(t, y, m):
        return 1 - y[0], y[0] ** 0.8 - 50 * y[1], (0.01 * np.sqrt(t) - y[1] ** 0.7) * y[2]

    model = of_rates(rates, [0, 0, 1], 20, integrator="stiff")
    right = solved({"model": model, "fixed": {"integrator": "adaptive", "rtol": 1e-9}})
    assert_close(solved({"model": model})["y2"], right["y2"], 1e-5)
    assert solved({"model": of_rates(lambda t, y, m: [0], [3], 2, integrator="stiff")})["y0"] == 3
