"""Stops within a day."""

import numpy as np
import pytest

from episweep import total
from episweep.solver import gradients
from episweep.solver.forward import Wrt
from episweep.solver.state import SaveAt
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.language.helpers import assert_close
from tests.time.helpers import of_rates

TIMES = np.array([0, 0.25, 0.26, 0.27, 1, 3.99, 4.5])


def growth(rates, **fixed):
    model = of_rates(lambda t, y, m: [m.k * y[0]], [1], 5, {"k": 0.5}, outputs={"area": total("s0")}, **fixed)
    spec = resolve({"model": model, "grid": {"k": rates}}, Overrides())
    return spec.solver.compiled, spec.space.at(np.arange(len(rates)))


@pytest.mark.parametrize(
    "fixed",
    [
        {"integrator": "adaptive", "rtol": 1e-9},
        {"integrator": "stiff", "rtol": 1e-9},
        {"integrator": "auto", "rtol": 1e-9, "update": lambda m: {"s0": m.s0}},
        {"steps_per_day": 50},
    ],
)
def test_values_and_their_transpose(fixed):
    rates = np.linspace(0.1, 0.9, 19)
    compiled, columns = growth(rates, **fixed)
    values, right = compiled.values(columns, 19, SaveAt(TIMES)).values, np.exp(rates[:, None] * TIMES)
    assert_close(values["y0"], right, 1e-7)
    assert_close(values["area"], (right - 1) / rates[:, None], 1e-7)
    weights = np.random.default_rng(0).normal(size=right.shape)
    answer = gradients.vjp(compiled, columns, 19, [Wrt("k", "k", (), 0)], {"y0": weights}, SaveAt(TIMES))
    assert_close(answer.values["gradient"][:, 0], (weights * TIMES * right).sum(axis=1), 1e-6)


@pytest.mark.parametrize(("integrator", "order"), [("euler", 1), ("rk4", 4)])
def test_fixed_steps_interpolate_to_their_order_and_keep_their_bits(integrator, order):
    compiled, columns = growth([0.5], integrator=integrator)
    found = [compiled.values({**columns, "steps_per_day": n}, 1, SaveAt([3.99])) for n in (16.0, 32.0)]
    coarse, fine = (abs(each.values["y0"].item() - np.exp(0.5 * 3.99)) for each in found)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)
    assert (
        compiled.values(columns, 1, SaveAt([0.5, 5])).values["y0"][0, 1]
        == compiled.values(columns, 1).values["y0"]
    )
