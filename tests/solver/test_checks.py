import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import episweep
from episweep import Model, final, peak, peak_day, total
from episweep.sweeps.specs import source
from tests.helpers import assert_same_bits, cli, write


def said(model, **spec):
    return episweep.run({"model": model, **spec}).attrs.get("notices", "")


def flows(s, e, i, beta, latent, doses):
    new = beta * s * i / 1e6
    return {"S": -new - doses, "E": new - e / latent, "I": e / latent - i / 4}


SEIR = {
    "parameters": {"beta": 0.5, "latent": 3.0, "doses": 0.0, "masks": 0.0},
    "states": {"S": 1e6 - 10, "E": 0, "I": 10},
    "rates": lambda m: flows(m.S, m.E, m.I, m.beta, m.latent, m.doses),
    "outputs": {"left": final("S"), "worst": peak("I"), "when": peak_day("I")},
    "days": 250,
}
seir = Model("seir", **SEIR)


def test_a_healthy_sweep_is_quiet():
    assert said(seir, grid={"beta": np.linspace(0.45, 0.8, 30), "latent": [2, 3, 4]}) == ""


@pytest.mark.parametrize("latent", [0.38, 0.1], ids=["wrong", "overflowing"])
def test_coarse_steps_at_one_corner_are_found_and_the_advice_is_enough(latent):
    grid = {"latent": [latent, *np.linspace(2, 4, 40)], "beta": np.linspace(0.45, 0.5, 20)}
    notice = said(seir, outputs=["left"], grid=grid, fixed={"integrator": "rk4"})
    steps = int(notice.split("steps_per_day = ")[1].split()[0])
    assert ("a number overflows" if latent == 0.1 else "left is off by") in notice
    mended = episweep.run(
        {"model": seir, "outputs": ["left"], "grid": grid, "fixed": {"steps_per_day": steps}}
    )
    truth = solve_ivp(
        lambda t, y: [*flows(*y, 0.5, latent, 0).values()], (0, 250), [1e6 - 10, 0, 10], "LSODA", rtol=1e-9
    )
    assert_allclose(mended.left[0, -1], truth.y[0, -1], rtol=1e-3)
    assert "notices" not in mended.attrs


def test_a_state_below_zero_is_named_and_counted_in_the_file():
    spec = {"model": seir, "outputs": ["left"], "grid": {"doses": [0, 100, 6000, 8000, 9000]}}
    found = episweep.run(spec, "doses.h5")
    assert "The state S fell below zero in 3 of 5 scenarios" in found.notices
    assert "fell below zero" in cli("show", "doses.h5").stdout
    signed = episweep.run(spec | {"model": Model("seir", **SEIR, signed=["S"])})
    assert "state S" not in signed.notices
    assert "The state E fell below zero in 3 of 5" in signed.notices
    assert_same_bits(found, signed)
    with pytest.raises(episweep.InputError, match=r"signed lists s, which is not a state\. Did you mean S"):
        Model("seir", **SEIR, signed=["s"])


def test_one_element_on_one_day_of_the_history_counts_but_not_a_negative_start_or_rounding():
    def update(m):
        dip = np.where(m.day == 1, -m.dip, np.where(m.day == 2, m.dip, 0)) * (np.arange(9) == 7)
        return {"x": m.x + dip, "debt": m.debt - 1, "dust": m.dust - 1e-13}

    model = Model(
        "dip",
        dims={"place": 9},
        parameters={"dip": 0.0},
        states=lambda m: {"x": m.zeros("place") + 1, "debt": -1, "dust": 0},
        update=update,
        outputs={"all": final(lambda m: m.x.sum() + m.debt + m.dust)},
        start="2020-01-06",
        days=2,
    )
    notice = said(model, grid={"dip": [0.5, 1.5], "days": [1, 2, 3]})
    assert notice.startswith("The state x fell below zero in 3 of 6 scenarios")
    assert "\n" not in notice


def test_a_peak_on_the_last_day_is_counted_over_draws_too():
    assert "worst was still rising on the last day in 1 of 3 scenarios" in said(
        seir, grid={"beta": [0.28, 0.5, 0.6]}
    )
    draws = write("draws.csv", "beta\n0.28\n0.5\n")
    assert "in 2 of 2 scenarios" in said(seir, draws=draws, grid={"latent": [3, 4]})
    assert said(seir, grid={"days": [10, 250]}) == ""


@pytest.mark.parametrize(
    ("contacts", "jumps"),
    [
        (lambda m: np.where(m.t < 3, 1, 0.5), True),
        (lambda m: 0.1 * (m.t % 7), True),
        (lambda m: 1 if np.floor(m.t / 2) == 1 else 0.5, True),
        (lambda m: np.where(m.day < 3, 1, 0.5) + np.cos(m.t), False),
        (lambda m: min(m.t, 3) + np.interp(m.t, [0, 4], [1, 0]), False),
    ],
)
def test_a_jump_in_time_inside_rates(contacts, jumps):
    parts = {"parameters": {}, "states": {"x": 1}, "outputs": {"x": final("x")}, "days": 6}
    model = Model("switch", rates=lambda m: {"x": 0.01 * contacts(m) * m.x}, **parts)
    assert ("jump with m.t" in episweep.simulate(model).attrs.get("notices", "")) == jumps


def test_a_swept_parameter_that_nothing_reads():
    assert "No output that was asked for depends on masks" in said(
        seir, grid={"masks": [0, 1], "beta": [0.5, 0.6]}
    )
    assert said("cohort", outputs=["deaths"], grid={"start": ["2020-01-10", "2020-01-20"]}) == ""


@pytest.mark.parametrize("source", [np.random, np.random.default_rng(0)], ids=["global", "generator"])
def test_a_draw_of_numpys_own_is_made_once_and_said(source):
    np.random.seed(3)  # noqa: NPY002
    parts = {"parameters": {}, "states": {"x": 0}, "outputs": {"sum": total("noise")}, "days": 2}
    model = Model("noisy", inputs=lambda m: {"noise": source.uniform()}, rates=lambda m: {"x": 0}, **parts)
    first, second = (episweep.run({"model": model}) for _ in range(2))
    assert "draws a random number" in first.notices
    assert first["sum"] == second["sum"]
    assert np.random.uniform() == np.random.RandomState(3).uniform(size=2)[int(source is np.random)]  # noqa: NPY002


def test_a_constant_changed_since_the_declaration():
    constants = {"rate": 0.1}
    parts = {"parameters": {}, "states": {"x": 1}, "outputs": {"x": final("x")}, "days": 2}
    model = Model("growth", rates=lambda m: {"x": constants["rate"] * m.x}, **parts)
    assert said(model) == ""
    constants["rate"] = 0.2
    assert "has changed since the model was declared" in said(model)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        x
        for x, path in source.examples().items()
        if not {"[priors]", "[controls]"} & {*path.read_text().split()}
    ],
)
def test_the_examples_get_no_false_notice(name):
    lines = episweep.run(name).attrs.get("notices", "").splitlines()
    assert [line for line in lines if not line.startswith("No exact gradient")] == []
