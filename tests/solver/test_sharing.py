"""Days before a policy are run once. The reference is the same sweep with nothing shared."""

import datetime as dt

import numpy as np
import pytest

from episweep import Model, Parameter, day_when, final, peak, total
from episweep.solver import compiled, sharing
from tests.language.helpers import solved


def rates(m):
    closed = (m.day >= m.begin) & (m.day < m.begin + m.length)
    infections = np.where(closed, 1 - m.cut, 1) * np.where(m.t > m.late, m.late_cut, 1) * m.beta * m.S * m.I
    return {"S": -infections, "I": infections - 0.2 * m.I}


def update(m):
    return {"S": np.where(m.day == m.begin - 3, m.S * (1 - m.cut * m.delayed("I", 2)), m.S)}


def policy():
    parameters = {"beta": 0.5, "cut": 0.5, "begin": Parameter(20, whole=True), "length": 10.0}
    return Model(
        "policy",
        parameters=parameters | {"late": 35.5, "late_cut": 0.5},
        states={"S": 0.999, "I": 0.001},
        rates=rates,
        update=update,
        outputs={
            "left": final(lambda m: m.S + m.cut * m.begin),
            "worst": peak("I"),
            "ill": total("I"),
            "alarm": day_when(lambda m: m.I > 0.01),
        },
        days=60,
    )


def span(low, high, count):
    return {"from": low, "to": high, "count": count}


GRID = {"beta": [0.4, 0.6], "cut": span(0, 1, 23), "begin": span(0, 69, 24)}
DATES = span(dt.date(2020, 1, 1), dt.date(2020, 2, 19), 50)
SPECS = {
    "dates": {"grid": GRID},
    "days": {"grid": GRID | {"days": [5, 30, 60]}},
    "steps": {"grid": GRID, "fixed": {"steps_per_day": 2}},
    "part of a day": {"grid": {"late": span(3.25, 40.5, 9), "late_cut": span(0, 1, 120)}},
    "gradients": {"grid": GRID, "gradients": ["beta", "cut"], "outputs": ["left", "worst", "ill"]},
    "cohort": {"model": "cohort", "grid": {"contact_reduction": span(0.2, 0.8, 21), "start": DATES}},
}


@pytest.fixture
def skipped(monkeypatch):
    """The share of its days that each call of a kernel did not run."""
    found, of_forks = [], sharing.of_forks

    def noted(tiles, groups):
        given = of_forks(tiles, groups)
        found.append(1 - given[sharing.forks.ITINERARY.legs].rows[:, 2].sum() / tiles.last_stops.sum())
        return given

    monkeypatch.setattr(sharing, "of_forks", noted)
    return found


@pytest.mark.parametrize("name", SPECS)
def test_sharing_saves_days_and_changes_no_bit(name, skipped, monkeypatch):
    spec = {"model": policy()} | SPECS[name]
    shared = solved(spec)
    assert max(skipped) > (0.04 if name == "days" else 0.2)
    monkeypatch.setattr(compiled, "_WORTH_SHARING", np.inf)
    for output, alone in solved(spec).items():
        assert shared[output].tobytes() == alone.tobytes(), output


def test_sharing_goes_on_from_a_history(skipped, monkeypatch):
    def later(m):
        infections = np.where(m.day >= m.begin, 1 - m.cut, 1) if m.started else 1
        return {"S": -infections * m.beta * m.S * m.I, "I": (infections * m.beta * m.S - 0.2) * m.I}

    parameters, states = {"beta": 0.5, "cut": 0.5, "begin": 20.0}, {"S": 0.999, "I": 0.001}
    starts = [dt.date(2020, 1, 5), dt.date(2020, 1, 9)]
    parts = {"rates": later, "outputs": {"worst": peak("I")}, "start": starts[0], "days": 60}
    model = Model("later", parameters=parameters, states=states, **parts)
    spec = {"model": model, "grid": GRID | {"start": starts}}
    shared = solved(spec)["worst"]
    assert max(skipped) > 0.2
    monkeypatch.setattr(compiled, "_WORTH_SHARING", np.inf)
    assert shared.tobytes() == solved(spec)["worst"].tobytes()


def test_a_switch_that_a_kernel_may_round_otherwise_is_not_trusted(skipped):
    def scaled(m):
        return {"x": np.where(m.day >= 0.1 * m.a + m.b, m.b, 0)}

    model = Model(
        "scaled", parameters={"a": 1.0, "b": 1.0}, states={"x": 0}, rates=scaled, outputs={"x_": final("x")}
    )
    solved({"model": model, "grid": {"a": span(10, 900, 9), "b": span(1, 2, 120)}})
    assert not skipped
