"""A draw in the graph: a function of its arguments, like any other node, and so the same wherever it is worked out.

Its arguments are the sampler's two, `who` (the replicate and the element, as one number), the seed and the step.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from episweep.language import graph, numbers
from episweep.language.equations import Read
from episweep.language.graph import Node, apply

REPLICATE, SEED = "_replicate", "_seed"  # columns beside the parameters; no parameter's name begins with _
FIRST = {REPLICATE: 0.0, SEED: 0.0}  # where the columns do not say
ELEMENTS = 1 << 21  # more than an array can have


class Draw(NamedTuple):
    sampler: str  # binomial, poisson, or the standard uniform, normal or gamma
    number: int  # No two of a model's draws have the same.


def draw(which: Draw, a: Node, b: Node, step: Node) -> Node:
    """NaN where an argument is invalid. A gamma's shape must be 1 or more; a uniform or a normal needs any number."""
    replicate, seed = (graph.make("parameter", (), Read(name, True)) for name in (REPLICATE, SEED))
    elements = numbers.literal(np.arange(float(a.size)).reshape(a.shape))
    who = graph.broadcast(apply("add", apply("mul", replicate, ELEMENTS), elements), a.shape)
    return graph.make("draw", [graph.number(a), graph.number(b), who, seed, step], which, a.shape)


def is_drawn(nodes: Iterable[Node]) -> bool:
    return any(node.op == "draw" for node in nodes)


def invalid(roots: Iterable[Node]) -> Node:
    """Whether any of these takes in a draw whose argument was invalid. A branch that is not taken does not count."""
    roots, spoilt = list(roots), dict[Node, Node]()
    for node in graph.order(roots):
        if node.op != "draw" and not any(each in spoilt for each in node.args):
            continue
        own = [spoilt.get(each, graph.constant(0, each.shape)) for each in node.args]
        if node.op == "draw":
            found = [apply("isnan", node), *own[:2]]
        elif node.op == "where":
            found = [
                own[0],
                *(apply("and", x, y) for x, y in zip(_both_ways(node.args[0]), own[1:], strict=True)),
            ]
        elif node.op == "view":
            found = [graph.remake(node, [own[0], *node.args[1:]])]
        else:
            found = own if node.op in graph.ELEMENTWISE else [graph.reduce("or", each) for each in own]
        spoilt[node] = graph.broadcast(_any(found), node.shape)
    return _any(graph.reduce("or", spoilt[root]) for root in roots if root in spoilt)


def _both_ways(condition: Node) -> tuple[Node, Node]:
    return condition, apply("not", condition)


def _any(conditions: Iterable[Node]) -> Node:
    found = graph.constant(0)
    for each in conditions:
        found = each if each is found else apply("or", found, each)
    return found
