"""Forward derivatives: beside each variable, one more for each direction that can reach it."""

from collections.abc import Mapping, Sequence

from episweep.ir import graph, program
from episweep.ir.graph import Node
from episweep.ir.program import Program
from episweep.transforms import derivatives


def tangent(variable: Node, direction: int) -> Node:
    return program.variable(variable.data.role, f"d{direction} {variable.data.name}", variable.shape)


def _along(whole: Program, direction: int, seeds: Mapping[Node, Node], nan_safe: bool) -> dict[Node, Node]:
    active = program.reached(whole, seeds, derivatives.smooth_arguments)
    tangents = {x: tangent(x, direction) for x in program.assigned(whole) if x in active} | dict(seeds)
    for node in program.nodes(whole):
        if node in active and node.args:
            total = None
            for each, linear in zip(node.args, derivatives.linear(node, nan_safe), strict=False):
                if linear and each in tangents:
                    total = derivatives.plus(total, linear.forward(tangents[each]))
            if total is not None:
                tangents[node] = total
    return tangents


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

    return program.mapped(whole, with_tangents)
