"""What every scenario is watched for: a state below zero, and a peak that is still rising when the days end.

An evening costs one comparison for each number of the states. Only if one is below zero is it found out which.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from episweep.language import graph
from episweep.language.graph import Node, apply
from episweep.language.program import rows, variable

MARKS = rows("result:marks")  # a bit for each of the doubts
_FLOOR, _ALARM = variable("floor"), variable("alarm")
_CLEARLY = 1e-9  # as a share of the largest first value of any state, or of the peak
_MOST_OF_A_KIND = 12  # so that even float32 holds every bit


class Doubt(NamedTuple):
    kind: str  # negative or rising
    names: tuple[str, ...]  # of states or of outputs. Several share a bit where there are many.


def doubts(states: Sequence[str], peaks: Sequence[str]) -> tuple[Doubt, ...]:
    return tuple(
        Doubt(kind, tuple(names[k::_MOST_OF_A_KIND]))
        for kind, names in (("negative", states), ("rising", peaks))
        for k in range(min(len(names), _MOST_OF_A_KIND))
    )


def _flag(state: Node) -> Node:
    """1 once it has been below zero, or −1 if it began so."""
    return variable(f"below {state.data}")


def before(peak: Node) -> Node:
    return variable(f"{peak.data} before", peak.shape)


def _any(conditions: Sequence[Node]) -> Node:
    each = (graph.reduce("or", condition) for condition in conditions)
    return functools.reduce(functools.partial(apply, "or"), each, graph.constant(0))


def begin(states: Sequence[Node]) -> dict[Node, Node]:
    sizes = (graph.reduce("max", apply("abs", x)) for x in states if x.size)
    largest = functools.reduce(functools.partial(apply, "max"), sizes, graph.constant(0))
    flags = {_flag(x): apply("neg", _any([apply("lt", x, 0)])) for x in states}
    return flags | {_FLOOR: apply("mul", apply("where", largest, largest, 1), -_CLEARLY)}


def _unseen(state: Node, value: Node) -> list[Node]:
    """Its new value, or only the new parts if the rest has just moved within it, as a history does."""
    parts, base = [], value
    while base.op == "put" and base.data[0] == "set":
        base, part = base.args[:2]
        parts.append(part)
    new = [x for x in parts if x.op != "view" or x.args[0] is not state]
    return new if len(new) < len(parts) and graph.is_constant(base, 0) else [value]


def alarm(evening: Mapping[Node, Node]) -> dict[Node, Node]:
    """From each state's new value. A NaN is caught elsewhere, so the least of two takes one instruction."""
    least: dict[graph.Shape, Node] = {}
    for x in (part for each in evening.items() for part in _unseen(*each)):
        so_far = least.get(x.shape, x)
        least[x.shape] = apply("where", apply("lt", x, so_far), x, so_far)
    counts = (graph.reduce("add", graph.number(apply("lt", x, _FLOOR))) for x in least.values())
    return {_ALARM: functools.reduce(functools.partial(apply, "add"), counts, graph.constant(0))}


def flags(states: Sequence[Node]) -> dict[Node, Node]:
    """Behind one test, that of the alarm."""
    new = {_flag(x): apply("and", apply("eq", _flag(x), 0), _any([apply("lt", x, _FLOOR)])) for x in states}
    return {flag: apply("where", _ALARM, apply("add", flag, found), flag) for flag, found in new.items()}


def marks(listed: Sequence[Doubt], states: Mapping[str, Node], peaks: Mapping[str, Node]) -> Node:
    def holds(kind: str, name: str) -> Node:
        if kind == "negative":
            return apply("lt", 0, _flag(states[name]))
        return apply(
            "lt",
            apply("mul", apply("abs", peaks[name]), _CLEARLY),
            apply("sub", peaks[name], before(peaks[name])),
        )

    bits = (
        apply("where", _any([holds(kind, x) for x in names]), 2**k, 0)
        for k, (kind, names) in enumerate(listed)
    )
    return functools.reduce(functools.partial(apply, "add"), bits, graph.constant(0))
