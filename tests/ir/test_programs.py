import numpy as np
import pytest

from episweep.ir import graph, interpret, listing, ops, program, verify
from episweep.ir.graph import apply
from episweep.ir.picks import Pick
from episweep.ir.program import Assign, For, If, Role, assign, rows, variable
from episweep.transforms import forward
from tests.helpers import cli
from tests.ir.helpers import in_kernel, with_results

A, X, COUNT = variable(Role.PARAMETER, "a"), variable(Role.STATE, "x"), variable(Role.LOCAL, "count")
ROOT, STEPS, SLOPE = (rows(Role.RESULT, name) for name in ("root", "steps", "slope"))
IS_OFF = apply(ops.LT, 1e-9, apply(ops.ABS, apply(ops.SUB, apply(ops.MUL, X, X), A)))
BETTER = apply(ops.MUL, apply(ops.ADD, X, apply(ops.DIV, A, X)), 0.5)
HERON = (
    assign({X: 1, COUNT: 0}),
    *program.each_while("off", IS_OFF, assign({X: BETTER, COUNT: apply(ops.ADD, COUNT, 1)})),
)


def heron(a):
    x, count = 1.0, 0
    while abs(x * x - a) > 1e-9:
        x, count = (x + a / x) * 0.5, count + 1
    return x, count


def test_each_lane_leaves_a_while_by_itself_and_has_its_derivative():
    squares = np.array([1, 2, 1e4, 0.3, 81, 1e-3, 7, 1, 5e5, 3, 11])
    whole = forward.differentiate(HERON, [{A: graph.constant(1)}], False)
    results = {ROOT: X, STEPS: COUNT, SLOPE: forward.tangent(X, 0)}
    verify.whole(with_results(whole, results))
    interpreted = interpret.run(with_results(whole, results), {A: squares}, rows=1)
    roots, counts = np.transpose([heron(a) for a in squares])
    for values in (in_kernel(whole, results, {A: squares}), {x: interpreted[x][:, 0] for x in results}):
        assert values[STEPS].tolist() == counts.tolist()
        np.testing.assert_allclose(values[ROOT], roots, rtol=1e-14)
        np.testing.assert_allclose(values[SLOPE], np.where(counts, 0.5 / roots, 0), rtol=1e-4)


@pytest.mark.parametrize(("values", "expected"), [([1, 5], 6), ([1, 2], -3)])
def test_an_if_runs_in_all_lanes_when_it_holds_in_any(values, expected):
    is_large = apply(ops.LT, 3, A)
    body = (
        If(is_large, (assign({X: apply(ops.ADD, X, 2)}),)),
        If(is_large, (assign({X: apply(ops.SUB, X, 1)}),), True),
    )
    whole, given = (assign({X: 0}), For(graph.constant(3), body)), {A: np.array(values, float)}
    assert interpret.run(whole, given, rows=1)[X].tolist() == [expected]
    assert in_kernel(whole, {ROOT: X}, given)[ROOT].tolist() == [expected] * 2


ARRAY = variable(Role.PARAMETER, "array", (3,))
INVALID = {
    "read before": assign({X: COUNT}),
    "cannot be assigned": assign({A: 1}),
    "wrong type": Assign({X: ARRAY}),
    "no place": assign({X: graph.make(ops.DAY)}),
    "wrong arity": assign({X: graph.make(ops.ADD, [A])}),
    "does not follow": assign({X: graph.make(ops.ADD, [A, ARRAY])}),
    "a number for a condition": assign({X: graph.make(ops.WHERE, [A, A, A])}),
    "out of range": assign({X: graph.make(ops.VIEW, [ARRAY], (Pick(0, 3, 0),))}),
    "used whole": assign({ROOT: apply(ops.NEG, ROOT)}),
    "one number": For(ARRAY, ()),
}


@pytest.mark.parametrize("rule", INVALID)
def test_the_verifier_names_the_rule(rule):
    with pytest.raises(verify.Invalid, match=rule):
        verify.whole((INVALID[rule],))


def test_a_listing_shows_roles_and_blocks():
    text = listing.statements(HERON)
    assert "while <- local(off):\n    %0 = " in text
    assert "div parameter(a), state(x)" in text


def test_the_command_prints_the_ir_after_a_pass():
    assert "rates S <- " in cli("models", "seasons", "--ir", "tracing").stdout
    assert "tape(" in cli("models", "seasons", "--ir", "reverse").stdout
    assert "mul_add" in cli("models", "seasons", "--ir").stdout
