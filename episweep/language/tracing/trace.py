"""One call of a user's function, and the names of axes, which only tracing knows."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from episweep.ir import graph, ops
from episweep.ir.graph import Node
from episweep.ir.ops import Op
from episweep.ir.picks import Shape
from episweep.language import limits
from episweep.language.blame import Line, Unsupported, current_line

Names: TypeAlias = tuple[str | None, ...]
Dims: TypeAlias = Mapping[str, Sequence[str] | range]
_MOST_DECISIONS = 64


class Named(NamedTuple):
    """A node, and the dimension of each of its axes where that is known."""

    node: Node
    names: Names = ()

    def __str__(self) -> str:
        axes = (
            f"{name}: {n}" if name else str(n) for name, n in zip(self.names, self.node.shape, strict=True)
        )
        return f"({', '.join(axes)})" if self.names else "one number"


@dataclass
class Trace:
    """It takes the planned way at each `if`, and beyond them the true one."""

    dims: Dims
    first_day: dt.date
    decisions: dict[Node, bool] = field(default_factory=dict)
    operations: int = 0
    draws: int = 0
    # Arrays too large for a scenario to hold. Most prove to be tables, or parts of a product with one.
    large: list[tuple[Op, int, Line]] = field(default_factory=list)

    def decide(self, condition: Node) -> bool:
        if condition.op is ops.CONSTANT:
            return bool(condition.data)
        if len(self.decisions) > _MOST_DECISIONS:
            raise Unsupported("a loop's length, or too many ifs, depend on the model's values. Use np.where.")
        return self.decisions.setdefault(condition, True)

    def count(self, node: Node) -> None:
        if node.size > limits.SCENARIO_NUMBERS:
            self.large.append((node.op, node.size, current_line()))
        self.operations += 1
        if self.operations > limits.OPERATIONS:
            raise Unsupported(
                f"this function passes the limit of {limits.OPERATIONS:,} operations. Work on whole arrays, not on "
                "their elements in a loop."
            )
        if len(node.shape) > limits.AXES:
            raise Unsupported(f"an array has more than the limit of {limits.AXES} axes. Use fewer.")


def one_name(first: str | None, second: str | None) -> str | None:
    if first and second and first != second:
        raise Unsupported(
            f"this joins an axis of {first} with an axis of {second}. Line the axes up, with [:, None] or .T."
        )
    return first or second


def joined(values: Sequence[Named]) -> tuple[Shape, Names]:
    """The shape and the names of values that are broadcast together."""
    rank = max(len(each.names) for each in values)
    shape, names = [1] * rank, list[str | None]([None] * rank)
    for node, own in values:
        for k, (length, name) in enumerate(zip(node.shape, own, strict=True), rank - len(own)):
            names[k] = one_name(names[k], name)
            if length != shape[k] and 1 not in (length, shape[k]):
                shapes = " and ".join(str(each) for each in values if each.names)
                raise Unsupported(
                    f"the shapes {shapes} do not fit together. Line the axes up, with [:, None] or .T."
                )
            shape[k] = shape[k] if length == 1 else length
    for node, own in values:  # A dimension of one label does not name an axis that it is stretched along.
        for k, (length, name) in enumerate(zip(node.shape, own, strict=True), rank - len(own)):
            names[k] = None if name and length != shape[k] else names[k]
    return tuple(shape), tuple(names)


def fitted(value: Named, to: Named, what: str) -> Named:
    """`value`, broadcast to the shape of `to`."""
    try:
        shape, names = joined([to, value])
    except Unsupported:
        shape = (-1,)
    if shape != to.node.shape:
        raise Unsupported(f"{what} is {to}, but is given {value}. Give it values of its own shape.")
    return Named(graph.broadcast(graph.number(value.node), shape), names)
