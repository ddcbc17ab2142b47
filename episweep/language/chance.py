"""A draw in the graph: a function of its arguments, like any other node, and so the same wherever it is worked out.

Its arguments are the sampler's two, `who` (the replicate and the element, as one number), the seed and the step.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from episweep.ir import graph, numbers, ops
from episweep.ir.graph import Node, apply
from episweep.language.equations import Read

REPLICATE, SEED = "_replicate", "_seed"  # columns beside the parameters; no parameter's name begins with _
FIRST = {REPLICATE: 0.0, SEED: 0.0}  # where the columns do not say
ELEMENTS = 1 << 21  # more than an array can have


class Draw(NamedTuple):
    sampler: str  # binomial, poisson, or the standard uniform, normal or gamma
    number: int  # No two of a model's draws have the same.


def draw(which: Draw, a: Node, b: Node, step: Node) -> Node:
    """NaN where an argument is invalid. A gamma's shape must be 1 or more; a uniform or a normal needs any number."""
    replicate, seed = (graph.make(ops.PARAMETER, (), Read(name, True)) for name in (REPLICATE, SEED))
    elements = numbers.literal(np.arange(float(a.size)).reshape(a.shape))
    who = graph.broadcast(apply(ops.ADD, apply(ops.MUL, replicate, ELEMENTS), elements), a.shape)
    return graph.make(ops.DRAW, [graph.number(a), graph.number(b), who, seed, step], which, a.shape)


def is_drawn(nodes: Iterable[Node]) -> bool:
    return any(node.op is ops.DRAW for node in nodes)


def invalid(roots: Iterable[Node]) -> Node:
    """Whether any of these takes in a draw whose argument was invalid. A branch that is not taken does not count."""
    roots, spoilt = list(roots), dict[Node, Node]()
    for node in graph.order(roots):
        if node.op is not ops.DRAW and not any(each in spoilt for each in node.args):
            continue
        own = [spoilt.get(each, graph.constant(0, each.shape)) for each in node.args]
        if node.op is ops.DRAW:
            causes = [apply(ops.ISNAN, node), *own[:2]]
        elif node.op is ops.WHERE:
            causes = [
                own[0],
                *(apply(ops.AND, x, y) for x, y in zip(_both_ways(node.args[0]), own[1:], strict=True)),
            ]
        elif node.op is ops.VIEW:
            causes = [graph.remake(node, [own[0], *node.args[1:]])]
        else:
            causes = own if node.op.is_elementwise else [graph.reduce(ops.OR, each) for each in own]
        spoilt[node] = graph.broadcast(_any(causes), node.shape)
    return _any(graph.reduce(ops.OR, spoilt[root]) for root in roots if root in spoilt)


def _both_ways(condition: Node) -> tuple[Node, Node]:
    return condition, apply(ops.NOT, condition)


def _any(conditions: Iterable[Node]) -> Node:
    causes = graph.constant(0)
    for each in conditions:
        causes = each if each is causes else apply(ops.OR, causes, each)
    return causes
