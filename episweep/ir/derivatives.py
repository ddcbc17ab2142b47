"""The derivative of each node, for forward and reverse mode alike.

For each argument it is the linear map from a change in that argument to the change in the node, and its transpose.
An elementwise map comes from the slopes in `ir/ops.py`, and is its own transpose. The largest of an array follows the
mean of the elements that equal it. Derivatives are selected by `where`, never multiplied by a mask.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from episweep.ir import graph, numbers, ops, program
from episweep.ir.graph import Node, apply
from episweep.ir.ops import Op
from episweep.ir.picks import Pick

Map = Callable[[Node], Node]


class Linear(NamedTuple):
    forward: Map
    back: Map


def smooth_arguments(node: Node) -> tuple[Node, ...]:
    """Those through which a derivative passes."""
    if node.op.jumps or node.is_condition or node.op is ops.DRAW:
        return ()
    return node.args[: 1 if node.op is ops.MATVEC else node.op.arity]


def plus(a: Node | None, b: Node) -> Node:
    """A sum. Where one part is zero but for a few elements, the others are not touched."""
    if a is None:
        return b
    for x, y in ((a, b), (b, a)):
        chosen = x.op is y.op is ops.WHERE and x.args[0] is y.args[0]
        if chosen and graph.is_constant(x.args[2], 0) and graph.is_constant(y.args[1], 0):
            return apply(ops.WHERE, x.args[0], x.args[1], y.args[2])
        if y.op is ops.SCATTER and graph.is_constant(y.args[0], 0):
            if y.data.combine is ops.ADD:
                return graph.remake(y, [x, *y.args[1:]])
            if (x.op, x.data, x.args[2:]) == (y.op, y.data, y.args[2:]) and graph.is_constant(x.args[1], 0):
                return graph.remake(y, [x.args[0], *y.args[1:]])
    return apply(ops.SUB, a, b.args[0]) if b.op is ops.NEG else apply(ops.ADD, a, b)


class _Operand(np.lib.mixins.NDArrayOperatorsMixin):
    """A node that NumPy's functions act on, so that a slope can be written in them."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> "_Operand":
        op = ops.NOT if ufunc is np.invert else ops.by_ufunc()[ufunc]
        return _Operand(apply(op, *(getattr(each, "node", each) for each in operands)))

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> "_Operand":
        assert function is np.where
        return _Operand(apply(ops.WHERE, *(getattr(each, "node", each) for each in operands)))


def _times(change: Node, slope: Any, is_steep: bool, nan_safe: bool) -> Node:
    """An infinite slope harms only what changes. If `nan_safe`, zero times anything is zero, which is slower."""
    if isinstance(slope, tuple):
        return functools.reduce(lambda so_far, x: _times(so_far, x, is_steep, nan_safe), slope, change)
    if not isinstance(slope, _Operand):
        return apply(ops.NEG, change) if slope == -1 else apply(ops.MUL, change, slope)
    factor = slope.node
    if graph.core(factor).op is ops.NOT:  # `plus` joins two branches only if they have the same condition.
        return apply(ops.WHERE, apply(ops.NOT, factor), 0, change)
    if factor.is_condition:
        return apply(ops.WHERE, factor, change, 0)
    is_zero = apply(ops.EQ, change, 0) if is_steep or nan_safe else graph.constant(0)
    if nan_safe:
        is_zero = apply(ops.OR, is_zero, apply(ops.EQ, factor, 0))
    return apply(ops.WHERE, is_zero, 0, apply(ops.MUL, change, factor))


def _elementwise(node: Node, nan_safe: bool) -> list[Linear | None]:
    assert node.op.slopes, f"{node.op} has no derivative"
    slopes = node.op.slopes(*map(_Operand, (node, *node.args)))
    maps = [functools.partial(_times, slope=x, is_steep=node.op.is_steep, nan_safe=nan_safe) for x in slopes]
    return [None if slope is None else Linear(each, each) for slope, each in zip(slopes, maps, strict=True)]


def _scatter(node: Node) -> list[Linear | None]:
    (combine, picks), (_, x, *indices) = node.data, node.args
    nothing = graph.constant(0, node.shape)

    def gather(t: Node) -> Node:
        return graph.view(t, picks, x.shape, indices)

    def scatter(t: Node, combine: Op = ops.ADD) -> Node:
        return graph.scatter(combine, nothing, t, picks, indices)

    def cleared(t: Node) -> Node:
        return graph.scatter(ops.REPLACE, t, graph.constant(0, x.shape), picks, indices)

    if combine is ops.ADD:
        return [Linear(lambda t: t, lambda t: t), Linear(scatter, gather)]
    if combine is ops.REPLACE:
        last = graph.constant(1)
        if any(index.varies for index in indices):  # An index may repeat, and then its last value stays.
            places = numbers.table(np.arange(1.0, x.size + 1).reshape(x.shape))
            last = apply(ops.EQ, gather(scatter(places, ops.REPLACE)), places)
        # Each row of the caller's memory is written once, so there is nothing to clear.
        return [
            Linear(cleared, (lambda t: t) if program.has_rows(node) else cleared),
            Linear(lambda t: scatter(t, ops.REPLACE), lambda t: apply(ops.WHERE, last, gather(t), 0)),
        ]
    best = apply(ops.EQ, x, gather(node))
    share = apply(ops.DIV, 1, scatter(best))
    return [
        None,
        Linear(
            lambda t: apply(ops.MUL, scatter(apply(ops.WHERE, best, t, 0)), share),
            lambda t: apply(ops.WHERE, best, gather(apply(ops.MUL, t, share)), 0),
        ),
    ]


def linear(node: Node, nan_safe: bool) -> list[Linear | None]:
    """One for each of `smooth_arguments`."""
    x = node.args[0]
    if node.op is ops.VIEW:
        return [
            Linear(
                lambda t: graph.view(t, node.data, node.shape, node.args[1:]),
                lambda t: graph.scatter(ops.ADD, graph.constant(0, x.shape), t, node.data, node.args[1:]),
            )
        ]
    if node.op is ops.SCATTER:
        return _scatter(node)
    if node.op is ops.MATVEC:
        which = node.args[1]
        return [Linear(lambda t: node.data.times(t, which), lambda t: node.data.transposed.times(t, which))]
    if node.op is ops.CUMSUM:
        backwards = (Pick(0, x.shape[0] - 1, -1), *graph.straight(len(x.shape))[1:])

        def from_the_end(t: Node) -> Node:
            return graph.view(graph.remake(node, [graph.view(t, backwards, x.shape)]), backwards, x.shape)

        return [Linear(lambda t: graph.remake(node, [t]), from_the_end)]
    return _elementwise(node, nan_safe)


def jvp(roots: Iterable[Node], changes: Mapping[Node, Node], nan_safe: bool = False) -> dict[Node, Node]:
    """The change in each node, from those in some leaves. A node that they do not reach is left out."""
    tangents = dict(changes)
    for node in graph.order(roots):
        if any(each in tangents for each in smooth_arguments(node)):
            for each, own in zip(node.args, linear(node, nan_safe), strict=False):
                if own and each in tangents:
                    tangents[node] = plus(tangents.get(node), own.forward(tangents[each]))
    return tangents
