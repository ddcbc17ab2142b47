"""Assigning a patched variable early must not change what a statement means."""

import numpy as np
import pytest

from episweep.ir import graph, interpret, ops, program
from episweep.ir.graph import apply
from episweep.transforms import resident

X, Y, Z = (program.variable(program.Role.STATE, name, (3, 3)) for name in "xyz")
A, B = program.variable(program.Role.STATE, "a"), program.variable(program.Role.STATE, "b")
PATCHED, OTHERWISE = (apply(ops.WHERE, apply(ops.LT, 0, each), apply(ops.MUL, X, Y), X) for each in (A, B))
CASES = {  # with the statements that each becomes
    "read only when patched": ({X: apply(ops.ADD, PATCHED, 1), Z: apply(ops.MUL, PATCHED, Y)}, 2),
    "read unpatched too": ({X: apply(ops.ADD, PATCHED, 1), Z: X}, 1),
    "patched in two ways": ({X: apply(ops.ADD, PATCHED, 1), Z: apply(ops.NEG, OTHERWISE)}, 1),
    "never assigned": ({Z: apply(ops.ADD, PATCHED, 1)}, 1),
}


def run(statements, values):
    for each in statements:
        values = values | {target: interpret.evaluate(x, values) for target, x in each.writes.items()}
    return values


@pytest.mark.parametrize("name", CASES)
def test_changing_early_keeps_the_values(name):
    (writes, count), random = CASES[name], np.random.default_rng(0)
    whole = (program.assign(writes),)
    split = resident.change_early(whole, {X, Y, Z})
    given = {x: random.normal(size=(16, *x.shape)) for x in (X, Y, Z, A, B)}
    assert len(split) == count
    for x, expected in run(whole, given).items():
        np.testing.assert_array_equal(run(split, given)[x], expected)


def test_only_a_large_model_keeps_its_arrays_in_memory():
    def changing(count):
        arrays = [program.variable(program.Role.STATE, f"x{k}", (3, 3)) for k in range(count)]
        return (
            program.assign(dict.fromkeys(arrays, 0)),
            program.assign({x: graph.apply(ops.ADD, x, 1) for x in arrays}),
        )

    assert (len(resident.find(changing(7))), len(resident.find(changing(8)))) == (0, 8)
