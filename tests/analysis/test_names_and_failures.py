"""A user's names are kept, and what failed is counted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import episweep

NAMES = ("ties", "edge", "step", "output", "sigma", "row", "synthetic", "y_slope_ties")
MICRO, MU = "\u00b5", "\u03bc"


def growing(parameters, rates, **more):
    more = {"states": {"I": 0}, "outputs": {"y": episweep.final("I")}} | more
    return episweep.Model("own", parameters=parameters, rates=rates, days=1, **more)


@pytest.fixture(scope="module")
def clashing():
    return growing(
        dict.fromkeys([*NAMES, "x"], 1.0),
        lambda m: {"I": m.x + sum(m[name] for name in NAMES)},
        outputs={"y": episweep.final("I"), "z": episweep.final(lambda m: -m.I)},
    )


def test_our_columns_give_way_to_a_users(clashing):
    found = episweep.run({"model": clashing, "grid": {name: [4, 6] for name in NAMES}})
    best = episweep.best(found, "y").iloc[0]
    assert (best.ties, best.edge, best.ties_, best.edge_) == (4, 4, 0, " ".join(NAMES))
    steps = episweep.steps(found, "y")
    assert (steps.step_.tolist(), steps.output_.tolist()) == (["first", "last"], ["y", "y"])
    assert_allclose(steps[["step", "output"]], 100 * 2 / 49)
    episweep.export(found.assign_attrs(synthetic=1), "a.csv", ["y", "y_slope"])
    row = pd.read_csv("a.csv").iloc[0]
    assert_allclose(row[["synthetic", "synthetic_", "y_slope_ties", "y_slope_ties_"]], [4, 1, 4, 1])
    assert episweep.plot(found).axes


def test_indices_give_way_to_an_axis(clashing):
    laws = {name: {"from": 0, "to": 1} for name in ("x", "ties")}
    sample = {"method": "morris", "count": 4, "parameters": laws}
    found = episweep.run({"model": clashing, "grid": {"sigma": [4, 6], "output": [2, 3]}, "sample": sample})
    table = episweep.sensitivity(found, "y")
    assert (set(table.sigma), set(table.output), set(table.output_)) == ({4, 6}, {2, 3}, {"y"})
    assert_allclose(table.sigma_, 0, atol=1e-12)
    assert episweep.plot(found, "y", kind="sensitivity").axes


def test_letters_that_python_rewrites_in_code():
    phi, ell, epsilon = "\u03d5", "\u2113", "\u03f5"
    code = {}
    exec(f"def rates(m):\n m.{epsilon} = m.{MICRO} + 10 * m.{ell}\n return dict({phi}=m.{epsilon})", code)
    outputs = {"y": episweep.final(phi), "z": episweep.total(epsilon)}
    model = growing({MICRO: 1.0, ell: 2.0}, code["rates"], states={phi: 0}, outputs=outputs)
    found = episweep.run({"model": model, "grid": {MU: [1, 2]}})
    assert_allclose([found.y, found.z], [[21, 22]] * 2)
    assert_allclose(episweep.best(found, "y", at={MU: 2}).y, 22)


def test_two_forms_of_a_letter_are_not_taken_for_each_other():
    both = {MICRO: 1.0, MU: 2.0}
    with pytest.raises(episweep.InputError, match="Unicode forms of one name"):
        episweep.run({"model": growing(both, eval(f"lambda m: {{'I': m.{MICRO}}}"))})
    assert_allclose(episweep.run({"model": growing(both, lambda m: {"I": m[MICRO] + 10 * m[MU]})}).y, 21)


def test_every_analysis_counts_the_failed(caplog):
    model = growing({"a": 1.0, "b": 1.0}, lambda m: {"I": np.sqrt(m.a) + m.b})
    found = episweep.run({"model": model, "grid": {"a": [-1, 1, 4], "b": [1, 2, 3]}})

    def said(analysis, *arguments, **options):
        caplog.clear()
        analysis(found, *arguments, **options)
        return caplog.text

    for analysis in (episweep.best, episweep.steps, episweep.elasticities, episweep.plot):
        assert said(analysis, "y").count("3 of 9 scenarios failed") == 1
    assert "1 of 3 scenarios failed" in said(episweep.pareto, "y", "a", at={"b": 1})
    assert "failed" not in said(episweep.best, "y", at={"a": 1})
    assert "constraint" not in said(episweep.best, "y", by="a")
    text = said(episweep.best, "y", by="a", where="y < 2.5")
    assert "has a value at 1 points" in text
    assert "every constraint at 1 points" in text
    with pytest.raises(episweep.InputError, match="since 3 of 3 scenarios failed"):
        episweep.best(found, "y", at={"a": -1})
