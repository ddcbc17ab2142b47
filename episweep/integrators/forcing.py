"""Costly functions of time alone, such as a season's cosine, worked out for all the stages of a step in one loop.

Written out in each stage, a long series evicts the states from their registers, and its code is as long as all the
rest. A sine or a cosine also takes a shorter series here, since no tolerance can see its last bit.
"""

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Program, Role

_QUICK = {ops.SIN: ops.QUICK_SIN, ops.COS: ops.QUICK_COS}


def gathered(stages: Program, length: Node) -> Program:
    """`length` is the variable for the length of the step, which every stage's time reads."""
    nodes, changed = program.nodes(stages), program.assigned(stages)
    timed = graph.depending(nodes, lambda x: x is length) - graph.depending(nodes, changed.__contains__)
    costly = [x for x in nodes if x in timed and x.op.is_series]
    outer = graph.depending(nodes, set(costly).__contains__)
    by_op: dict[ops.Op, list[Node]] = {}
    for node in costly:
        if len(node.args) == 1 and not node.shape and node.args[0] not in outer:
            by_op.setdefault(node.op, []).append(node)
    writes, given = {}, {}
    for op, alike in by_op.items():
        values = program.variable(Role.LOCAL, f"{op} at the stages", (len(alike),))
        arguments = graph.constant(0, values.shape)
        for k, node in enumerate(alike):
            arguments = graph.scatter(ops.REPLACE, arguments, node.args[0], (graph.fixed(k),))
            given[node] = graph.view(values, (graph.fixed(k),), ())
        writes[values] = graph.apply(_QUICK.get(op, op), arguments)
    return program.assign(writes), *program.rewritten(stages, graph.Rewrite(given=given))
