"""The one graph that every model becomes: arrays of numbers, as a single scenario sees them.

There are few operations, so that each pass has few cases:

- those of ELEMENTWISE, whose arguments all have the node's shape;
- `view`, which reads an array through `picks`. Broadcasting, slices, transposes and look-ups are all views;
- `put`, which writes through picks into a copy of an array. Sums, joins and item assignment are all puts;
- `cumsum`, along the first axis, and `product`, with a large table.

Equal expressions are one object, so `is` compares them. The constructors keep a normal form: a view never
reads a view, and no arithmetic is done along an axis on which its arguments do not vary.
"""

import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Shape: TypeAlias = tuple[int, ...]

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tanh")},
    **{name: getattr(np, name) for name in ("add", "abs", "floor", "ceil", "rint", "mod", "isnan", "where")},
    "log2": np.log2,
    "log10": np.log10,
    "bit_and": lambda a, b: np.where(np.isfinite(a + b), np.int64(a) & np.int64(b), np.nan),
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "floordiv": np.floor_divide,
    "pow": np.power,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "same": lambda x: x,  # keeps a product from fusing with a sum
}
CONDITIONS = frozenset({"lt", "le", "eq", "isnan", "and", "or", "not", "decided"})
STEPS = frozenset({"lt", "le", "eq", "floor", "ceil", "rint", "floordiv", "bit_and"})  # Their values jump.


class Pick(NamedTuple):
    """An index of `start + step × position along axis`. With a step of 0 it is constant."""

    axis: int
    start: int = 0
    step: int = 1


# One for each axis of the array that is read or written. None takes the next of the node's computed indices.
Picks: TypeAlias = tuple[Pick | None, ...]


def fixed(index: int) -> Pick:
    return Pick(0, index, 0)


class Node:
    __slots__ = ("__weakref__", "args", "data", "is_condition", "op", "shape", "varies")

    def __init__(self, op: str, args: "tuple[Node, ...]", data: Any, shape: Shape) -> None:
        self.op, self.args, self.data, self.shape = op, args, data, shape
        self.is_condition: bool = (
            op in CONDITIONS
            or (op in ("view", "copy") and args[0].is_condition)
            or (op == "put" and data[0] == "or")
        )
        # The axes along which its values may differ.
        self.varies = frozenset(() if op == "constant" else (k for k, n in enumerate(shape) if n > 1))
        if op == "view":
            own = frozenset(pick.axis for pick in data if pick and pick.step)
            self.varies = own.union(*(index.varies for index in args[1:]))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return make, (self.op, self.args, self.data, self.shape)

    def __repr__(self) -> str:
        return f"<{self.op}{'' if self.data is None else f' {self.data}'} {list(self.shape)}>"


_known: "weakref.WeakValueDictionary[Any, Node]" = weakref.WeakValueDictionary()
_making = threading.Lock()


def make(op: str, args: Iterable[Node] = (), data: Any = None, shape: Shape = ()) -> Node:
    """The node as it is given, with no simplifying."""
    args = tuple(args)
    key = op, tuple(map(id, args)), data.hex() if isinstance(data, float) else data, shape
    with _making:
        if (node := _known.get(key)) is None:
            node = _known[key] = Node(op, args, data, shape)
    return node


def constant(number: float, shape: Shape = ()) -> Node:
    return make("constant", (), float(number) + 0.0, shape)


def is_constant(node: Node, number: float) -> bool:
    return node.op == "constant" and bool(node.data == number)


def number(node: Node) -> Node:
    return apply("where", node, 1, 0) if node.is_condition else node


def condition(node: Node) -> Node:
    if node.is_condition or node.op == "constant":
        return node
    if node.op == "where" and is_constant(node.args[1], 1) and is_constant(node.args[2], 0):
        return node.args[0]
    return apply("not", apply("eq", node, 0))


def straight(rank: int) -> Picks:
    return tuple(map(Pick, range(rank)))


def _settled(picks: Picks, indices: Sequence[Node], shape: Shape) -> tuple[Picks, tuple[Node, ...]]:
    """With every index that is known written as a constant pick. `shape` is what the picks range over."""
    given, found, computed = iter(indices), list[Pick | None](), []
    for pick in picks:
        if pick is not None:
            found.append(pick if pick.step and shape[pick.axis] > 1 else fixed(pick.start))
        elif (index := next(given)).op == "constant":
            found.append(fixed(int(index.data)))
        else:
            found.append(None)
            computed.append(broadcast(number(index), shape))
    return tuple(found), tuple(computed)


def span(pick: Pick, over: Shape) -> range:
    """The indices that it takes, rising."""
    last = pick.start + pick.step * (over[pick.axis] - 1) if pick.step else pick.start
    return range(min(pick.start, last), max(pick.start, last) + 1, abs(pick.step) or 1)


def _misses(picks: Picks, shape: Shape, written: Node) -> bool:
    """Whether these picks read nothing that a put writes."""
    pairs = zip(picks, written.data[1], strict=True)
    spans = ((span(a, shape), span(b, written.args[1].shape)) for a, b in pairs if a and b)
    return any(a.stop <= b.start or b.stop <= a.start for a, b in spans)


