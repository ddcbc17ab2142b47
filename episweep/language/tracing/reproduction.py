"""The reproduction number, from the model's own equations (van den Driessche and Watmough 2002).

F and V are derivatives of the traced graph, and are ordinary graphs themselves. Divisors are held only while they are
written, so a gradient of the number sees everything. Only the rows of F that have new infections can matter, so the
radius is that of a matrix as small as they are. With `update` in the place of rates, a step's change stands for the
rate, which gives F (I − T)⁻¹ for the transitions T (Allen and van den Driessche 2008).
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from episweep.errors import suggest
from episweep.ir import dense, derivatives, graph, numbers, ops
from episweep.ir.graph import Node, apply
from episweep.language import limits
from episweep.language.blame import Line, Misdeclared, Unsupported, blame, current_line
from episweep.language.equations import Key
from episweep.language.names import spelling
from episweep.language.outputs import Function
from episweep.language.tracing.linalg import reshaped
from episweep.language.tracing.scope import Helper, Scope
from episweep.language.tracing.symbol import FUNCTIONS, Symbol, named, symbol
from episweep.language.tracing.trace import Named, Trace, fitted

TRACED = "<traced>"  # on `m`, by a name that no model can have


class _Traced(NamedTuple):
    trace: Trace
    equations: Mapping[Key, Named]
    states: Mapping[str, Named]
    started: bool

    def part(self, part: str) -> dict[str, Named]:
        return {
            key.name: x
            for key, x in self.equations.items()
            if (key.part, key.started) == (part, self.started)
        }


def so_far(equations: Mapping[Key, Named], states: Mapping[str, Named], started: bool) -> dict[str, Helper]:
    """What `m` must hold for a reproduction number to be called on it."""
    return {TRACED: Helper(lambda trace: _Traced(trace, equations, states, started))}


def _held(node: Node) -> Node | None:
    if node.op is ops.DIV:
        return apply(ops.DIV, node.args[0], apply(ops.HELD, node.args[1]))
    if node.op is ops.POW and node.args[1].op is ops.CONSTANT and node.args[1].data < 0:
        return apply(ops.HELD, node)
    return node.args[0] if node.op is ops.CONTINUOUS else None


def _check(roots: list[Node], infected: Mapping[str, Node]) -> None:
    """Refuse the ways of reading the infected that a derivative would miss."""
    moved = graph.depending(roots, lambda node: node in infected.values())
    for node in graph.order(roots):
        if node.op in (ops.DRAW, ops.MATRIX_POWER) and node in moved:
            raise Unsupported(
                f"the infected pass through a {node.op}, which gives F and V no derivative. Write the next-generation "
                "matrix yourself, and use episweep.spectral_radius."
            )
        is_past = node.op is ops.LAGGED or (node.op is ops.DELAYED and node.args[1].op is ops.COUNTED)
        if is_past and node.data in infected:
            raise Unsupported(
                f"the equations read {node.data} as it was earlier, which F and V would miss. If that only steers "
                "behaviour, read it in inputs. Otherwise write the matrix yourself, and use episweep.spectral_radius."
            )


def _jacobian(trace: Trace, roots: list[Node], leaves: list[Node]) -> list[Node]:
    """For each root, a matrix from its elements to all the leaves'. Divisors are held."""
    ends = np.cumsum([x.size for x in leaves])
    parts = np.split(np.eye(ends[-1]), ends[:-1])
    seeds = {x: numbers.literal(part.reshape(*x.shape, -1)) for x, part in zip(leaves, parts, strict=True)}
    hold, release = graph.Rewrite(_held), graph.Rewrite(lambda x: x.args[0] if x.op is ops.HELD else None)
    slopes = derivatives.jvps([hold(x) for x in roots], seeds)
    return [reshaped(trace, release(slopes[hold(x)]), x.size, int(ends[-1])) for x in roots]


def _stacked(trace: Trace, rows: Iterable[Node]) -> Symbol:
    return FUNCTIONS["concatenate"](trace, [symbol(trace, Named(x, (None, None))) for x in rows])  # type: ignore[no-any-return]


