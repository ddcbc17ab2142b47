"""A call that is kept and used again, against one that is prepared afresh."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from episweep import Model, Parameter, final, peak
from episweep.dates import to_day
from episweep.solver import runner
from episweep.solver.elements import Inputs, Reader
from episweep.solver.state import SaveAt
from episweep.sweeps.specs.spec import Overrides, resolve

START = dt.date(2020, 1, 6)


def rates(m):
    new = m.beta * m.S * m.I * (np.where(m.day < m.closing, 1, 1 - m.cut) if m.started else 1)
    return {"S": -new, "I": new - m.I / 5}


@pytest.fixture
def spec():
    parameters = {"beta": 0.5, "cut": 0.5, "closing": dt.date(2020, 1, 12), "unread": Parameter(1.0)}
    outputs = {"left": final("S"), "most": peak("I")}
    model = Model(
        "sir", parameters=parameters, states={"S": 0.99, "I": 0.01}, rates=rates, outputs=outputs, start=START
    )
    return resolve({"model": model, "grid": {"cut": [0.1, 0.2]}}, Overrides())


def asked(spec, seed):
    """Columns, a count and times. Each is often the same as for another seed, and often not."""
    random = np.random.default_rng(seed)

    def often(usual, other):
        return other if random.random() < 0.15 else usual

    count, start = often(16, 3), float(to_day(START))
    columns = {
        **spec.space.fixed,
        "cut": often(random.random(count), often(0.3, random.random(1))),
        "closing": start + often(float(random.integers(9)), random.integers(9, size=count)),
        "beta": often(0.5, often(0.6, random.random(count))),
        "start": often(start, start + 1),
        "days": often(20.0, often(9.0, random.integers(1, 20, count) * 1.0)),
    }
    return columns, count, often(None, SaveAt(often([2, 9], [3, 9])))


def bits(answer):
    return {name: (x.shape, x.tobytes()) for name, x in {**answer.values, "": answer.flags}.items()}


@pytest.mark.parametrize("threads", [1, 4])
def test_a_kept_call_gives_the_bits_of_a_fresh_one(spec, threads, monkeypatch):
    values, seeds = spec.solver.compiled.values, range(200)
    with ThreadPoolExecutor(threads) as pool:
        answers = list(pool.map(lambda seed: values(*asked(spec, seed)), seeds))
    monkeypatch.setattr(runner.Runner, "_key", lambda *_: None)
    assert [bits(each) for each in answers] == [bits(values(*asked(spec, seed))) for seed in seeds]


@pytest.mark.parametrize(("count", "preparations"), [(16, 0), (100_000, 1)])
def test_only_a_small_call_is_kept(spec, count, preparations, monkeypatch):
    columns, made, call = {**spec.space.fixed, "cut": np.linspace(0, 1, count), "days": 2.0}, [], runner.Call
    spec.solver.evaluate(columns, count)
    monkeypatch.setattr(runner, "Call", lambda *arguments: made.append(1) or call(*arguments))
    spec.solver.evaluate(columns | {"cut": columns["cut"] / 2, "closing": columns["closing"] + 1}, count)
    assert len(made) == preparations


@pytest.mark.parametrize("swept", ["", "a", "a[x]", "b", "on"])
def test_inputs_are_read_again_in_place(swept):
    shapes = {"a": (3,), "b": (), "on": ()}
    reader = Reader(shapes, {"a": {"a[x]": 1}}, ("on",), 100)

    def columns(shift):
        numbers = {"a": 1.0 + shift, "a[x]": 2.0 + shift, "b": 3.0 + shift, "on": 104.0 + shift}
        return {name: x + np.arange(2) if name == swept else x for name, x in numbers.items()}

    inputs, later = Inputs(reader, shapes, columns(0), 2), columns(10)
    a, b, on = inputs.values.values()
    inputs.read(later)
    assert a.tolist() == np.column_stack(np.broadcast_arrays(later["a"], later["a[x]"], later["a"])).tolist()
    assert b.tolist() == np.ravel(later["b"]).tolist()
    assert on.tolist() == np.ravel(later["on"] - 100).tolist()
