"""The IR's meaning in plain NumPy. It folds tables and checks indices, and every pass is tested against it.

Every value has a first axis more than its node, for a batch of cases; it is of length 1 where they agree.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.ir import graph, program
from episweep.ir.graph import Node
from episweep.ir.program import Assign, For, If, Program

Compute = Callable[[Node, Sequence[Any]], Any]


def compute(node: Node, args: Sequence[Any]) -> Any:
    if node.op.ufunc:
        values = node.op.ufunc(*args)
    elif node.op.meaning:
        values = node.op.meaning(node, *args)
    else:
        raise ValueError(f"{node!r} has no value of its own, and none was given.")
    if program.has_rows(node):
        return values
    values = values.reshape(values.shape + (1,) * (1 + len(node.shape) - values.ndim))
    return np.broadcast_to(values, (len(values), *node.shape))


def _values(roots: Iterable[Node], given: Mapping[Node, Any], compute: Compute) -> dict[Node, Any]:
    known = dict(given)
    with np.errstate(all="ignore"):
        for node in graph.order(roots, lambda node: () if node in known else node.args):
            if node not in known:
                known[node] = compute(node, [known[each] for each in node.args])
    return known


def evaluate(root: Node, given: Mapping[Node, Floats] | None = None, compute: Compute = compute) -> Any:
    """`given` has the values of the leaves that are neither constants nor tables."""
    return _values([root], given or {}, compute)[root]


def run(
    whole: Program, given: Mapping[Node, Floats], rows: int, compute: Compute = compute
) -> dict[Node, Any]:
    """Every variable at the end, with a case in each lane. What is not `given` begins as NaN, with so many `rows`."""
    memory = dict(given)
    for x in {*program.read(whole), *program.assigned(whole)} - given.keys():
        memory[x] = np.full((1, rows, *x.shape[1:]) if program.has_rows(x) else (1, *x.shape), np.nan)

    def execute(body: Program) -> None:
        for each in body:
            if isinstance(each, Assign):
                values = _values(each.writes.values(), memory, compute)
                memory.update({target: values[value] * 1.0 for target, value in each.writes.items()})
            elif isinstance(each, For):
                (times,) = np.unique(evaluate(each.control, memory, compute))
                for _ in range(int(times)):
                    execute(each.body)
            elif isinstance(each, If):
                execute(each.body if evaluate(each.control, memory, compute).any() != each.negated else ())
            else:
                while evaluate(each.control, memory, compute).any():
                    execute(each.body)

    execute(whole)
    return memory
