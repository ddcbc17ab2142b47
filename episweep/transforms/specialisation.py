"""Using what a sweep holds fixed, without changing a bit of any value.

A condition on fixed parameters is only marked at first, and its other branch is dropped last of all. So the rest
of the graph is hoisted and fused just as it is when that parameter is swept or differentiated.
"""

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Program
from episweep.language.equations import Equations
from episweep.transforms import folding
from episweep.transforms.sweep import Sweep


def mark(equations: Equations, sweep: Sweep) -> Equations:
    """An array of parameters that has one value throughout is read as one number."""

    def unknown(node: Node) -> bool:
        return folding.is_moving(node) and not (node.op is ops.PARAMETER and sweep.is_fixed(node.data.name))

    roots = list(equations.nodes.values())
    varying, given = graph.depending(roots, unknown), {}
    for node in graph.order(roots):
        if node.op is ops.PARAMETER and sweep.is_level(node.data.name):
            given[node] = graph.broadcast(graph.make(ops.PARAMETER, (), node.data), node.shape)
    narrowed = graph.Rewrite(given=given)
    for node in graph.order(
        roots, lambda node: node.args if node in varying or not node.is_condition else ()
    ):
        if node.is_condition and node not in varying and not node.varies:
            holds = bool(next(sweep.values(graph.core(node), True))[0][0])
            given[node] = graph.broadcast(
                graph.make(ops.DECIDED, [narrowed(graph.core(node))], holds), node.shape
            )
    change = graph.Rewrite(given=given)
    return equations.mapped(lambda started: change)


def drop(whole: Program) -> Program:
    done: dict[Node, Node] = {}
    for node in program.nodes(whole):
        args = [done[each] for each in node.args]
        done[node] = graph.constant(node.data) if node.op is ops.DECIDED else graph.remake(node, args)
        if node.op is ops.WORST:
            done[node] = graph.constant(0)
        if node.op is ops.NUDGE:  # Derivatives have been taken, and only they read its second argument.
            done[node] = graph.apply(ops.BARRIER, args[0])
        if node.op is ops.WHERE and args[0].op is ops.CONSTANT:
            taken = graph.core(done[node])
            done[node] = graph.place(
                graph.make(ops.BARRIER, [taken], None, taken.shape), sorted(done[node].varies), node.shape
            )
    return program.rewritten(whole, done.__getitem__)
