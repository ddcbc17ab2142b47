"""Gradients at bounds, where a rule meets 0 times infinity, and through jumps."""

import logging
from pathlib import Path

import numpy as np
import pytest

import episweep
from episweep import Model, Parameter, final
from episweep.analysis import summary
from tests.language.helpers import solved, still

CLIPS = {  # Each is 1 - x between the bounds.
    "maximum": lambda x: np.maximum(0, 1 - x),
    "swapped": lambda x: np.maximum(1 - x, 0),
    "minimum": lambda x: np.minimum(1, 1 - x),
    "clip": lambda x: 1 - np.clip(x, 0, 1),
    "where": lambda x: np.where((x > 0) & (x < 1), 1 - x, np.where(x > 0.5, 0, 1)),
    "absolute": lambda x: abs(1 - abs(x)),
}
WAYS = pytest.mark.parametrize("way", ["forward", "reverse"])


@WAYS
def test_at_a_bound_the_derivative_is_from_the_allowed_side(way):
    def clipped(m):
        return m.zeros("case") + np.stack(
            [clip(x) for x in (m.one, m.many[1], (m.far - 1e3) / 2) for clip in CLIPS.values()]
        )

    share = {"low": 0, "high": 1}
    model = still(
        dims={"k": 2, "case": 3 * len(CLIPS)},
        parameters={
            "one": Parameter(0.5, **share),
            "many": Parameter(0.5, dims="k", **share),
            "far": Parameter(1001.0, low=1e3, high=1002),
        },
        outputs={"kept": final(clipped)},
    )
    levels = {str(x): {"one": x, "many": x, "far": 1e3 + 2 * x} for x in (0, 0.5, 1)}
    found = solved({"model": model, "gradients": ["one", "many", "far"], "grid": {"level": levels}}, way)
    assert (found["kept"] == np.array([[1], [0.5], [0]])).all()
    slopes = np.repeat([[-1, 0, 0, 0], [0, 0, -1, 0], [0, 0, 0, -0.5]], len(CLIPS), axis=0)
    np.testing.assert_allclose(found["kept_gradient"], [slopes] * 3, rtol=1e-9)


@WAYS
@pytest.mark.parametrize("low", [0, -np.inf], ids=["at a bound", "at none"])
def test_a_root_of_an_empty_state(way, low):
    powers = (lambda i: i * np.sqrt(i), lambda i: i**1.5, lambda i: np.sqrt(i) * np.sqrt(i) * i)
    model = Model(
        "crowding",
        parameters={"imports": Parameter(0.0, low=low)},
        dims={"power": 3},
        states=lambda m: {"I": m.zeros("power")},
        rates=lambda m: {
            "I": m.imports + 0.05 * m.I - 0.001 * np.stack([f(m.I[k]) for k, f in enumerate(powers)])
        },
        outputs={"infected": final("I")},
        days=40,
    )
    found = solved({"model": model, "gradients": ["imports"]}, way)
    assert not found["infected"].any()
    np.testing.assert_allclose(found["infected_gradient"], np.expm1(2) / 0.05, rtol=1e-5)


def test_a_derivative_that_is_not_finite_is_flagged(caplog):
    model = still(parameters={"a": 1.0}, outputs={"root": final(lambda m: np.sqrt(m.a)), "same": final("a")})
    spec = {"model": model, "gradients": ["a"]}
    assert "notices" not in episweep.run(spec | {"grid": {"a": [-1, 1]}}).attrs
    found = episweep.run(spec | {"grid": {"a": [-1, 0, 1]}}, "out.h5")
    assert found["root"][1] == 0
    assert not np.isfinite(found["root_gradient"][1])
    assert "same_gradient" not in found.attrs["notices"]
    for text in (caplog.text, found.attrs["notices"], summary.describe(Path("out.h5"), contents=True)):
        assert "root_gradient is not finite in 1 of 3 scenarios" in text


@pytest.mark.parametrize("triggered", [False, True])
def test_the_caveat_about_jumps_is_kept_and_shown(triggered, caplog):
    model = Model(
        "growth",
        parameters={"beta": 0.3},
        states={"I": 1},
        inputs=lambda m: {"contacts": np.where(m.I > 5 if triggered else m.day > 5, 0.3, 1)},
        rates=lambda m: {"I": m.beta * m.contacts * m.I},
        outputs={"cases": final("I")},
        days=10,
    )
    sample = {"method": "latin", "count": 16, "parameters": {"beta": {"from": 0.2, "to": 0.4}}}
    found = episweep.run({"model": model, "gradients": ["beta"], "sample": sample}, "out.h5")
    episweep.report(found, "out.html")
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        episweep.sensitivity("out.h5")
    for text in (summary.describe(Path("out.h5"), contents=True), Path("out.html").read_text(), caplog.text):
        assert ("miss any jump" in text) == triggered
