"""An array that slides must hold what a copied one would. The reference is the same sweep with none sliding."""

import numpy as np
import pytest

import episweep
from episweep import Model, Parameter, final, total
from episweep.ir import ops, program
from episweep.kernels import kernel
from episweep.transforms import sliding
from tests.language.helpers import solved

WEIGHTS = np.linspace(0.02, 0.2, 9)


def new(m):
    return m.r * np.tanh((m.x * WEIGHTS).sum(axis=-1))


def rolled(m):
    x = np.roll(m.x, 1)
    x[0] = new(m) + m.x[-1] / 10
    return x


def rows(m):
    edge = m.r * np.tanh(WEIGHTS @ m.x)
    return np.concatenate([edge[None], m.x[:-1]])


WAYS = {  # with the shape of x, and whether it slides
    "to the back": (lambda m: np.concatenate([new(m)[None], m.x[:-1]]), (9,), True),
    "to the front": (lambda m: np.concatenate([m.x[1:], new(m)[None]]), (9,), True),
    "rolled": (rolled, (9,), True),
    "a schedule": (lambda m: np.concatenate([m.x[1:], [0]]) + m.r * m.x[0] * WEIGHTS, (9,), True),
    "each row": (lambda m: np.concatenate([new(m)[:, None], m.x[:, :-1]], axis=1), (6, 9), True),
    "whole rows": (rows, (9, 2), True),
    "alike in all lanes": (lambda m: np.concatenate([m.x[-2:-1] + 1, m.x[:-1]]), (9,), True),
    "read in place too": (lambda m: np.concatenate([new(m)[None], m.x[:-1]]) / 2 + m.x / 3, (9,), False),
}


@pytest.mark.parametrize("way", WAYS)
def test_sliding_changes_no_value_and_no_derivative(way, monkeypatch):
    moved, shape, slides = WAYS[way]
    first = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    model = Model(
        "slide",
        parameters={"r": 1.5, "q": Parameter(1.0, dims="k")},
        dims={"k": 5},
        states={"x": first},
        update=lambda m: {"x": moved(m)},
        outputs={
            "last": final(lambda m: (m.x * first).sum()),
            "all": total(lambda m: m.q.sum() * (m.x[1] * m.x[4]).sum()),
        },
        days=40,
    )
    spec, seen, slid = {"model": model, "grid": {"r": np.linspace(0.5, 1.5, 19)}}, [], sliding.slid

    def both():
        monkeypatch.setattr(kernel, "_recent", {})
        return solved(spec) | solved(spec | {"outputs": ["all"], "gradients": ["r", "q"]})

    monkeypatch.setattr(sliding, "slid", lambda whole: seen.append(slid(whole)) or seen[-1])
    found = both()
    assert any(node.op is ops.SLIDE for node in program.nodes(seen[0])) == slides
    monkeypatch.setattr(sliding, "slid", lambda whole: whole)
    for name, expected in both().items():
        np.testing.assert_array_equal(found[name], expected, name)


def test_a_negative_number_that_enters_a_history_is_noticed():
    model = Model(
        "slide",
        parameters={"r": 1.0},
        states={"x": np.ones(9)},
        update=lambda m: {"x": np.concatenate([np.where(m.day == 3, -m.r, 1)[None], m.x[:-1]])},
        outputs={"last": final(lambda m: m.x.sum())},
        days=30,
    )
    assert "The state x fell below zero" in episweep.run({"model": model}).notices
