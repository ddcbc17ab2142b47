"""Forward derivatives: beside each variable, one more for each direction that can reach it."""

from collections.abc import Mapping, Sequence

from episweep.ir import derivatives, graph, program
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

    return program.mapped(whole, with_tangents)
