"""The derivative of each node, for forward and reverse mode alike.

For each argument it is the linear map from a change in that argument to the change in the node, and its transpose.
An elementwise map comes from the slopes in `ir/ops.py`, and is its own transpose. The largest of an array follows the
mean of the elements that equal it. Derivatives are selected by `where`, never multiplied by a mask.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from episweep.errors import InputError
from episweep.ir import dense, elements, elimination, graph, numbers, ops, program
from episweep.ir.graph import Node, apply
from episweep.ir.ops import Op
from episweep.ir.picks import Pick

Map = Callable[[Node], Node]
_SOLVES = ops.SOLVE, ops.LEFT_DIVIDE


class Linear(NamedTuple):
    forward: Map
    back: Map


def smooth_arguments(node: Node) -> tuple[Node, ...]:
    """Those through which a derivative passes."""
    if (
        node.op.jumps
        or node.is_condition
        or node.op in (ops.DRAW, ops.HELD, ops.CHANGE, ops.WORST, ops.ROUGH_POW, ops.FACTOR, ops.LU)
    ):
        return ()
    if node.op in _SOLVES:
        return node.args[::2]
    return node.args[: 1 if node.op is ops.MATVEC else node.op.arity]


def plus(a: Node | None, b: Node) -> Node:
    """A sum. Where one part is zero but for a few elements, the others are not touched."""
    if a is None:
        return b
    if a.op in _SOLVES and (a.op, a.data, a.args[1:]) == (b.op, b.data, b.args[1:]):
        return graph.remake(a, [plus(a.args[0], b.args[0]), *a.args[1:]])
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
    if isinstance(slope, str):
        raise InputError(slope)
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


def _solve(node: Node) -> list[Linear | None]:
    """If A x = b, then A dx = db − dA x."""
    system, (_, factors, entries) = node.data, node.args
    rows, columns = (system.pattern.rows, system.pattern.columns)[:: -1 if system.transposed else 1]
    slopes = apply(ops.NEG, elements.taken(node, columns))

    def there(t: Node) -> Node:
        return elimination.solve(system, t, factors, entries)

    def back(t: Node) -> Node:
        return elimination.solve(system._replace(transposed=not system.transposed), t, factors, entries)

    by_entries = Linear(
        lambda t: there(elements.joined(node.size, [(apply(ops.MUL, t, slopes), rows)])),
        lambda t: apply(ops.MUL, elements.taken(back(t), rows), slopes),
    )
    return [Linear(there, back), None, by_entries]


def _left_divide(node: Node) -> list[Linear | None]:
    """The same rule. The terms of dA x are by stack, row, column, and any further axes of x."""
    _, factors, matrices = node.args
    shape, further = matrices.shape + node.shape[2:], range(3, len(node.shape) + 1)
    slopes = graph.place(apply(ops.NEG, node), [0, 2, *further], shape)

    def there(t: Node) -> Node:
        return graph.remake(node, [t, factors, matrices])

    def back(t: Node) -> Node:
        return dense.left_divide(dense.transposed(matrices), t)

    def summed(t: Node, axes: list[int], over: Iterable[int]) -> Node:
        return graph.reduce(ops.ADD, apply(ops.MUL, graph.place(t, axes, shape), slopes), over)

    by_matrices = Linear(
        lambda t: there(summed(t, [0, 1, 2], [2])), lambda t: summed(back(t), [0, 1, *further], further)
    )
    return [Linear(there, back), None, by_matrices]


def _radius(node: Node, nan_safe: bool) -> Linear:
    slopes = dense.radius_slopes(node)
    times = functools.partial(_times, slope=_Operand(slopes), is_steep=True, nan_safe=nan_safe)
    return Linear(
        lambda t: graph.reduce(ops.ADD, times(t), [1, 2]), lambda t: times(graph.place(t, [0], slopes.shape))
    )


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
    if node.op is ops.SOLVE:
        return _solve(node)
    if node.op is ops.LEFT_DIVIDE:
        return _left_divide(node)
    if node.op is ops.RADIUS:
        return [_radius(node, nan_safe)]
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


def _change(of: Node, number: int, seeds: Node) -> Node:
    """What stands for any one of the seeds, while a derivative is written."""
    if seeds.shape[-1] == 1:
        return graph.narrow(seeds, range(len(of.shape)))
    return program.variable(program.Role.LOCAL, f"change {number}", of.shape)


def _for_each(roots: list[Node], given: Mapping[Node, Node]) -> list[Node]:
    """The roots with one more axis, last, along which some leaves take the values that are given."""
    count = next(iter(given.values())).shape[-1]
    wide = dict(given) if count > 1 else {}

    def widened(x: Node) -> Node:
        return wide.get(x) or graph.place(x, range(len(x.shape)), (*x.shape, count))

    for node in graph.order(roots):
        if not any(each in wide for each in node.args):
            continue
        args, shape = [widened(each) for each in node.args], (*node.shape, count)
        if node.op is ops.VIEW:
            wide[node] = graph.view(args[0], (*node.data, Pick(len(node.shape))), shape, args[1:])
        elif node.op is ops.SCATTER:
            picks = (*node.data.picks, Pick(len(node.args[1].shape)))
            wide[node] = graph.scatter(node.data.combine, args[0], args[1], picks, args[2:])
        elif node.op.is_elementwise:
            wide[node] = apply(node.op, *args)
        else:  # It works along the first axes of its first argument, which alone is a change.
            wide[node] = graph.make(node.op, [args[0], *node.args[1:]], node.data, shape)
    return [widened(root) for root in roots]


def jvps(roots: list[Node], seeds: Mapping[Node, Node]) -> dict[Node, Node]:
    """The change in each root, for several changes in some leaves at once. These lie along one more axis, last."""
    changes = {x: _change(x, k, own) for k, (x, own) in enumerate(seeds.items())}
    tangents = jvp(roots, changes)
    narrow = [tangents.get(root) or graph.constant(0, root.shape) for root in roots]
    return dict(zip(roots, _for_each(narrow, {changes[x]: seeds[x] for x in seeds}), strict=True))


def vjps(root: Node, seeds: Node, leaf: Node) -> Node:
    """The transpose of `jvps`: the gradient by a leaf, for each of several weightings of a root."""
    weights = _change(root, 0, seeds)
    adjoints, moved = {root: weights}, jvp([root], {leaf: leaf})
    for node in reversed(graph.order([root], smooth_arguments)):
        if node.args and node in adjoints and node in moved:
            for each, own in zip(node.args, linear(node, False), strict=False):
                if own and each in moved:
                    adjoints[each] = plus(adjoints.get(each), own.back(adjoints[node]))
    return _for_each([adjoints.get(leaf) or graph.constant(0, leaf.shape)], {weights: seeds})[0]
