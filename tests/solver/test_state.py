"""`init`, `advance`, `SaveAt` and `vjp`, against a scenario run to each day by itself."""

import datetime as dt

import numpy as np
import pytest

from episweep import Model, Parameter, day_when, final, peak, total
from episweep.language.equations import Key
from episweep.solver import backward, gradients
from episweep.solver.compiled import label
from episweep.solver.forward import Wrt
from episweep.solver.state import SaveAt
from episweep.sweeps.specs.spec import Overrides, resolve
from tests.language.helpers import assert_close

COUNT, TIMES = 27, [2, 3, 11, 30]
OUTPUTS = {
    "left": final("S"),
    "cases": total(lambda m: m.new),
    "most": peak("I"),
    "alarm": day_when(lambda m: m.I > 60),
}


def rates(m):
    m.new = m.beta * m.S * (m.I + m.delayed("I", 2)) / 2e3 * np.where(m.day % 7 < 5, 1, 0.5)
    return {"S": -m.new, "I": m.new - m.I / 5}


def compiled_for(start, steps=1, seen=()):
    parameters = {"beta": Parameter(0.5, low=0)}
    keys = {"states": {"S": 990, "I": 10}, "rates": rates, "outputs": OUTPUTS, "steps_per_day": steps}
    model = Model("sir", parameters=parameters, **keys, **({"start": dt.date(2020, 1, 6)} if start else {}))
    spec = resolve({"model": model, "grid": {"beta": np.linspace(0.3, 0.9, COUNT)}}, Overrides())
    return spec.model.compiled(spec.space, tuple(OUTPUTS), frozenset(["beta"]), seen), spec.space.at(
        np.arange(COUNT)
    )


@pytest.mark.parametrize(("start", "steps"), [(False, 1), (True, 2)])
def test_a_state_that_is_advanced_in_parts_has_the_bits_of_one_run(start, steps):
    compiled, columns = compiled_for(start, steps)
    at_once = compiled.values(columns, COUNT, SaveAt(TIMES)).values
    halfway, early = compiled.advance(compiled.init(columns, COUNT), columns, SaveAt(TIMES[:2]))
    order = np.random.default_rng(0).integers(COUNT, size=COUNT + 9)
    resampled = {**columns, "beta": columns["beta"][order]}
    for _ in range(2):  # A state is a value, which advancing leaves as it is.
        end, late = compiled.advance(halfway.take(order), resampled, SaveAt(TIMES[2:]))
        for name, values in at_once.items():
            np.testing.assert_array_equal(early.values[name], values[:, :2])
            np.testing.assert_array_equal(late.values[name], values[order, 2:])
    assert (end.days, len(end)) == (30, COUNT + 9)
    for k, days in enumerate(TIMES):
        for name, alone in compiled.values({**columns, "days": float(days)}, COUNT).values.items():
            np.testing.assert_array_equal(at_once[name][:, k], alone)


def test_at_time_zero_no_day_has_passed():
    compiled, columns = compiled_for(False, seen=(ill := Key("outputs", "most"),))
    values = compiled.values(columns, COUNT, SaveAt(range(40))).values
    assert [values[name][3, 0] for name in ("left", "cases", "most")] == [990, 0, 10]
    np.testing.assert_array_equal(np.maximum.accumulate(values[label(ill)], axis=1), values["most"])


@pytest.mark.parametrize("cap", [backward.CAP, 30_000], ids=["tapes", "checkpoints"])
def test_vjp_is_the_transpose_of_the_values_at_times(cap, monkeypatch):
    monkeypatch.setattr(backward, "CAP", cap)
    compiled, columns = compiled_for(True)
    save_at, random = SaveAt([0, *TIMES]), np.random.default_rng(0)
    weights = {name: random.normal(size=(COUNT, 5)) for name in ("left", "cases")}

    def weighted_sum(step):
        values = compiled.values({**columns, "beta": columns["beta"] + step}, COUNT, save_at).values
        return sum((values[name] * weight).sum(axis=1) for name, weight in weights.items())

    answer = gradients.vjp(compiled, columns, COUNT, [Wrt("beta", "beta", (), 0)], weights, save_at)
    assert_close(answer.values["gradient"][:, 0], (weighted_sum(1e-6) - weighted_sum(-1e-6)) / 2e-6, 1e-6)
