"""What each step of a schedule leaves in memory for later ones, and for how long."""

from collections.abc import Mapping, Sequence

import numpy as np

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.kernels import loops
from episweep.kernels.loops import Step


def _reads(node: Node) -> list[Node]:
    return [each for each, _ in loops.edges(node)]


def _covered(first: Node, users: Mapping[Node, list[Node]]) -> bool:
    """Whether this scatter, and those that follow it in the same memory, set every element."""
    left, node = np.ones(first.shape, bool), first
    while (
        node.op is ops.SCATTER
        and node.data.combine is ops.REPLACE
        and loops.scatters(node)
        and None not in node.data.picks
    ):
        axes = [pick.axis for pick in node.data.picks if pick.step]
        if len(set(axes)) == len(axes):
            spans = (pick.span(node.args[1].shape) for pick in node.data.picks)
            left[tuple(slice(x.start, x.stop, x.step) for x in spans)] = False
        after = users.get(node, [])
        if len(after) != 1 or after[0].args[0] is not node:
            break
        node = after[0]
    return not left.any()


def find(steps: Sequence[Step], inner: Mapping[Node, list[Node]]) -> None:
    """Set each step's `kept`, `done_with` and `unfilled`. `inner` has what a node reads that is no sink."""
    born, last, users = dict[Node, Step](), dict[Node, Step](), dict[Node, list[Node]]()
    for step in steps:
        members = graph.order(step.sinks, lambda node: () if node in born else inner[node])
        members = [node for node in members if node not in born]
        read = dict.fromkeys(step.tests)
        for node in members:
            for each in _reads(node):
                users.setdefault(each, []).append(node)
                read |= {each: None} if each in born else {}
        last |= dict.fromkeys(read, step)
        born.update(dict.fromkeys(members, step))
    for node, step in last.items():
        born[node].kept.append(node)
        step.done_with.append(node)
    for step in steps:
        step.unfilled = {
            x for x in step.sinks if loops.scatters(x) and x.args[0].op is ops.CONSTANT and _covered(x, users)
        }
