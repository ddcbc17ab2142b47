"""What each step of a schedule leaves in memory for later ones, and for how long.

A store costs more than an addition, and every array kept crowds the first-level cache. So a loop works a cheap node
out again, if it already reads all that the node needs. The schedule allows that: it writes no variable until every
sink that depends on it is done.
"""

from collections.abc import Mapping, Sequence, Set

import numpy as np

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.kernels import loops
from episweep.kernels.loops import Step

_CHEAP = {ops.BARRIER: 0} | dict.fromkeys(
    (ops.ADD, ops.SUB, ops.MUL, ops.NEG, ops.MUL_ADD, ops.MUL_SUB, ops.SUB_MUL), 1
)
_WORTH_REPEATING = 2  # instructions, to save one array


def _reads(node: Node) -> list[Node]:
    return [each for each, _ in loops.edges(node)]


def _again(read: dict[Node, None], born: Mapping[Node, Step], sinks: Set[Node]) -> None:
    """Take from `read` the nodes that follow cheaply from the others."""
    at_hand = set(read)
    for node in [x for x in born if x in read and x not in sinks]:

        def is_there(x: Node, node: Node = node) -> bool:
            return x is not node and (x in at_hand or not x.args or (x in sinks and x.size < node.size))

        needed = graph.order([node], lambda x: () if is_there(x) or x in sinks else _reads(x))
        work = [x for x in needed if not is_there(x)]
        if sum(np.inf if x in sinks else _CHEAP.get(x.op, np.inf) for x in work) <= _WORTH_REPEATING:
            del read[node]
            read |= dict.fromkeys(x for x in needed if x in born and x not in at_hand and x not in work)
            at_hand.update(needed)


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


def find(steps: Sequence[Step], inner: Mapping[Node, list[Node]], sinks: Set[Node]) -> None:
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
        if step.loops.lengths:
            _again(read, born, sinks)
        last |= dict.fromkeys(read, step)
        born.update(dict.fromkeys(members, step))
    for node, step in last.items():
        born[node].kept.append(node)
        step.done_with.append(node)
    for step in steps:
        step.unfilled = {
            x for x in step.sinks if loops.scatters(x) and x.args[0].op is ops.CONSTANT and _covered(x, users)
        }
