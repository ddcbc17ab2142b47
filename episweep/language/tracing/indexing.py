"""From what stands between square brackets to picks, by NumPy's rules."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from episweep.errors import suggest
from episweep.ir import graph, numbers, ops
from episweep.ir.graph import Node
from episweep.ir.picks import Pick, Picks, Shape
from episweep.language.blame import Line, Unsupported, current_line
from episweep.language.tracing.trace import Dims, Named, Names, Trace, joined

_NOT_WHOLE = {ops.STATE, ops.MORNING, ops.TIME, ops.DT, ops.DELAYED, ops.FLOW, ops.OUTPUT, ops.DRAW}


class Selection(NamedTuple):
    picks: Picks
    shape: Shape
    names: Names
    indices: tuple[Node, ...] = ()
    is_view: bool = True  # as NumPy would have it: assigning into it changes what it was taken from

    def of(self, node: Node) -> Named:
        return Named(graph.view(node, self.picks, self.shape, self.indices), self.names)


class Choice(NamedTuple):
    """A parameter that takes one of its labels, and picks the element of that label."""

    value: Named
    labels: tuple[str, ...]

    def among(self, name: str | None, length: int, dims: Dims) -> Named:
        known = {str(label) for label in dims[name]} if name else set()
        if known.isdisjoint(self.labels):  # The axis is then in the order of the parameter's labels.
            return self.value
        places = numbers.table(np.array([_position(x, name, length, dims) for x in self.labels], np.float64))
        node = self.value.node
        return Named(graph.view(places, (None,), node.shape, [node]), self.value.names)


class Bounds(NamedTuple):
    """What an `index` node promises of its argument, once the sweep's days and parameters are known."""

    what: str
    length: int | None  # It is from 0, and below this.
    line: Line

    def __str__(self) -> str:
        return f"below {self.length}"


def is_real(node: Node) -> bool:
    """Whether it brings in numbers that need not be whole."""
    return node.op in _NOT_WHOLE or (node.op is ops.PARAMETER and not node.data.whole)


def _not_whole(node: Node) -> str | None:
    for each in graph.order([node]):
        if is_real(each):
            return (
                each.data.name if each.op is ops.PARAMETER else "m.t" if each.op is ops.TIME else "the states"
            )
    return None


def whole_number(trace: Trace, node: Node, what: str, length: int | None = None) -> Node:
    """A node that is checked before the sweep starts, in the cases in which this way through the ifs is taken."""
    if culprit := _not_whole(node):
        raise Unsupported(
            f"{what} depends on {culprit}. It may depend only on m.day, tables, dates and whole parameters "
            "(whole=True); otherwise use np.where or np.interp."
        )
    for condition, holds in trace.decisions.items():
        if not _not_whole(condition):
            node = graph.apply(ops.WHERE, condition, *((node, 0) if holds else (0, node)))
    return graph.make(ops.INDEX, [graph.number(node)], Bounds(what, length, current_line()), node.shape)


def _position(item: Any, name: str | None, length: int, dims: Dims) -> int:
    if isinstance(item, str):
        known = [dims[name]] if name else [each for each in dims.values() if len(each) == length]
        labels = [[str(label) for label in each] for each in known]
        if len(places := {each.index(item) for each in labels if item in each}) != 1:
            mend = (
                suggest(item, labels[0])
                if len(labels) == 1
                else "Add m.zeros(…) to the array, to name its axes."
            )
            raise Unsupported(f"{item} is not a label of {name or 'this axis, which has no name'}. {mend}")
        return places.pop()
    if isinstance(item, bool | np.bool_) or not isinstance(item, int | np.integer):
        raise Unsupported(f"{item!r:.40} cannot be an index. Use a whole number, a slice or a label.")
    if not -length <= item < length:
        raise Unsupported(f"index {item} is out of range: {name or 'this axis'} has {length}. Count from 0.")
    return int(item) % length


def _positions(items: Any, name: str | None, length: int, dims: Dims) -> Any:
    if items.dtype.kind == "i" and ((-length <= items) & (items < length)).all():
        return items % length
    return np.reshape([_position(each, name, length, dims) for each in items.ravel().tolist()], items.shape)


