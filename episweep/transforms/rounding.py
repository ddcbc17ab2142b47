"""Where a kernel may round otherwise than NumPy does. This is the one statement of that rule.

A rewrite may change rounding, but never what NumPy gives exactly: x / x, 1 − N / N, x − floor(x), a whole quotient, a
whole power, log10 of a power of ten, or a masked NaN. Two rewrites change the last bit for speed. A product and the sum
that it feeds become one multiply-add, in `rates` and `update`. And in `rates`, a state is multiplied by the reciprocal
of a divisor that changes less often than it does. Neither is made where the difference could be seen, which is in:

- anything that a condition, a draw, a root, a logarithm or a rounding is worked out from;
- both sides of a difference that may well be 0: one from a level, as 1 − S / N, or of like terms, as μ N − μ S;
- the equations of the states that the first of these read. RK4 rounds whatever it is given, so all that shows
  through it is whether a state that begins at 0 stays there.

A long sum, or a product with a large table, has no order of terms in NumPy either, and is always fused.
"""

from collections.abc import Iterable, Iterator, Set
from dataclasses import replace

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.language.equations import Equations, Key

_OF_STATES = (ops.STATE, ops.MORNING, ops.DELAYED, ops.LAGGED, ops.FLOW, ops.OUTPUT)
_LONG_SUM = 8  # terms
_SCENARIO, _DAY, _INSTANT = range(3)


def _seen(nodes: Iterable[Node], thresholds: bool) -> Iterator[Node]:
    """The arguments of the nodes that can tell a value from its neighbour."""
    for node in nodes:
        if node.op in (ops.LT, ops.LE):
            if thresholds or any(graph.is_constant(side, 0) for side in node.args):
                yield from node.args
        elif node.op.sees_last_bit:
            yield from node.args
        elif node.op is ops.POW and not (node.args[1].op is ops.CONSTANT and node.args[1].data % 1 == 0):
            yield node.args[0]


def exposed(equations: Equations, is_euler: bool) -> set[Key]:
    """The equations whose last bits can be seen on a later day."""
    nodes = graph.order(equations.nodes.values())
    first_values = equations.part("initial", False)
    rates = {key for key in equations.nodes if key.part == "rates" and not is_euler}
    away_from_zero = {name for name, x in first_values.items() if x.op is ops.CONSTANT and x.data != 0}

    def behind(roots: Iterable[Node], hidden: Set[Key]) -> set[Key]:
        def keys(node: Node) -> list[Key]:
            return [key for key in equations.defining(node) if key not in hidden]

        def below(node: Node) -> list[Node]:
            return [] if node.is_condition else [*node.args, *(equations.nodes[key] for key in keys(node))]

        return {key for node in graph.order(roots, below) for key in keys(node)}

    by_zeros = behind(_seen(nodes, thresholds=False), {key for key in rates if key.name in away_from_zero})
    return by_zeros | behind(_seen(nodes, thresholds=True), rates)


def _viewed(node: Node) -> Node:
    return node.args[0] if node.op is ops.VIEW else node


def _may_cancel(node: Node, of_states: Set[Node]) -> bool:
    if node.op not in (ops.ADD, ops.SUB):
        return False
    sides = [_viewed(side) for side in node.args]
    if node.op is ops.ADD and not any(
        x.op is ops.NEG or (x.op is ops.CONSTANT and x.data < 0) for x in sides
    ):
        return False
    left, right = (_viewed(x.args[0]) if x.op is ops.NEG else x for x in sides)
    are_like = (
        left.op is right.op and left.op in (ops.MUL, ops.DIV) and not set(left.args).isdisjoint(right.args)
    )
    return are_like or left not in of_states or right not in of_states


def _exact_nodes(roots: list[Node], exposed_roots: list[Node]) -> set[Node]:
    nodes = graph.order(roots)
    of_states = graph.depending(roots, lambda node: node.op in _OF_STATES)
    differences = [node for node in nodes if _may_cancel(node, of_states)]
    return set(graph.order([*exposed_roots, *_seen(nodes, True), *differences]))


