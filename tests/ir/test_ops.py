"""Each entry of the table, by itself. An operation that is added is tested here with no more said."""

import pickle

import numpy as np
import pytest

from episweep.ir import derivatives, ops, program
from episweep.ir.graph import apply, constant
from episweep.ir.interpret import evaluate
from episweep.ir.program import Role
from tests.ir.helpers import in_kernel

ELEMENTWISE = [op for op in ops.BY_NAME.values() if op.is_elementwise and op not in (ops.HELD, ops.NUDGE)]
INPUTS = [program.variable(Role.PARAMETER, name) for name in "abc"]


def arguments(op):
    """Positive, so that roots and logarithms have values. A condition is 0 or 1."""
    values = np.random.default_rng(0).uniform(0.1, 0.9 if op.is_series else 6, (op.arity, 40))
    values[: op.conditions] = values[: op.conditions] > 3
    return dict(zip(INPUTS, values, strict=False))


@pytest.mark.parametrize("op", [op for op in ELEMENTWISE if op.slopes], ids=str)
def test_its_slopes_are_central_differences(op):
    given = arguments(op)
    node = apply(op, *given)
    for x, linear in list(zip(given, derivatives.linear(node, False), strict=True))[op.conditions :]:
        if (op, x) in ((ops.TRIGAMMA, INPUTS[0]), (ops.GAMMAINC_BY_SHAPE, INPUTS[0])):
            continue  # These are refused.
        up, down = (evaluate(node, given | {x: given[x] + step}) for step in (1e-6, -1e-6))
        slope = evaluate(linear.forward(constant(1)), given)
        np.testing.assert_allclose(np.broadcast_to(slope, 40), (up - down) / 2e-6, rtol=1e-6, atol=1e-8)


def test_two_change_only_derivatives():
    a, b, _ = INPUTS
    given, changes = arguments(ops.NUDGE), {a: constant(2), b: constant(3)}
    held, nudged = apply(ops.HELD, a), apply(ops.NUDGE, a, b)
    tangents = derivatives.jvp([held, nudged], changes)
    assert held not in tangents
    assert tangents[nudged] is constant(5)
    assert (evaluate(held, given) == given[a]).all()
    assert (evaluate(nudged, given) == given[a]).all()


def test_each_has_a_derivative_or_moves_in_steps():
    assert [op for op in ELEMENTWISE if bool(op.slopes) == (op.jumps or op.is_condition)] == []


@pytest.mark.parametrize(("single", "allowed"), [("", 1e-14), ("all", 1e-5)])
def test_the_instructions_give_the_meaning(single, allowed):
    given = arguments(ops.WHERE) | {INPUTS[0]: arguments(ops.EXP)[INPUTS[0]]}
    nodes = {program.rows(Role.RESULT, op.name): apply(op, *INPUTS[: op.arity]) for op in ELEMENTWISE}
    values = in_kernel((), nodes, given, single)
    for result, node in nodes.items():
        np.testing.assert_allclose(values[result], evaluate(node, given), allowed, allowed, err_msg=str(node))


def test_an_operation_is_itself_after_pickling():
    assert all(pickle.loads(pickle.dumps(op)) is op for op in ops.BY_NAME.values())
