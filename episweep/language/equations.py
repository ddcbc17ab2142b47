"""A model as tracing found it: a graph for each thing that its functions give. It holds none of the user's code.

The leaves are constants, tables, and:

    parameter       its data is `Read`. A date is the days since the first day
    data, dated     a declared table, or that day's row of one
    state, morning  a state now, and at the start of the day
    day, time, dt   m.day, m.t and m.dt
    counted         the day from which m.delayed counts: today, or in the evening tomorrow
    flow, output    what `update` named, summed over the day; an earlier output

`delayed` (its arguments are the days back, and the day counted from), `lagged` (the lag, and the time counted from),
`index`, `matrix_power` and `continuous` are operations that last only until there is a program.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from episweep.ir import graph, listing, ops
from episweep.ir.graph import Node
from episweep.ir.ops import Op
from episweep.language import limits
from episweep.language.blame import Line, TooLarge, Unsupported

PEAK_OF_DAY = "peak_of_day"  # a kind of output for the optimiser: the largest value since the morning
# The kinds of output that, under error control, look at every instant.
CONTINUOUS_PEAKS = ("peak", "peak_time", PEAK_OF_DAY)


class Read(NamedTuple):
    name: str
    whole: bool

    def __str__(self) -> str:
        return self.name


class Key(NamedTuple):
    # initial, inputs, rates, update, instant (named in rates), summed (named in update), failures, shown, outputs,
    # when (an event's condition, by its name) or do (an event's change to a state, by that state's name)
    part: str
    name: str
    started: bool = True
    event: str = ""  # that does it


@dataclass(frozen=True)
class Equations:
    nodes: Mapping[Key, Node]
    kinds: Mapping[str, str]  # of each output
    dims: Mapping[Key, tuple[str | None, ...]]  # the dimension of each axis
    has_history: bool
    has_rates: bool
    large: tuple[tuple[Op, int, Line], ...] = ()  # the operation, size and line of each very large array
    events: Mapping[str, bool] = field(default_factory=dict)  # in order, and whether each fires `at_first`

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (
            graph.order(self.nodes.values()),
            vars(self),
        )  # Leaves first, so pickle never goes deep.

    def listing(self) -> str:
        names = (
            f"{key.part} {key.name}"
            + f" at {key.event}" * bool(key.event)
            + " in the history" * (not key.started and key.part != "initial")
            for key in self.nodes
        )
        return listing.graphs(dict(zip(names, self.nodes.values(), strict=True)))

    def part(self, part: str, started: bool = True) -> dict[str, Node]:
        return {key.name: x for key, x in self.nodes.items() if key.part == part and key.started == started}

    def changes(self, event: str, started: bool) -> dict[str, Node]:
        return {key.name: x for key, x in self.nodes.items() if (key.event, key.started) == (event, started)}

    def moving(self, started: bool) -> dict[str, Node]:
        """The rates that are not simply 0."""
        return {name: x for name, x in self.part("rates", started).items() if not graph.is_constant(x, 0)}

    def of_instants(self, *kinds: str) -> dict[str, Node]:
        """The outputs of these kinds that have a value at every instant, as what `update` names has not.

        Within a day, a state less its delayed value spans up to a day too many: that peak is of the evenings too.
        """
        own = {name: x for name, x in self.part("outputs").items() if self.kinds[name] in kinds}
        of_flows = graph.depending(own.values(), lambda x: x.op is ops.FLOW)
        of_evenings = graph.depending(own.values(), lambda x: x.op in (ops.FLOW, ops.DELAYED))
        unseen = {name: of_evenings if self.kinds[name] == "peak" else of_flows for name in own}
        return {name: x for name, x in own.items() if x not in unseen[name]}

    def mapped(self, make: Callable[[bool], Callable[[Node], Node]]) -> "Equations":
        """After a change to every node. `make` gives the change for the history, and for the days after it."""
        changes = {started: make(started) for started in (False, True)}
        return replace(self, nodes={key: changes[key.started](node) for key, node in self.nodes.items()})

    def defining(self, leaf: Node) -> list[Key]:
        """The equations that give a leaf its values."""
        if not isinstance(leaf.data, str):
            return []
        is_state = leaf.op in (ops.STATE, ops.MORNING, ops.DELAYED, ops.LAGGED)
        parts = {ops.FLOW: ["summed"], ops.OUTPUT: ["outputs"]}.get(leaf.op, [])
        parts += ["initial", "rates", "update"] * is_state
        keys = [Key(part, leaf.data, started) for part in parts for started in (False, True)]
        for event, started in itertools.product(self.events if is_state else (), (False, True)):
            if (change := Key("do", leaf.data, started, event)) in self.nodes:
                keys += [change, Key("when", event, started)]
        return [key for key in keys if key in self.nodes]

    def sources(self, keys: Iterable[Key]) -> list[Node]:
        """Every node that these depend on, on any day."""
        roots = (self.nodes[key] for key in keys)
        return graph.order(
            roots, lambda node: [*node.args, *(self.nodes[key] for key in self.defining(node))]
        )

    def only(self, keys: Iterable[Key]) -> "Equations":
        """These, and what they need."""
        kept = set(keys)
        kept.update(
            [
                key
                for node in self.sources([k for k in self.nodes if k in kept])
                for key in self.defining(node)
            ]
        )
        return replace(self, nodes={key: node for key, node in self.nodes.items() if key in kept})

    def check_sizes(self) -> None:
        """Once tables are worked out and products found, so that what is left is each scenario's own."""
        held = [node for key, node in self.nodes.items() if key.part != "inputs"]
        for node in graph.order(self.nodes.values()):
            # The terms of a matrix product are added as they are made.
            terms = (
                node.args[1]
                if node.op is ops.SCATTER and node.data.combine is ops.ADD and node.size > 1
                else None
            )
            fused = terms is not None and terms.op is ops.MUL and terms.size <= limits.TABLE_NUMBERS
            held += [x for x in node.args if x.args and x.op is not ops.VIEW and not (fused and x is terms)]
        for node in (each for each in held if each.size > limits.SCENARIO_NUMBERS):
            problem = (
                f"each scenario would have an array of {' × '.join(f'{n:,}' for n in node.shape)} numbers, past the "
                f"limit of {limits.SCENARIO_NUMBERS:,}. Sum before multiplying, or use @ with a Table."
            )
            raise TooLarge(problem, node.op, node.size)

    def line_of(self, error: Unsupported) -> Line | None:
        if not isinstance(error, TooLarge):
            return None
        alike = [
            (op is not error.op, k, x) for k, (op, size, x) in enumerate(self.large) if size == error.size
        ]
        return min(alike)[2] if alike else None


def _unpickled(nodes: list[Node], fields: dict[str, Any]) -> Equations:
    return Equations(**fields)


def parameters(nodes: Iterable[Node]) -> set[str]:
    return {node.data.name for node in nodes if node.op is ops.PARAMETER}
