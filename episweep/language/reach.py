"""Which parameters can move an output, and whether smoothly. It decides which exact gradients are honest."""

import functools
import operator
from collections.abc import Set
from typing import NamedTuple

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.ir.ops import Op
from episweep.language.equations import CONTINUOUS_PEAKS, Equations, Key, parameters


def is_jump(op: Op) -> bool:
    """Two numbers are equal only at a point, which is no jump but a special case."""
    return (op.jumps and op is not ops.EQ) or op is ops.MOD


class Reach(NamedTuple):
    every: set[str]
    smooth: set[str]  # those whose derivatives reach it
    jumping: set[str]  # those that act on it through a jump, at least in part


def _located(equations: Equations) -> tuple[set[Key], set[Node]]:
    """The equations in which error control locates jumps, and the nodes whose jumps it then differentiates."""
    keys = {key for key in equations.nodes if key.part in ("rates", "when")}
    keys |= {Key("outputs", name) for name in equations.of_instants("total", *CONTINUOUS_PEAKS)}
    states = {
        *equations.moving(False),
        *equations.moving(True),
        *(x.name for x in equations.nodes if x.event),
    }
    roots = [equations.nodes[key] for key in keys]
    return keys, graph.depending(
        roots, lambda x: x.op is ops.TIME or (x.op is ops.STATE and x.data in states)
    )


def of_outputs(equations: Equations, is_controlled: bool) -> dict[str, Reach]:
    nodes = graph.order(equations.nodes.values())
    leaves = [node for node in nodes if node.op is ops.PARAMETER or equations.defining(node)]
    bit = {leaf: 1 << k for k, leaf in enumerate(leaves)}

    def is_day(leaf: Node) -> bool:
        return leaf.op is ops.OUTPUT and equations.kinds[leaf.data] in ("peak_day", "day_when")

    def reads(located: Set[Node]) -> dict[Node, tuple[int, int, int]]:
        """As sets of bits, the leaves that each node reads: at all, smoothly, and through a jump."""
        read: dict[Node, tuple[int, int, int]] = {}
        for node in nodes:
            every, smooth, jumping = (
                functools.reduce(operator.or_, (read[x][k] for x in node.args), 0) for k in range(3)
            )
            every, smooth = every | bit.get(node, 0), smooth | bit.get(node, 0)
            if node not in located:
                stops = node.op.jumps or node.is_condition or node.op in (ops.INDEX, ops.DRAW) or is_day(node)
                smooth = 0 if stops else smooth
                jumping = every if is_jump(node.op) or is_day(node) else jumping
            read[node] = every, smooth, 0 if node.op is ops.CONTINUOUS else jumping
        return read

    read = reads(set())
    of_key = {key: read[node] for key, node in equations.nodes.items()}
    if is_controlled:
        keys, located = _located(equations)
        read = reads(located)
        of_key |= {key: read[equations.nodes[key]] for key in keys}
    behind = [[of_key[key] for key in equations.defining(leaf)] for leaf in leaves]

    def closed(leaves_read: int, way: int) -> int:
        """With all that gives those leaves their values, on any day."""
        waiting = leaves_read
        while waiting:
            k = waiting.bit_length() - 1
            new = functools.reduce(operator.or_, (each[way] for each in behind[k]), 0) & ~leaves_read
            leaves_read, waiting = leaves_read | new, waiting & ~(1 << k) | new
        return leaves_read

    def reach(output: str) -> Reach:
        own = of_key[Key("outputs", output)]
        every, is_smooth = closed(own[0], 0), equations.kinds[output] not in ("peak_day", "day_when")
        jumps = (each[2] for k, some in enumerate(behind) if every >> k & 1 for each in some)
        masks = every, closed(own[1], 1) * is_smooth, closed(functools.reduce(operator.or_, jumps, own[2]), 0)
        return Reach(*(parameters(leaf for leaf in leaves if mask & bit[leaf]) for mask in masks))

    return {output: reach(output) for output in equations.kinds}


def accumulates(equations: Equations, output: str) -> bool:
    """Whether it is a `total`, or made of states that are added to at a rate that does not depend on them."""

    def only_grows(leaf: Node) -> bool:
        state = graph.make(ops.STATE, (), leaf.data, equations.nodes[Key("initial", leaf.data, False)].shape)
        for key in (key for key in equations.defining(state) if key.part not in ("initial", "when")):
            terms = [equations.nodes[key]]
            while sums := [each for each in terms if each.op is ops.ADD]:
                terms = [each for each in terms if each.op is not ops.ADD] + [
                    x for each in sums for x in each.args
                ]
            if state in graph.order(each for each in terms if key.part == "rates" or each is not state):
                return False
        return True

    if equations.kinds[output] != "final":
        return equations.kinds[output] == "total"
    read = graph.order([equations.nodes[Key("outputs", output)]])
    leaves = [node for node in read if equations.defining(node)]
    return bool(leaves) and all(
        accumulates(equations, x.data)
        if x.op is ops.OUTPUT
        else x.op in (ops.STATE, ops.DELAYED) and only_grows(x)
        for x in leaves
    )
