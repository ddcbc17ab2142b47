"""The one graph that every model becomes: arrays of numbers, as a single scenario sees them.

There are few operations, so that each pass has few cases:

- the elementwise ones of `ops`, whose arguments all have the node's shape;
- `view`, which reads an array through `picks`. Broadcasting, slices, transposes and look-ups are all views;
- `scatter`, which writes through picks into a copy of an array. Sums, joins and item assignment are all scatters;
- `cumsum`, along the first axis, and `matvec`, with a large table.

Equal expressions are one object, so `is` compares them. The constructors keep a normal form: a view never
reads a view, and no arithmetic is done along an axis on which its arguments do not vary.
"""

import functools
import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from episweep.ir import ops
from episweep.ir.ops import Op
from episweep.ir.picks import Pick, Picks, Shape


class Scatter(NamedTuple):
    """The data of a scatter."""

    combine: Op  # REPLACE, ADD, MAX, MIN or OR
    picks: Picks


def fixed(index: int) -> Pick:
    return Pick(0, index, 0)


def _operator(op: Op, is_reflected: bool = False) -> "Callable[[Node, Node | float], Node]":
    return lambda own, other: apply(op, other, own) if is_reflected else apply(op, own, other)


class Node:
    """Its operators build graphs, but `==` asks whether two nodes are the same."""

    __slots__ = ("__weakref__", "args", "data", "is_condition", "op", "shape", "varies")
    __add__, __radd__ = _operator(ops.ADD), _operator(ops.ADD, True)
    __sub__, __rsub__ = _operator(ops.SUB), _operator(ops.SUB, True)
    __mul__, __rmul__ = _operator(ops.MUL), _operator(ops.MUL, True)
    __truediv__, __rtruediv__ = _operator(ops.DIV), _operator(ops.DIV, True)
    __lt__, __gt__ = _operator(ops.LT), _operator(ops.LT, True)
    __le__, __ge__ = _operator(ops.LE), _operator(ops.LE, True)
    __and__, __or__ = _operator(ops.AND), _operator(ops.OR)

    def __init__(self, op: Op, args: "tuple[Node, ...]", data: Any, shape: Shape) -> None:
        self.op, self.args, self.data, self.shape = op, args, data, shape
        self.is_condition: bool = (
            op.is_condition
            or (op in (ops.VIEW, ops.COPY) and args[0].is_condition)
            or (op is ops.SCATTER and data.combine is ops.OR)
        )
        # The axes along which its values may differ.
        self.varies = frozenset(() if op is ops.CONSTANT else (k for k, n in enumerate(shape) if n > 1))
        if op is ops.VIEW:
            own = frozenset(pick.axis for pick in data if pick and pick.step)
            self.varies = own.union(*(index.varies for index in args[1:]))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __neg__(self) -> "Node":
        return apply(ops.NEG, self)

    def __abs__(self) -> "Node":
        return apply(ops.ABS, self)

    def __invert__(self) -> "Node":
        return apply(ops.NOT, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return make, (self.op, self.args, self.data, self.shape)

    def __repr__(self) -> str:
        return f"<{self.op}{'' if self.data is None else f' {self.data}'} {list(self.shape)}>"


_known: "weakref.WeakValueDictionary[Any, Node]" = weakref.WeakValueDictionary()
_making = threading.Lock()


def make(op: Op, args: Iterable[Node] = (), data: Any = None, shape: Shape = ()) -> Node:
    """The node as it is given, with no simplifying."""
    args = tuple(args)
    key = op, tuple(map(id, args)), data.hex() if isinstance(data, float) else data, shape
    with _making:
        if (node := _known.get(key)) is None:
            node = _known[key] = Node(op, args, data, shape)
    return node


def constant(number: float, shape: Shape = ()) -> Node:
    return make(ops.CONSTANT, (), float(number) + 0.0, shape)


def is_constant(node: Node, number: float) -> bool:
    return node.op is ops.CONSTANT and bool(node.data == number)


def number(node: Node) -> Node:
    return apply(ops.WHERE, node, 1, 0) if node.is_condition else node


def condition(node: Node) -> Node:
    if node.is_condition or node.op is ops.CONSTANT:
        return node
    if node.op is ops.WHERE and is_constant(node.args[1], 1) and is_constant(node.args[2], 0):
        return node.args[0]
    return apply(ops.NOT, apply(ops.EQ, node, 0))


def straight(rank: int) -> Picks:
    return tuple(map(Pick, range(rank)))


def _settled(picks: Picks, indices: Sequence[Node], shape: Shape) -> tuple[Picks, tuple[Node, ...]]:
    """With every index that is known written as a constant pick. `shape` is what the picks range over."""
    given, simplest, computed = iter(indices), list[Pick | None](), []
    for pick in picks:
        if pick is not None:
            simplest.append(pick if pick.step and shape[pick.axis] > 1 else fixed(pick.start))
        elif (index := next(given)).op is ops.CONSTANT:
            simplest.append(fixed(int(index.data)))
        else:
            simplest.append(None)
            computed.append(broadcast(number(index), shape))
    return tuple(simplest), tuple(computed)


def _misses(picks: Picks, shape: Shape, written: Node) -> bool:
    """Whether these picks read nothing that a scatter writes."""
    pairs = zip(picks, written.data.picks, strict=True)
    spans = ((a.span(shape), b.span(written.args[1].shape)) for a, b in pairs if a and b)
    return any(a.stop <= b.start or b.stop <= a.start for a, b in spans)


def view(x: Node, picks: Picks, shape: Shape, indices: Sequence[Node] = ()) -> Node:
    """`out[position] = x[picks(position)]`."""
    if x.op is ops.CONSTANT or 0 in shape:
        return constant(x.data if x.op is ops.CONSTANT else 0, shape)
    picks, indices = _settled(picks, indices, shape)
    if shape == x.shape and picks == _settled(straight(len(shape)), (), shape)[0]:
        return x
    if x.op is ops.SCATTER and _misses(picks, shape, x):
        return view(x.args[0], picks, shape, indices)
    if x.op is not ops.VIEW:
        return make(ops.VIEW, (x, *indices), picks, shape)
    outer = dict(zip((k for k, pick in enumerate(picks) if pick is None), indices, strict=True))
    inner, joined, computed = iter(x.args[1:]), list[Pick | None](), []
    for pick in x.data:
        if pick is not None and not pick.step:
            joined.append(pick)
        elif pick is not None and (then := picks[pick.axis]) is not None:
            joined.append(Pick(then.axis, pick.start + pick.step * then.start, pick.step * then.step))
        else:
            joined.append(None)
            computed.append(
                view(next(inner), picks, shape, indices)
                if pick is None
                else apply(ops.ADD, apply(ops.MUL, outer[pick.axis], pick.step), pick.start)
            )
    return view(x.args[0], tuple(joined), shape, computed)


def scatter(combine: Op, base: Node, x: Node, picks: Picks, indices: Sequence[Node] = ()) -> Node:
    """`base`, after `base[picks(position)] = x[position]`; or, by `combine`, add, max, min or `or` in place of =."""
    if (
        0 in x.shape
        or (combine is ops.ADD and is_constant(x, 0))
        or (combine is ops.OR and is_constant(x, 0))
    ):
        return base
    if combine is ops.REPLACE and x.op is base.op is ops.CONSTANT and x.data == base.data:
        return base
    base, x = (condition(each) if combine is ops.OR else number(each) for each in (base, x))
    picks, indices = _settled(picks, indices, x.shape)
    if x.shape == base.shape and picks == _settled(straight(len(x.shape)), (), x.shape)[0]:
        return x if combine is ops.REPLACE else apply(combine, base, x)
    return make(ops.SCATTER, (base, x, *indices), Scatter(combine, picks), base.shape)


def place(x: Node, axes: Sequence[int], shape: Shape) -> Node:
    """`x` with its axes at these places in a larger shape."""
    return view(x, tuple(Pick(k) if n > 1 else fixed(0) for k, n in zip(axes, x.shape, strict=True)), shape)


def broadcast(x: Node, shape: Shape) -> Node:
    return x if x.shape == shape else place(x, range(len(shape) - len(x.shape), len(shape)), shape)


def narrow(x: Node, axes: Sequence[int]) -> Node:
    """Only these axes, in this order, at position 0 of the others."""
    picks = tuple(Pick(axes.index(k)) if k in axes else fixed(0) for k in range(len(x.shape)))
    return view(x, picks, tuple(x.shape[k] for k in axes))


def core(x: Node) -> Node:
    """Without the axes along which it is only repeated."""
    return narrow(x, sorted(x.varies))


def row(x: Node, index: Node) -> Node:
    return view(x, (None, *straight(len(x.shape) - 1)), x.shape[1:], [index])


def with_row(x: Node, index: Node, value: Node) -> Node:
    return scatter(
        ops.REPLACE, x, broadcast(value, x.shape[1:]), (None, *straight(len(x.shape) - 1)), [index]
    )


def reduce(combine: Op, x: Node, axes: Iterable[int] | None = None) -> Node:
    dropped = set(range(len(x.shape)) if axes is None else axes)
    kept = [k for k in range(len(x.shape)) if k not in dropped]
    if all(x.shape[k] == 1 for k in dropped):
        return narrow(condition(x) if combine is ops.OR else number(x), kept)
    nothing = constant(
        {ops.MAX: -math.inf, ops.MIN: math.inf}.get(combine, 0), tuple(x.shape[k] for k in kept)
    )
    return scatter(combine, nothing, x, tuple(map(Pick, kept)))


def _simpler(op: Op, args: Sequence[Node]) -> Node | None:
    first, last = args[0], args[-1]
    if op is ops.WHERE and (first.op is ops.CONSTANT or args[1] is last):
        return last if is_constant(first, 0) else args[1]
    if op in (ops.AND, ops.OR) and ops.CONSTANT in (first.op, last.op):
        known, other = (first, last) if first.op is ops.CONSTANT else (last, first)
        return other if bool(known.data) == (op is ops.AND) else constant(op is ops.OR, first.shape)
    if op in (ops.NOT, ops.NEG) and first.op is op:
        return first.args[0]
    if is_constant(last, 0 if op in (ops.ADD, ops.SUB) else 1) and op in (
        ops.ADD,
        ops.SUB,
        ops.MUL,
        ops.DIV,
        ops.POW,
    ):
        return first
    if op in (ops.ADD, ops.MUL) and is_constant(first, op is ops.MUL):
        return last
    if op is ops.POW and last.op is ops.CONSTANT and last.data in (2, 3, 4):
        return apply(ops.MUL, apply(ops.POW, first, last.data - 1), first)
    return apply(ops.SQRT, first) if op is ops.POW and is_constant(last, 0.5) else None


def apply(op: Op, *operands: Node | float) -> Node:
    """An elementwise operation, with NumPy's broadcasting. Conditions count as 0 or 1 where numbers are due."""
    args = [each if isinstance(each, Node) else constant(each) for each in operands]
    args = [condition(each) if k < op.conditions else number(each) for k, each in enumerate(args)]
    shape = np.broadcast_shapes(*(each.shape for each in args)) if any(each.shape for each in args) else ()
    if 0 in shape or all(each.op is ops.CONSTANT for each in args):
        with np.errstate(all="ignore"):
            return constant(0 if 0 in shape else op.each(*(x.data for x in args)), shape)
    if shape:
        args = [broadcast(each, shape) for each in args]
        axes = sorted(frozenset().union(*(each.varies for each in args)))
        if len(axes) < len(shape):
            return place(apply(op, *(narrow(each, axes) for each in args)), axes, shape)
    return _simpler(op, args) or make(op, args, None, shape)


where, minimum, maximum = (functools.partial(apply, op) for op in (ops.WHERE, ops.MIN, ops.MAX))
held, nudged = functools.partial(apply, ops.HELD), functools.partial(apply, ops.NUDGE)


def total(terms: Iterable[Node]) -> Node:
    """Element by element."""
    return functools.reduce(Node.__add__, terms, constant(0))


def anywhere(conditions: Iterable[Node]) -> Node:
    """Whether any element of any of these holds."""
    return functools.reduce(Node.__or__, (reduce(ops.OR, each) for each in conditions), constant(0))


def remake(node: Node, args: Sequence[Node]) -> Node:
    """The same operation on other arguments."""
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if node.op.is_elementwise:
        return apply(node.op, *args)
    if node.op is ops.VIEW:
        return view(args[0], node.data, node.shape, args[1:])
    if node.op is ops.SCATTER:
        return scatter(node.data.combine, args[0], args[1], node.data.picks, args[2:])
    return make(node.op, args, node.data, node.shape)


def order(
    roots: Iterable[Node], below: Callable[[Node], Iterable[Node]] = lambda node: node.args
) -> list[Node]:
    """Each node that the roots reach, after those `below` it unless they lead back to it."""
    ordered, seen = [], set()
    for root in roots:
        stack = [] if root in seen else [(root, iter(below(root)))]
        seen.add(root)
        while stack:
            for each in stack[-1][1]:
                if each not in seen:
                    seen.add(each)
                    stack.append((each, iter(below(each))))
                    break
            else:
                ordered.append(stack.pop()[0])
    return ordered


class Rewrite:
    """Rebuilds graphs from the leaves up. `rule` sees each node with its arguments already rewritten."""

    def __init__(
        self,
        rule: Callable[[Node], Node | None] = lambda node: None,
        given: Mapping[Node, Node] | None = None,
    ) -> None:
        self.rule, self.done = rule, dict(given or {})

    def __call__(self, root: Node) -> Node:
        for node in order([root], lambda node: () if node in self.done else node.args):
            if node not in self.done:
                new = remake(node, [self.done[each] for each in node.args])
                self.done[node] = self.rule(new) or new
        return self.done[root]


def depending(roots: Iterable[Node], on: Callable[[Node], bool]) -> set[Node]:
    """The nodes that are `on`, and those that read them."""
    dependent: set[Node] = set()
    for node in order(roots):
        if on(node) or any(each in dependent for each in node.args):
            dependent.add(node)
    return dependent


def frontier(roots: Iterable[Node], moving: Set[Node]) -> list[Node]:
    """The largest expressions that are not `moving`."""
    return [x for x in order(roots, lambda node: node.args if node in moving else ()) if x not in moving]
