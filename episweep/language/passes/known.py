"""Using what a sweep holds fixed, without changing a bit of any value.

A condition on fixed parameters is only marked at first, and its other branch is dropped last of all. So the rest
of the graph is hoisted and fused just as it is when that parameter is swept or differentiated.
"""

from collections.abc import Set

from episweep.language import graph, program
from episweep.language.equations import Equations
from episweep.language.graph import Node
from episweep.language.passes import seldom
from episweep.language.passes.sweep import Sweep
from episweep.language.program import Program


def mark(equations: Equations, sweep: Sweep, level: Set[str]) -> Equations:
    """The arrays of parameters in `level` have one value throughout, so they are read as one number."""

    def unknown(node: Node) -> bool:
        return seldom.is_moving(node) and not (node.op == "parameter" and sweep.is_fixed(node.data.name))

    roots = list(equations.nodes.values())
    varying, given = seldom.depending(roots, unknown), {}
    for node in graph.order(roots):
        if node.op == "parameter" and node.data.name in level:
            given[node] = graph.broadcast(graph.make("parameter", (), node.data), node.shape)
    narrowed = graph.Rewrite(given=given)
    for node in graph.order(
        roots, lambda node: node.args if node in varying or not node.is_condition else ()
    ):
        if node.is_condition and node not in varying and not node.varies:
            holds = bool(next(sweep.values(graph.core(node), True))[0][0])
            given[node] = graph.broadcast(
                graph.make("decided", [narrowed(graph.core(node))], holds), node.shape
            )
    change = graph.Rewrite(given=given)
    return equations.mapped(lambda started: change)


def drop(whole: Program) -> Program:
    done: dict[Node, Node] = {}
    for node in program.nodes(whole):
        args = [done[each] for each in node.args]
        done[node] = graph.constant(node.data) if node.op == "decided" else graph.remake(node, args)
        if node.op == "where" and args[0].op == "constant":
            taken = graph.core(done[node])
            done[node] = graph.place(
                graph.make("same", [taken], None, taken.shape), sorted(done[node].varies), node.shape
            )
    return program.rewritten(whole, done.__getitem__)