@dataclass(frozen=True)
class _ReproductionNumber:
    infected: tuple[str, ...]
    new: Mapping[str, Function | str]
    line: Line

    def __call__(self, m: Scope) -> Any:
        try:
            traced = m[TRACED] if isinstance(m, Scope) else None
        except Unsupported:
            traced = None
        if traced is None or not (traced.part("rates") or traced.part("update")):
            raise Unsupported(
                "a reproduction number is a function of m that is made from the equations, so it cannot be a part of "
                "them. Use it in outputs, shown or an event, or in the update of a model that has rates."
            )
        given = {
            spelling(name, traced.states): of(m) if callable(of) else of for name, of in self.new.items()
        }
        try:
            return self._number(traced, given)
        except Unsupported as error:
            raise Misdeclared(str(error), self.line) from None

    def _number(self, traced: _Traced, given: Mapping[str, Any]) -> Symbol:
        trace, states = traced.trace, traced.states
        names = [spelling(name, states) for name in self.infected]
        for name in (x for x in names if x not in states):
            raise Unsupported(f"infected lists {name}, which is not a state. {suggest(name, states)}")
        infected = {name: states[name].node for name in names}
        if (size := sum(x.size for x in infected.values())) > limits.INFECTED:
            raise Unsupported(
                f"the infected are {size:,} numbers, past the limit of {limits.INFECTED:,}. Merge some."
            )
        part = "rates" if traced.part("rates").keys() & infected or not traced.part("update") else "update"
        changes, flows = traced.part(part), traced.part("instant" if part == "rates" else "summed")
        for name in (x for x in names if x not in changes):
            raise Unsupported(f"{part} gives nothing for {name}, so nobody would leave it. Add it there.")
        rates = [
            changes[x].node if part == "rates" else apply(ops.SUB, changes[x].node, infected[x])
            for x in names
        ]
        new = {name: self._flow(traced, name, given[name], flows, part) for name in names if name in given}
        roots = [*rates, *new.values()]
        _check(roots, infected)
        if (entered := sum(x.size for x in new.values())) ** 2 * size > limits.TABLE_NUMBERS:
            raise Unsupported(
                f"F V⁻¹ would take {entered:,} × {entered:,} × {size:,} products, past the limit of "
                f"{limits.TABLE_NUMBERS:,}. Merge some of the infected."
            )

        slopes = _jacobian(trace, roots, list(infected.values()))
        gains = dict(zip(new, slopes[len(rates) :], strict=True))
        for name in (x for x, own in zip(names, slopes, strict=False) if graph.is_constant(own, 0)):
            raise Unsupported(
                f"the change in {name} does not depend on the infected. Take it out of infected."
            )
        if all(graph.is_constant(x, 0) for x in gains.values()) and not all(
            x.op is ops.CONSTANT for x in new.values()
        ):
            raise Unsupported(
                "the new infections do not depend on the infected. List every state that infects, and work the "
                f"force of infection out in {part}, since inputs are held."
            )
        v = _stacked(
            trace, (apply(ops.SUB, gains.get(x, 0), own) for x, own in zip(names, slopes, strict=False))
        )
        is_entered = np.repeat([x in new for x in names], [x.size for x in infected.values()])
        generation = _stacked(trace, gains.values()) @ FUNCTIONS["solve"](
            trace, v, np.eye(size)[:, is_entered]
        )
        radius = dense.radius(reshaped(trace, generation.node, 1, *generation.shape))
        return symbol(trace, Named(graph.narrow(radius, [])))

    def _flow(self, traced: _Traced, state: str, of: Any, flows: Mapping[str, Named], part: str) -> Node:
        """A flow of `update` is that of one step from now, and not the sum over the day that has ended."""
        if isinstance(of, str) and spelling(of, flows) not in flows:
            mend = suggest(of, flows) if flows else f"Name it there, as in m.{of} = m.beta * m.S * m.I."
            raise Unsupported(f"{part} names no flow {of}. {mend}")
        value = flows[spelling(of, flows)] if isinstance(of, str) else named(traced.trace, of)
        of_step = graph.Rewrite(lambda x: traced.part("summed")[x.data].node if x.op is ops.FLOW else None)
        return of_step(fitted(value, traced.states[state], f"the state {state}").node)


def reproduction_number(infected: Sequence[str], new: Mapping[str, Function | str]) -> Function:
    """A function of `m`: the spectral radius of F V⁻¹, at the states and inputs as they stand.

    infected: the names of the states that hold the infected.
    new: for each of those that new infections enter, the name of that flow, or a function of `m` that gives it.
    """
    names = (
        (infected,)
        if isinstance(infected, str)
        else tuple(infected)
        if isinstance(infected, Iterable)
        else ()
    )
    if not names or not all(isinstance(x, str) for x in names) or len(set(names)) < len(names):
        raise blame('infected must list the names of states, each once, like ["E", "I"].')
    if (
        not isinstance(new, Mapping)
        or not new
        or not all(isinstance(x, str) or callable(x) for x in new.values())
    ):
        raise blame('new must give a state the name of a flow, or a function of m, like {"E": "infections"}.')
    for name in (x for x in new if x not in names):
        raise blame(f"new infections enter {name}, which infected does not list. {suggest(str(name), names)}")
    return _ReproductionNumber(names, dict(new), current_line())
