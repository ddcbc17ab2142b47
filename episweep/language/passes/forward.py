"""Forward derivatives: beside each variable, one more for each direction that can reach it."""

from collections.abc import Mapping, Sequence

from episweep.language import graph, program
from episweep.language.graph import Node
from episweep.language.passes import rules
from episweep.language.program import Program


def tangent(variable: Node, direction: int) -> Node:
    return program.variable(f"{variable.data} d{direction}", variable.shape)


def _along(whole: Program, direction: int, seeds: Mapping[Node, Node], careful: bool) -> dict[Node, Node]:
    active = program.reached(whole, seeds, rules.smooth_arguments)
    found = {x: tangent(x, direction) for x in program.assigned(whole) if x in active} | dict(seeds)
    for node in program.nodes(whole):
        if node in active and node.args:
            total = None
            for each, linear in zip(node.args, rules.linear(node, careful), strict=False):
                if linear and each in found:
                    total = rules.plus(total, linear.forward(found[each]))
            if total is not None:
                found[node] = total
    return found


def differentiate(whole: Program, directions: Sequence[Mapping[Node, Node]], careful: bool) -> Program:
    """Each direction gives the change in some inputs."""
    tangents = [_along(whole, k, seeds, careful) for k, seeds in enumerate(directions)]

    def with_tangents(statement: program.Set) -> program.Set:
        more = {
            found[target]: found.get(value, graph.constant(0))
            for target, value in statement.writes.items()
            for found in tangents
            if target in found
        }
        return program.assign({**statement.writes, **more})

    return program.mapped(whole, with_tangents)