def view(x: Node, picks: Picks, shape: Shape, indices: Sequence[Node] = ()) -> Node:
    """`out[position] = x[picks(position)]`."""
    if x.op == "constant" or 0 in shape:
        return constant(x.data if x.op == "constant" else 0, shape)
    picks, indices = _settled(picks, indices, shape)
    if shape == x.shape and picks == _settled(straight(len(shape)), (), shape)[0]:
        return x
    if x.op == "put" and _misses(picks, shape, x):
        return view(x.args[0], picks, shape, indices)
    if x.op != "view":
        return make("view", (x, *indices), picks, shape)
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
                else apply("add", apply("mul", outer[pick.axis], pick.step), pick.start)
            )
    return view(x.args[0], tuple(joined), shape, computed)


def put(mode: str, base: Node, x: Node, picks: Picks, indices: Sequence[Node] = ()) -> Node:
    """`base`, after `base[picks(position)] = x[position]`; or, by `mode`, add, max, min or `or` in place of =."""
    if 0 in x.shape or (mode == "add" and is_constant(x, 0)) or (mode == "or" and is_constant(x, 0)):
        return base
    if mode == "set" and x.op == base.op == "constant" and x.data == base.data:
        return base
    base, x = (condition(each) if mode == "or" else number(each) for each in (base, x))
    picks, indices = _settled(picks, indices, x.shape)
    if x.shape == base.shape and picks == _settled(straight(len(x.shape)), (), x.shape)[0]:
        return x if mode == "set" else apply(mode, base, x)
    return make("put", (base, x, *indices), (mode, picks), base.shape)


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
    return put("set", x, broadcast(value, x.shape[1:]), (None, *straight(len(x.shape) - 1)), [index])


def reduce(mode: str, x: Node, axes: Iterable[int] | None = None) -> Node:
    dropped = set(range(len(x.shape)) if axes is None else axes)
    kept = [k for k in range(len(x.shape)) if k not in dropped]
    if all(x.shape[k] == 1 for k in dropped):
        return narrow(condition(x) if mode == "or" else number(x), kept)
    nothing = constant({"max": -math.inf, "min": math.inf}.get(mode, 0), tuple(x.shape[k] for k in kept))
    return put(mode, nothing, x, tuple(map(Pick, kept)))


def _simpler(op: str, args: Sequence[Node]) -> Node | None:
    first, last = args[0], args[-1]
    if op == "where" and (first.op == "constant" or args[1] is last):
        return last if is_constant(first, 0) else args[1]
    if op in ("and", "or") and "constant" in (first.op, last.op):
        known, other = (first, last) if first.op == "constant" else (last, first)
        return other if bool(known.data) == (op == "and") else constant(op == "or", first.shape)
    if op in ("not", "neg") and first.op == op:
        return first.args[0]
    if is_constant(last, 0 if op in ("add", "sub") else 1) and op in ("add", "sub", "mul", "div", "pow"):
        return first
    if op in ("add", "mul") and is_constant(first, op == "mul"):
        return last
    if op == "pow" and last.op == "constant" and last.data in (2, 3, 4):
        return apply("mul", apply("pow", first, last.data - 1), first)
    return apply("sqrt", first) if op == "pow" and is_constant(last, 0.5) else None


def apply(op: str, *operands: Node | float) -> Node:
    """An elementwise operation, with NumPy's broadcasting. Conditions count as 0 or 1 where numbers are due."""
    args = [each if isinstance(each, Node) else constant(each) for each in operands]
    conditions = len(args) if op in ("and", "or", "not") else int(op == "where")
    args = [condition(each) if k < conditions else number(each) for k, each in enumerate(args)]
    shape = np.broadcast_shapes(*(each.shape for each in args)) if any(each.shape for each in args) else ()
    if 0 in shape or all(each.op == "constant" for each in args):
        with np.errstate(all="ignore"):
            return constant(0 if 0 in shape else ELEMENTWISE[op](*(each.data for each in args)), shape)
    if shape:
        args = [broadcast(each, shape) for each in args]
        axes = sorted(frozenset().union(*(each.varies for each in args)))
        if len(axes) < len(shape):
            return place(apply(op, *(narrow(each, axes) for each in args)), axes, shape)
    return _simpler(op, args) or make(op, args, None, shape)


def remake(node: Node, args: Sequence[Node]) -> Node:
    """The same operation on other arguments."""
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if node.op in ELEMENTWISE:
        return apply(node.op, *args)
    if node.op == "view":
        return view(args[0], node.data, node.shape, args[1:])
    if node.op == "put":
        return put(node.data[0], args[0], args[1], node.data[1], args[2:])
    return make(node.op, args, node.data, node.shape)


def order(
    roots: Iterable[Node], below: Callable[[Node], Iterable[Node]] = lambda node: node.args
) -> list[Node]:
    """Each node that the roots reach, after those `below` it unless they lead back to it."""
    found, seen = [], set()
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
                found.append(stack.pop()[0])
    return found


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


def listing(roots: Mapping[str, Node]) -> str:
    """The graph as text, a node a line."""
    nodes = {node: f"%{k}" for k, node in enumerate(order(roots.values()))}
    lines = [f"{name} = {node!r} {' '.join(nodes[x] for x in node.args)}" for node, name in nodes.items()]
    return "\n".join(lines + [f"{name} <- {nodes[node]}" for name, node in roots.items()])
