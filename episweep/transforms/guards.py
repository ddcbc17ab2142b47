"""Which nodes are needed only by one branch of a `where`, and cost enough to be skipped when no lane takes it."""

from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.transforms.unrolling import long_axes

# Each is a single condition, which some lane must meet for the node to be needed.
Guards: TypeAlias = frozenset[Node]
_WORTH_A_TEST = 24  # instructions in all
_WORTH_A_LOOP = 20  # instructions for each element, under a condition that is an array


def test_of(condition: Node, holds: bool) -> Node:
    single = graph.core(condition)
    return graph.reduce(ops.OR, single if holds else graph.apply(ops.NOT, single))


def _spread(roots: Mapping[Node, Guards], tests: Mapping[tuple[Node, bool], Node]) -> dict[Node, Guards]:
    needed = dict(roots)
    for node in reversed(graph.order(roots)):
        for k, each in enumerate(node.args):
            test = tests.get((node.args[0], k == 1)) if k and node.op is ops.WHERE else None
            test = node.args[2] if node.op is ops.PATCH and k == 1 else test
            guards = needed[node] | {test} if test else needed[node]
            needed[each] = needed[each] & guards if each in needed else guards
    return needed


def find(writes: Mapping[Node, Node]) -> tuple[dict[Node, Guards], dict[Node, Guards]]:
    """The guards of each node, and of each write. `x = where(c, y, x)` needs no writing unless c holds."""
    conditions = [node.args[0] for node in graph.order(writes.values()) if node.op is ops.WHERE]
    tests = {(c, holds): test_of(c, holds) for c in conditions for holds in (True, False)}

    def attempt(more: list[Node]) -> tuple[dict[Node, Guards], dict[Node, Guards]]:
        own, roots = {}, dict.fromkeys(more, Guards())
        for target, value in writes.items():
            test = (
                tests.get((value.args[0], True))
                if value.op is ops.WHERE and value.args[2] is target
                else None
            )
            own[target] = Guards([test] if test else [])
            roots[value] = roots.get(value, own[target]) & own[target]
        return _spread(roots, tests), own

    cost: Counter[Node] = Counter()
    for node, guards in attempt([])[0].items():
        if node.args and node.op is not ops.VIEW:
            size = node.args[1].size if node.op in (ops.SCATTER, ops.DOT) else node.size
            cost.update(dict.fromkeys(guards, node.op.cost * size))
    tests = {
        key: test
        for key, test in tests.items()
        if cost[test] >= max(_WORTH_A_TEST, _WORTH_A_LOOP * graph.core(key[0]).size * bool(key[0].varies))
    }
    return attempt(list(tests.values()))


def patched(writes: Mapping[Node, Node]) -> dict[Node, Node]:
    """A small `where` with a branch that can be skipped becomes a `patch`: the other branch, overwritten if need be.

    So the days on which no lane takes it need not even choose.
    """
    needed, done = find(writes)[0], dict[Node, Node]()
    for node in graph.order(writes.values()):
        done[node] = graph.make(node.op, [done[each] for each in node.args], node.data, node.shape)
        if node.op is not ops.WHERE or long_axes(node.shape) or not needed[node.args[2]] <= needed[node]:
            continue
        if test_of(node.args[0], True) in needed[node.args[1]] - needed[node]:
            args = [done[node.args[2]], done[node], test_of(done[node.args[0]], True)]
            done[node] = graph.make(
                ops.PATCH, args, graph.Scatter(ops.REPLACE, graph.straight(len(node.shape))), node.shape
            )
    return {target: done[value] for target, value in writes.items()}