def _rounded(node: Node) -> Node:
    """Behind a barrier if it is a product, so that it is rounded before any sum reads it."""
    if node.op is ops.VIEW or (node.op is ops.SCATTER and node.data.combine is ops.REPLACE):
        return graph.remake(node, [_rounded(node.args[0]), *node.args[1:]])
    return graph.apply(ops.BARRIER, node) if node.op is ops.MUL else node


def _unfused(node: Node) -> Node:
    if node.op in (ops.ADD, ops.SUB):
        return graph.remake(node, [_rounded(side) for side in node.args])
    if node.op is ops.SCATTER and node.data.combine is ops.ADD and node.args[1].size < _LONG_SUM * node.size:
        return graph.remake(node, [node.args[0], _rounded(node.args[1]), *node.args[2:]])
    return node


class _Reciprocals:
    def __init__(self, equations: Equations, started: bool) -> None:
        updates = equations.part("update", started)
        updated = (name for name, x in updates.items() if (x.op, x.data) != (ops.STATE, name))
        self._changed = {*equations.part("rates", started), *updated}
        self._paces: dict[Node, tuple[int, bool]] = {}

    def _pace(self, root: Node) -> tuple[int, bool]:
        """How often a node changes, and whether it is of the states."""
        own = {ops.DAY: _DAY, ops.COUNTED: _DAY, ops.MORNING: _DAY, ops.TIME: _INSTANT, ops.STATE: _INSTANT}
        for node in graph.order([root], lambda node: () if node in self._paces else node.args):
            if node not in self._paces:
                is_state = node.op in (ops.STATE, ops.MORNING)
                is_still = is_state and node.data not in self._changed
                below = [(_SCENARIO if is_still else own.get(node.op, _SCENARIO), is_state)]
                below += [self._paces[each] for each in node.args]
                self._paces[node] = max(x for x, _ in below), any(x for _, x in below)
        return self._paces[root]

    def __call__(self, node: Node) -> Node:
        if node.op is not ops.DIV:
            return node
        dividend, divisor = node.args
        pace, is_of_states = self._pace(dividend)
        if is_of_states and self._pace(divisor)[0] < pace:
            return graph.apply(ops.MUL, dividend, graph.apply(ops.DIV, 1, divisor))
        return node


def _stage(equations: Equations, key: Key) -> str:
    """When an equation is worked out: in `rates`, in `update`, or where speed matters too little to change a bit."""
    if key.part == "outputs" and equations.kinds[key.name] == "total":
        is_integral = all(node.op is not ops.FLOW for node in graph.order([equations.nodes[key]]))
        return "rates" if is_integral else "update"
    return {"rates": "rates", "update": "update", "summed": "update"}.get(key.part, "exact")


def choose(equations: Equations, exposed_keys: Set[Key]) -> Equations:
    """With reciprocals where they are allowed, and barriers where multiply-adds are not."""
    stages: dict[tuple[str, bool], list[Key]] = {}
    for key in equations.nodes:
        stages.setdefault((_stage(equations, key), key.started), []).append(key)
    nodes = dict(equations.nodes)
    for (stage, started), keys in stages.items():
        roots = [nodes[key] for key in keys]
        exact = _exact_nodes(roots, [nodes[key] for key in keys if stage == "exact" or key in exposed_keys])
        faster = _Reciprocals(equations, started)
        rewritten: dict[Node, Node] = {}
        for node in graph.order(roots):
            new = graph.remake(node, [rewritten[each] for each in node.args])
            rewritten[node] = _unfused(new) if node in exact else faster(new) if stage == "rates" else new
        for key in keys:
            # A later equation of the same day takes this one in whole, and might fuse with it.
            is_taken_in = key.part in ("update", "outputs") or key in exposed_keys
            nodes[key] = _rounded(rewritten[nodes[key]]) if is_taken_in else rewritten[nodes[key]]
    return replace(equations, nodes=nodes)
