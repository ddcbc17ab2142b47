"""Every tableau shows its order. One that is added is tested here with no more said."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from episweep import Model, final
from episweep.integrators.tableaux import TABLEAUX
from tests.language.helpers import solved


def rate(t, x):
    return x * (1 - x) * (1 + np.sin(t))


@pytest.mark.parametrize("name", TABLEAUX)
def test_doubling_the_steps_divides_the_error_by_two_to_the_order(name):
    parts = {"states": {"x": 0.1}, "rates": lambda m: {"x": rate(m.t, m.x)}, "outputs": {"last": final("x")}}
    model = Model("logistic", parameters={}, days=3, integrator=name, **parts)
    right = solve_ivp(rate, (0, 3), [0.1], "DOP853", rtol=1e-13, atol=1e-15).y[0, -1]
    coarse, fine = abs(solved({"model": model, "grid": {"steps_per_day": [16, 32]}})["last"] - right)
    assert np.log2(coarse / fine) == pytest.approx(TABLEAUX[name].order, abs=0.25)