def _expanded(items: Sequence[Any], x: Named) -> list[Any]:
    """An item for each axis, with plain masks as arrays of positions."""
    expanded: list[Any] = []
    for item in items:
        array = (
            np.asarray(item)
            if isinstance(item, list | tuple | range | np.ndarray) and not isinstance(item, Named | Choice)
            else None
        )
        if array is not None and array.dtype == bool and array.ndim:
            first = sum(each is not None for each in expanded)
            if (
                not any(each is ... for each in expanded)
                and array.shape != x.node.shape[first : first + array.ndim]
            ):
                raise Unsupported(
                    f"a mask of shape {array.shape} does not fit {x}. Give one value an element."
                )
            expanded += array.nonzero()
        else:
            expanded.append(item if array is None else array if array.ndim else array.item())
    spare = len(x.names) - sum(each is not None and each is not ... for each in expanded)
    dots = [k for k, each in enumerate(expanded) if each is ...]
    if spare < 0 or len(dots) > 1:
        raise Unsupported(f"there are too many indices for {x}. Give one an axis.")
    at = dots[0] if dots else len(expanded)
    return expanded[:at] + [slice(None)] * spare + expanded[at + 1 :]


def _sliced(item: slice, name: str | None, length: int, dims: Dims) -> range:
    if any(
        not isinstance(each, int | np.integer | str | None) for each in (item.start, item.stop, item.step)
    ):
        raise Unsupported(
            "a slice needs plain whole numbers. For a part that moves, multiply by a condition."
        )
    first, end = (
        _position(x, name, length, dims) if isinstance(x, str) else x for x in (item.start, item.stop)
    )
    return range(*slice(first, end, item.step).indices(length))


def select(trace: Trace, x: Named, items: Sequence[Any]) -> Selection:
    """Symbols among the items are given as `Named`."""
    dots = [k for k, item in enumerate(items) if item is ...]
    # Even where it stands for no axis, `...` keeps the indices on either side of it apart.
    apart = bool(dots) and all(
        any(not isinstance(each, slice | None) for each in side)
        for side in (items[: dots[0]], items[dots[0] + 1 :])
    )
    items = _expanded(items, x)
    axes = iter(zip(x.names, x.node.shape, strict=True))
    picks, shape, names, computed = list[Pick | None](), list[int](), list[str | None](), list[Named]()
    advanced, at = [k for k, item in enumerate(items) if not isinstance(item, slice | None)], None
    for item in items:
        name, length = (None, 1) if item is None else next(axes)
        if item is None or isinstance(item, slice):
            part = range(1) if item is None else _sliced(item, name, length, trace.dims)
            picks += [] if item is None else [Pick(len(shape), part.start, part.step)]
            shape.append(len(part))
            names.append(name if part == range(length) else None)
            continue
        at = len(shape) if at is None else at
        item = item.among(name, length, trace.dims) if isinstance(item, Choice) else item
        if isinstance(item, Named):
            index = whole_number(trace, item.node, f"the index into {name or 'this axis'}", length)
            computed.append(Named(index, item.names))
        elif isinstance(item, np.ndarray):
            computed.append(
                Named(numbers.literal(_positions(item, name, length, trace.dims)), (None,) * item.ndim)
            )
        picks.append(
            None
            if isinstance(item, Named | np.ndarray)
            else graph.fixed(_position(item, name, length, trace.dims))
        )
    if not computed:
        return Selection(tuple(picks), tuple(shape), tuple(names))
    # The indices' own axes stand where the indices do if these are side by side, and otherwise first.
    at = (at or 0) if advanced[-1] - advanced[0] == len(advanced) - 1 and not apart else 0
    own, own_names = joined(computed)
    shape[at:at], names[at:at] = own, own_names
    moved = [p._replace(axis=p.axis + len(own)) if p and p.step and p.axis >= at else p for p in picks]
    indices = (
        graph.place(graph.broadcast(i.node, own), range(at, at + len(own)), tuple(shape)) for i in computed
    )
    return Selection(tuple(moved), tuple(shape), tuple(names), tuple(indices), is_view=not own)
