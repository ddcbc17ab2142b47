"""Delay equations: the past of each state that `m.lagged` reads, as a ring of its steps' polynomials.

Each lane searches its own ring, so lags may differ between lanes and have derivatives. A scenario whose lag spans more
steps than the ring holds is run again with a longer one, which changes no bit.

The past has *breaks*, where a state or its slope jumps: time 0, each jump, and each morning of a daily model. Under error
control a lag's passing over one is an event, so no step crosses it, and it is itself a break of higher order.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from episweep.errors import InputError
from episweep.integrators import dense
from episweep.ir import graph, ops
from episweep.ir.graph import Node, apply, where
from episweep.ir.program import Role, variable
from episweep.language.equations import Equations
from episweep.transforms.sweep import Sweep

TOO_LONG = "a lag spans more steps than can be kept"
FEWEST_PIECES = 64
ORDER = variable(Role.LOCAL, "order of the break")  # of the derivative of the states that a jump breaks
SMOOTH = 3  # the order from which a break is left to the error control
_PIECES, _BREAKS = (variable(Role.STATE, f"the count of {name}") for name in ("pieces", "breaks"))


def found(nodes: Iterable[Node]) -> list[Node]:
    return [x for x in graph.order(nodes) if x.op is ops.LAGGED]


def check(equations: Equations, sweep: Sweep) -> None:
    for node in found(equations.nodes.values()):
        for lags, case in sweep.values(node.args[0], True):
            if not (lags > 0).all():
                row = int((lags > 0).argmin())
                problem = f"the lag of {node.data} would be {lags[row]:g}{case(row)}, and must be above 0"
                raise InputError(f"m.lagged: {problem}. Change it, or read the state itself.")


@dataclass(frozen=True)
class Past:
    lagged: Sequence[Node]  # the nodes that read it
    size: int  # of each ring: a power of two
    degree: int  # of a piece

    def _ring(self, name: str, shape: tuple[int, ...] = ()) -> Node:
        return variable(Role.STATE, f"ring of {name}", (self.size, *shape))

    def _terms(self, state: str, shape: tuple[int, ...]) -> list[Node]:
        return [self._ring(f"term {k} of {state}", shape) for k in range(self.degree + 1)]

    def _slot(self, number: Node) -> Node:
        return number - apply(ops.FLOOR, number * (1 / self.size)) * self.size

    def _row(self, name: str, number: Node) -> Node:
        return graph.row(self._ring(name), self._slot(number))

    def _written(self, number: Node, values: Mapping[Node, Node]) -> dict[Node, Node]:
        return {ring: graph.with_row(ring, self._slot(number), x) for ring, x in values.items()}

    @property
    def states(self) -> dict[str, tuple[int, ...]]:
        return {node.data: node.shape for node in self.lagged}

    def first(self, values: Mapping[str, Node]) -> dict[Node, Node | float]:
        """One piece, which holds the first values; and a break before all time."""
        writes: dict[Node, Node | float] = {_PIECES: 1, _BREAKS: 1}
        writes |= {self._ring("starts"): -1, self._ring("lengths"): 1}
        writes |= {self._ring(name): 0 for name in ("breaks", "orders", "pieces after breaks")}
        writes |= {self.cursor(lag): 1 for lag in self.lags}
        for state, shape in self.states.items():
            constant, *others = self._terms(state, shape)
            writes |= {constant: values[state], **dict.fromkeys(others, 0)}
        return writes

    def kept(
        self, holds: Node, start: Node, length: Node, terms: Mapping[str, Sequence[Node]]
    ) -> dict[Node, Node]:
        """One more piece. Every lane writes to its next row, but only those where this `holds` count it."""
        values = {self._ring("starts"): start, self._ring("lengths"): length}
        for state, shape in self.states.items():
            padded = [*terms[state], *[graph.constant(0)] * self.degree]
            values |= dict(zip(self._terms(state, shape), padded, strict=False))
        return self._written(_PIECES, values) | {_PIECES: _PIECES + holds}

    @property
    def _oldest(self) -> Node:
        return graph.maximum(_PIECES - (self.size - 1), 0)

    def is_too_short(self, at: graph.Rewrite) -> Node:
        """Whether a piece or a break that is still needed is about to be overwritten."""
        soon = _PIECES - (self.size - 2)
        is_lost = (
            self._row("starts", graph.maximum(soon, 0)) > at(x.args[1] - x.args[0]) for x in self.lagged
        )
        is_behind = (_BREAKS - self.cursor(lag) > self.size - 3 for lag in self.lags)
        return ((soon > 0) & graph.anywhere(is_lost)) | graph.anywhere(is_behind)

    def value(self, state: str, time: Node, cursor: Node | None = None) -> Node:
        """With a `cursor`, from the pieces between its two breaks, the last of which is extended if need be."""
        number, end = self._oldest, _PIECES
        if cursor is not None:
            number = graph.maximum(number, self._row("pieces after breaks", cursor - 1))
            end = where(cursor < _BREAKS, self._row("pieces after breaks", cursor), end)
        for bit in reversed(range(self.size.bit_length() - 1)):
            later = number + 2**bit
            number = where((later < end) & (self._row("starts", later) <= time), later, number)
        share = (time - self._row("starts", number)) / self._row("lengths", number)
        terms = self._terms(state, self.states[state])
        return dense.value([graph.row(term, self._slot(number)) for term in terms], share)

    @property
    def lags(self) -> list[Node]:
        """The distinct ones that count from every instant, and not from the morning."""
        return list(dict.fromkeys(x.args[0] for x in self.lagged if x.args[1].op is ops.TIME))

    def cursor(self, lag: Node) -> Node:
        """The number of the next break that a lag will pass."""
        return variable(Role.STATE, f"cursor {self.lags.index(lag)}")

    def between_breaks(self, node: Node) -> Node | None:
        """A rule for rewriting equations."""
        if node.op is not ops.LAGGED or node.args[1].op is not ops.TIME:
            return None
        # It stays an operation, with the cursor beside it, so that its search is not taken for a model's switches.
        return graph.make(ops.LAGGED, [*node.args, self.cursor(node.args[0])], node.data, node.shape)

    def passing(self, lag: Node) -> tuple[Node, dict[Node, Node]]:
        """The condition and the changes of the event in which a lag passes a break."""
        cursor = self.cursor(lag)
        next_break = where(cursor < _BREAKS, self._row("breaks", cursor), math.inf)
        changes = {cursor: cursor + 1, ORDER: self._row("orders", cursor) + 1}
        return graph.make(ops.TIME) >= next_break + lag, changes

    def broken(self, order: Node, time: Node, values: Mapping[str, Node]) -> dict[Node, Node]:
        """One more break, unless it is smooth enough.

        A piece of no length holds the states after it, so that breaks at one instant each keep their own derivative.
        """
        own = {"breaks": time, "orders": order, "pieces after breaks": _PIECES}
        writes = self._written(_BREAKS, {self._ring(name): x for name, x in own.items()})
        writes[_BREAKS] = _BREAKS + (order < SMOOTH)
        terms = {name: [values[name]] for name in self.states}
        return writes | self.kept(order < SMOOTH, graph.held(time), graph.constant(1), terms)
