"""Which nodes are needed only by one branch of a `where`, and cost enough to be skipped when no lane takes it."""

from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias

from episweep.language import graph
from episweep.language.graph import Node

# Each is a single condition, which some lane must meet for the node to be needed.
Guards: TypeAlias = frozenset[Node]
COSTLY = {"product": 1000, "pow": 70, "draw": 60} | dict.fromkeys(
    ("exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tanh"), 25
)
_WORTH_A_TEST, _WORTH_A_LOOP = (
    24,
    20,
)  # instructions in all; and for each element, under a condition that is an array


def test_of(condition: Node, holds: bool) -> Node:
    single = graph.core(condition)
    return graph.reduce("or", single if holds else graph.apply("not", single))


def _spread(roots: Mapping[Node, Guards], tests: Mapping[tuple[Node, bool], Node]) -> dict[Node, Guards]:
    found = dict(roots)
    for node in reversed(graph.order(roots)):
        for k, each in enumerate(node.args):
            test = tests.get((node.args[0], k == 1)) if k and node.op == "where" else None
            test = node.args[2] if node.op == "patch" and k == 1 else test
            guards = found[node] | {test} if test else found[node]
            found[each] = found[each] & guards if each in found else guards
    return found


def find(writes: Mapping[Node, Node]) -> tuple[dict[Node, Guards], dict[Node, Guards]]:
    """The guards of each node, and of each write. `x = where(c, y, x)` needs no writing unless c holds."""
    conditions = [node.args[0] for node in graph.order(writes.values()) if node.op == "where"]
    tests = {(c, holds): test_of(c, holds) for c in conditions for holds in (True, False)}

    def attempt(more: list[Node]) -> tuple[dict[Node, Guards], dict[Node, Guards]]:
        own, roots = {}, dict.fromkeys(more, Guards())
        for target, value in writes.items():
            test = (
                tests.get((value.args[0], True)) if value.op == "where" and value.args[2] is target else None
            )
            own[target] = Guards([test] if test else [])
            roots[value] = roots.get(value, own[target]) & own[target]
        return _spread(roots, tests), own

    cost: Counter[Node] = Counter()
    for node, guards in attempt([])[0].items():
        if node.args and node.op != "view":
            size = node.args[1].size if node.op in ("put", "dot") else node.size
            cost.update(dict.fromkeys(guards, COSTLY.get(node.op, 1) * size))
    tests = {
        key: test
        for key, test in tests.items()
        if cost[test] >= max(_WORTH_A_TEST, _WORTH_A_LOOP * graph.core(key[0]).size * bool(key[0].varies))
    }
    return attempt(list(tests.values()))
