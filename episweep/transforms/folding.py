"""Constant folding: what depends on tables alone is worked out once a sweep, in NumPy."""

from collections.abc import Mapping

from episweep.ir import graph, numbers, ops
from episweep.ir.graph import Node
from episweep.language.equations import Equations
from episweep.transforms import sparse


def is_moving(node: Node) -> bool:
    """Whether it brings in something other than tables."""
    return node.op in (ops.MATVEC, ops.DELAYED, ops.DRAW) or (
        not node.args and node.op not in (ops.CONSTANT, ops.TABLE)
    )


def filled(equations: Equations, tables: Mapping[str, Node]) -> Equations:
    fill = graph.Rewrite(lambda node: tables[node.data] if node.op in (ops.DATA, ops.DATED) else None)
    return equations.mapped(lambda started: fill)


def folded(equations: Equations) -> Equations:
    roots = list(equations.nodes.values())
    values = {}
    for node in graph.frontier(roots, graph.depending(roots, is_moving)):
        if node.op is not ops.CONSTANT:
            value = numbers.table(sparse.whole(graph.number(graph.core(node))))
            values[node] = graph.place(value, sorted(node.varies), node.shape)
    change = graph.Rewrite(given=values)
    return equations.mapped(lambda started: change)
