"""The derivative of a choice is one choice, which later passes can then skip as they skip the value's."""

import pytest

from episweep.ir import derivatives, graph, ops, program
from episweep.ir.program import Role


@pytest.mark.parametrize("shape", [(), (3, 3)])
def test_the_derivative_of_where_is_one_where(shape):
    a, b, da, db = (program.variable(Role.STATE, name, shape) for name in ("a", "b", "da", "db"))
    condition = graph.apply(ops.LT, program.variable(Role.INPUT, "day"), 5)
    chosen = graph.apply(ops.WHERE, condition, a, b)
    assert derivatives.jvp([chosen], {a: da, b: db})[chosen] is graph.apply(ops.WHERE, condition, da, db)
