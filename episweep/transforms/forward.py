"""Forward derivatives: beside each variable, one more for each direction that can reach it."""

import functools
from collections.abc import Mapping, Sequence

from episweep.ir import derivatives, graph, ops, program
from episweep.ir.graph import Node
from episweep.ir.program import Program


def tangent(variable: Node, direction: int) -> Node:
    return program.variable(variable.data.role, f"d{direction} {variable.data.name}", variable.shape)


def _along(whole: Program, direction: int, seeds: Mapping[Node, Node], nan_safe: bool) -> dict[Node, Node]:
    active = program.reached(whole, seeds, derivatives.smooth_arguments)
    tangents = {x: tangent(x, direction) for x in program.assigned(whole) if x in active}
    return derivatives.jvp(program.nodes(whole), tangents | dict(seeds), nan_safe)


def differentiate(whole: Program, directions: Sequence[Mapping[Node, Node]], nan_safe: bool) -> Program:
    """Each direction gives the change in some inputs."""
    tangents = [_along(whole, k, seeds, nan_safe) for k, seeds in enumerate(directions)]

    def with_tangents(statement: program.Assign) -> program.Assign:
        more = {
            of[target]: of.get(value, graph.constant(0))
            for target, value in statement.writes.items()
            for of in tangents
            if target in of
        }
        return program.assign({**statement.writes, **more})

    def along(of: Mapping[Node, Node], node: Node) -> Node:
        changes = [x for x in graph.order([node]) if x.op is ops.CHANGE]
        given = {x: graph.broadcast(of.get(x.args[0], graph.constant(0)), x.shape) for x in changes}
        return graph.Rewrite(given=given)(node)

    worst = {
        node: graph.held(functools.reduce(graph.maximum, (along(of, node.args[0]) for of in tangents)))
        for node in program.nodes(whole)
        if node.op is ops.WORST
    }
    whole = program.mapped(whole, with_tangents)
    return program.rewritten(whole, graph.Rewrite(given=worst)) if worst else whole
