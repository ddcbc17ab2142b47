"""Failing a scenario in which a draw was given an invalid argument.

Such a draw is NaN, but a comparison would swallow that. So a hidden state remembers it, and a failure reads the state.
"""

import math
from dataclasses import replace

from episweep.ir import graph, ops
from episweep.ir.graph import apply
from episweep.language import chance
from episweep.language.equations import Equations, Key

STATE, REASON = "invalid draw", "a draw was given an invalid argument"


def watched(equations: Equations) -> Equations:
    if not chance.is_drawn(graph.order(equations.nodes.values())):
        return equations
    nodes, so_far = dict(equations.nodes), graph.make(ops.STATE, (), STATE)
    daily: dict[bool, list[graph.Node]] = {False: [], True: []}
    for key, node in equations.nodes.items():
        if key.part == "outputs" and equations.kinds[key.name] == "final":
            # Infinite, since NaN may be one of the output's answers.
            nodes[key] = graph.broadcast(apply(ops.WHERE, chance.invalid([node]), math.inf, node), node.shape)
        elif key.part in ("rates", "update", "summed", "outputs", "failures", "when", "do"):
            daily[key.started].append(node)
    first = chance.invalid(equations.part("initial", False).values())
    nodes[Key("initial", STATE, False)] = graph.number(first)
    for started in (False, True)[not equations.has_history :]:
        # `update` cannot read its own flows, and `summed` has them.
        roots = [x for x in daily[started] if all(y.op is not ops.FLOW for y in graph.order([x]))]
        nodes[Key("update", STATE, started)] = apply(ops.WHERE, chance.invalid(roots), 1, so_far)
        nodes[Key("failures", REASON, started)] = so_far
    return replace(equations, nodes=nodes)
