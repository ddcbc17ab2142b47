"""What every scenario is watched for: a state below zero, and a peak that is still rising when the days end.

An evening costs one comparison for each number of the states. Only if one is below zero is it found out which.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from episweep.ir import graph, ops
from episweep.ir.graph import Node, anywhere, apply
from episweep.ir.picks import Shape
from episweep.ir.program import Role, rows, variable

FLAGS = rows(Role.RESULT, "the flags")  # a bit for each watch
STEERED = 1 << 40  # and this one, if derivatives had a say in the steps
_FLOOR, _ALARM = variable(Role.STATE, "the floor"), variable(Role.LOCAL, "alarm")
_CLEARLY = 1e-9  # as a share of the largest first value of any state, or of the peak
_MOST_OF_A_KIND = 12  # so that even float32 holds every bit


class Watch(NamedTuple):
    kind: str  # negative or rising
    names: tuple[str, ...]  # of states or of outputs. Several share a bit where there are many.


def watches(states: Sequence[str], peaks: Sequence[str]) -> tuple[Watch, ...]:
    return tuple(
        Watch(kind, tuple(names[k::_MOST_OF_A_KIND]))
        for kind, names in (("negative", states), ("rising", peaks))
        for k in range(min(len(names), _MOST_OF_A_KIND))
    )


def _flag(state: Node) -> Node:
    """1 once it has been below zero, or −1 if it began so."""
    return variable(Role.STATE, f"below {state.data.name}")


def before(peak: Node) -> Node:
    return variable(Role.STATE, f"{peak.data.name} before", peak.shape)


def largest(states: Iterable[Node]) -> Node:
    """Of any number in them, or 1 if all are 0."""
    sizes = (graph.reduce(ops.MAX, abs(x)) for x in states if x.size)
    size = functools.reduce(graph.maximum, sizes, graph.constant(0))
    return graph.where(size, size, 1)


def begin(states: Sequence[Node]) -> dict[Node, Node]:
    flags = {_flag(x): apply(ops.NEG, anywhere([apply(ops.LT, x, 0)])) for x in states}
    return flags | {_FLOOR: largest(states) * -_CLEARLY}


def _unseen(state: Node, value: Node) -> list[Node]:
    """Its new value, or only the new parts if the rest has just moved within it, as a history does."""
    parts, base = [], value
    while base.op is ops.SCATTER and base.data.combine is ops.REPLACE:
        base, part = base.args[:2]
        parts.append(part)
    new = [x for x in parts if x.op is not ops.VIEW or x.args[0] is not state]
    return new if len(new) < len(parts) and graph.is_constant(base, 0) else [value]


def alarm(evening: Mapping[Node, Node]) -> dict[Node, Node]:
    """From each state's new value. A NaN is caught elsewhere, so the least of two takes one instruction."""
    least: dict[Shape, Node] = {}
    for x in (part for each in evening.items() for part in _unseen(*each)):
        so_far = least.get(x.shape, x)
        least[x.shape] = apply(ops.WHERE, apply(ops.LT, x, so_far), x, so_far)
    return {_ALARM: graph.total(graph.reduce(ops.ADD, graph.number(x < _FLOOR)) for x in least.values())}


def noted(values: Mapping[Node, Node]) -> dict[Node, Node]:
    """From each state's value. It is behind one test, that of the alarm."""
    new = {_flag(x): apply(ops.EQ, _flag(x), 0) & anywhere([value < _FLOOR]) for x, value in values.items()}
    return {flag: graph.where(_ALARM, flag + has_fallen, flag) for flag, has_fallen in new.items()}


def flags(
    listed: Sequence[Watch], states: Mapping[str, Node], peaks: Mapping[str, tuple[Node, Node]]
) -> Node:
    """`peaks` has each one's value, and what it has just risen from."""

    def holds(kind: str, name: str) -> Node:
        if kind == "negative":
            return _flag(states[name]) > 0
        peak, earlier = peaks[name]
        return abs(peak) * _CLEARLY < peak - earlier

    bits = (anywhere(holds(kind, x) for x in names) for kind, names in listed)
    return graph.total(graph.where(is_set, 2**k, 0) for k, is_set in enumerate(bits))
