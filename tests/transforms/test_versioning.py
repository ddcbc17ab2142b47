"""The short form of a day must give the bits of the long one, whichever lanes share a vector."""

import numpy as np

from episweep import Model, final
from episweep.ir import program
from episweep.kernels import kernel
from episweep.transforms import versioning
from tests.language.helpers import solved


def update(m):
    shocked = m.x
    for _ in range(6):
        shocked = np.tanh(shocked * m.r + 0.1) + shocked / 3
    x = np.where((m.day == m.when) | (m.day == 2 * m.when), shocked, m.x)
    return {"x": x + m.r * x * (1 - x) / 10}


def test_a_second_form_changes_no_value_and_no_derivative(monkeypatch):
    model = Model(
        "shock",
        parameters={"r": 1.5, "when": 3.0},
        states={"x": np.array([0.1, 0.2, 0.3])},
        update=update,
        outputs={"last": final(lambda m: m.x.sum())},
        days=20,
    )
    spec, seen, split = (
        {"model": model, "grid": {"r": [0.5, 1, 1.5], "when": list(range(13))}},
        [],
        versioning.split,
    )

    def both():
        monkeypatch.setattr(kernel, "_recent", {})
        return solved(spec) | solved(spec | {"gradients": ["r"]})

    monkeypatch.setattr(versioning, "_WORTH_A_FORM", 1)
    monkeypatch.setattr(
        versioning, "split", lambda whole, *rest: seen.append(split(whole, *rest)) or seen[-1]
    )
    found = both()
    assert any(isinstance(each, program.If) and each.negated for body in seen for each in body)
    monkeypatch.setattr(versioning, "split", lambda whole: whole)
    for name, expected in both().items():
        np.testing.assert_array_equal(found[name], expected, name)
