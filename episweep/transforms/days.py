"""From equations to a program: the first values, the history, and then the days, with a stop after any of them.

With one step a day, the whole day is one assignment, so its loops fuse.
"""

import functools
import math
from collections.abc import Mapping, Set
from dataclasses import dataclass

from episweep.integrators import runge_kutta
from episweep.integrators.tableaux import Tableau
from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, apply
from episweep.ir.program import Assign, For, Over, Program, Role, assign, variable
from episweep.language.equations import Equations, Key
from episweep.transforms import tallies, watch
from episweep.transforms.instants import DAY, START, STEP, STEPS, Instants, Named, paired, variables
from episweep.transforms.tallies import FAILURE, STOP, STOPS, Tallies

LONGEST = variable(Role.INPUT, "longest")  # the days to a tile's last stop
_REASON = variable(Role.STATE, "the reason")  # as FAILURE gives it


@dataclass(frozen=True)
class Lowered:
    """Equations with their tables in, which no longer need the sweep, and what is asked of them."""

    equations: Equations
    tableau: Tableau
    kept: Mapping[str, int]  # the days of each state that is delayed
    indexing: Set[str]  # the parameters that indices read, on which the lanes of a tile must agree
    outputs: tuple[str, ...]
    seen: tuple[Key, ...]  # other equations whose values are written at each stop
    gaps: Set[str]  # the outputs that may be NaN
    waiting: Set[str]  # the states that may be
    reasons: tuple[str, ...]  # for which a scenario may fail
    watches: tuple[watch.Watch, ...]
    unwatched: tuple[str, ...]  # the states that should stay above zero, but that no output reads

    def result(self, what: str | Key) -> Node:
        """The rows for an output, or for what is `seen`."""
        if isinstance(what, Key):
            return tallies.seen(what, self.equations.nodes[what].shape)
        return tallies.result(what, self.equations.nodes[Key("outputs", what)].shape)

    @property
    def saved(self) -> list[str | Key]:
        return [*self.outputs, *self.seen]

    @property
    def results(self) -> list[Node]:
        return [FAILURE, watch.FLAGS, *dict.fromkeys(map(self.result, self.saved))]

    def work(self, started: bool) -> float:
        """Roughly, the instructions of a step."""
        instructions = 0.0
        for parts, times in ((("rates",), self.tableau.stages), (("update", "summed", "outputs"), 1)):
            roots = [node for part in parts for node in self.equations.part(part, started).values()]
            for node in graph.depending(roots, lambda x: x.op in (ops.STATE, ops.MORNING, ops.TIME, ops.DAY)):
                if node.op is ops.MATVEC:
                    links = node.data.matrices[0].nnz * node.size / math.prod(node.data.rows)
                    instructions += times * 2.5 * links
                elif node.op is not ops.VIEW:
                    instructions += (
                        times * node.op.cost * (node.args[1] if node.op is ops.SCATTER else node).size
                    )
        return instructions


class _Builder:
    def __init__(self, lowered: Lowered, one_step: bool, early: bool) -> None:
        self.lowered, self.equations, self.early = lowered, lowered.equations, early
        self.at = Instants(lowered.equations, lowered.kept, one_step)
        self.tallies = Tallies(lowered.equations)
        self.states = self.at.states
        below_zero = (name for each in lowered.watches if each.kind == "negative" for name in each.names)
        self.watched = {name: self.states[name] for name in below_zero}

    def _after(self, writes: Mapping[Node, Node]) -> Named:
        return {name: writes.get(x, x) for name, x in self.states.items()}

    def _integrated(self, time: Node, started: bool) -> dict[Node, Node]:
        """The states and the integrals after one step."""
        rates = paired(self.states, self.equations.part("rates", started))
        rates |= paired(self.tallies.so_far, self.tallies.integrals if started else {})

        def slopes(values: Mapping[Node, Node], now: Node) -> dict[Node, Node]:
            at = self.at.within_day(self._after(values), now)
            return {x: at(rate) for x, rate in rates.items()}

        return dict(runge_kutta.step(self.lowered.tableau, slopes, {x: x for x in rates}, time, self.at.step))

    def _updated(self, writes: dict[Node, Node], time: Node, started: bool) -> tuple[dict[Node, Node], Named]:
        """The writes once `update` has seen these, and its flows."""
        at = self.at.within_day(self._after(writes), time)
        new = {name: at(x) for name, x in self.equations.part("update", started).items()}
        flows = {name: at(x) for name, x in self.equations.part("summed", started).items()}
        return writes | paired(self.states, new), flows

    def _evening(self, writes: dict[Node, Node], flows: Named, started: bool) -> Assign:
        states, tomorrow = self._after(writes), apply(ops.ADD, DAY, 1)
        at = self.at.evening(states, flows)
        reason = graph.constant(0)
        for name, holds in reversed(self.equations.part("failures", started).items()):
            reason = apply(
                ops.WHERE, graph.reduce(ops.OR, at(holds)), 2 + self.lowered.reasons.index(name), reason
            )
        if not graph.is_constant(reason, 0):
            writes[_REASON] = apply(ops.WHERE, _REASON, _REASON, reason)
        for name, ring in self.at.rings.items():
            writes[ring] = graph.with_row(ring, apply(ops.MOD, tomorrow, ring.shape[0]), states[name])
        if started:
            writes |= self.tallies.kept_up(at, self.at.elapsed(tomorrow))
        if self._stops_in(started):
            writes |= paired(self.at.flows(started), flows)
        alarm = watch.alarm({state: states[name] for name, state in self.watched.items()})
        return assign(writes | alarm | {DAY: tomorrow})

    def _day(self, started: bool) -> Program:
        tomorrow, mornings = apply(ops.ADD, DAY, 1), paired(self.at.mornings, self.states)
        if self.at.one_step:
            writes, flows = self._updated(self._integrated(DAY, started), tomorrow, started)
            return (self._evening(writes | (mornings if self._stops_in(started) else {}), flows, started),)
        sums = variables("sum" if started else "sum in the history", self.equations.part("summed", started))
        writes = self._integrated(apply(ops.ADD, DAY, apply(ops.MUL, STEP, self.at.step)), started)
        next_step = apply(ops.ADD, STEP, 1)
        if self.equations.has_rates:
            evening = self._evening(*self._updated({}, tomorrow, started), started)
        else:
            writes, flows = self._updated(
                writes, apply(ops.ADD, DAY, apply(ops.DIV, next_step, STEPS)), started
            )
            writes |= {sums[name]: apply(ops.ADD, sums[name], flow) for name, flow in flows.items()}
            evening = self._evening({}, sums, started)
        morning = assign({**mornings, STEP: 0, **dict.fromkeys(sums.values(), 0)})
        return morning, For(STEPS, (assign(writes | {STEP: next_step}),), Over.STEPS), evening

    def _stops_in(self, started: bool) -> bool:
        """Outputs begin at the start, so only other equations can be seen in a history."""
        return started or (self.early and any(not key.started for key in self.lowered.seen))

    def _seen(self, at: graph.Rewrite, started: bool) -> dict[Node, Node]:
        """NaN for what has no equation on this side of the start."""
        values = {self.lowered.result(key): graph.constant(math.nan) for key in self.lowered.seen}
        for key in (x for x in self.lowered.seen if x.part == "initial" or x.started == started):
            node, leaf = self.equations.nodes[key], {"initial": ops.STATE, "summed": ops.FLOW}.get(key.part)
            values[self.lowered.result(key)] = at(
                graph.make(leaf, (), key.name, node.shape) if leaf else node
            )
        return values

    def _failure(self, outputs: Named) -> Node:
        checked = [x for name, x in self.states.items() if name not in self.lowered.waiting]
        for name, value in outputs.items():
            value = self.tallies.peaks[name] if self.equations.kinds[name] == "peak_day" else value
            is_gap = apply(ops.ISNAN, value) if name in self.lowered.gaps else 0
            checked.append(apply(ops.WHERE, is_gap, 0, value))
        zeros = (graph.reduce(ops.ADD, apply(ops.MUL, each, 0)) for each in checked)  # or NaN, if not finite
        total = functools.reduce(functools.partial(apply, ops.ADD), zeros, graph.constant(0))
        return apply(ops.WHERE, _REASON, _REASON, apply(ops.ISNAN, total))

    def _stop(self, started: bool, is_opening: bool) -> program.If:
        """What is written if the caller looks today. Only a stop after the start can fail or be flagged."""
        instant = self.at.opening if is_opening else self.at.night
        outputs: Named = {}
        if started:
            self.tallies.finish(instant(started, outputs, days=self.at.elapsed(DAY)), outputs)
        values = {FAILURE: graph.constant(0), watch.FLAGS: graph.constant(0)}
        if started and not is_opening:
            values[FAILURE] = self._failure(outputs)
            values[watch.FLAGS] = watch.flags(self.lowered.watches, self.states, self.tallies.peaks)
        values |= {
            self.lowered.result(x): outputs.get(x, graph.constant(math.nan)) for x in self.lowered.outputs
        }
        values |= self._seen(instant(started, outputs), started)
        is_due = apply(ops.EQ, self.at.elapsed(DAY), graph.row(STOPS, STOP))
        return program.when(is_due, assign(tallies.written(values) | {STOP: apply(ops.ADD, STOP, 1)}))

    def _phase(self, started: bool) -> Program:
        stops = self._stops_in(started)
        opening = [self._stop(started, is_opening=True)] if self.early and stops else []
        day = (*self._day(started), assign(watch.noted(list(self.watched.values()))))
        day += (self._stop(started, is_opening=False),) if stops else ()
        return *opening, For(LONGEST, day, Over.DAYS) if started else For(START, day, Over.HISTORY)

    def build(self) -> Program:
        at = self.at.first()
        first = {name: at(x) for name, x in self.equations.part("initial", False).items()}
        writes = paired(self.states, first) | {ring: first[name] for name, ring in self.at.rings.items()}
        first_stop: dict[Node, Node | float] = {STOP: 0}
        in_history = self.equations.has_history and self._stops_in(False)
        return (
            assign({**writes, DAY: 0, _REASON: 0, **(first_stop if in_history else {})}),
            assign(watch.begin(list(self.watched.values()))),
            *(self._phase(False) if self.equations.has_history else ()),
            assign({**self.tallies.begun(self.at.opening(True, {})), **({} if in_history else first_stop)}),
            *self._phase(True),
        )


def build(lowered: Lowered, one_step: bool, early: bool) -> Program:
    """With `early`, a stop may also be at the start or before it."""
    return _Builder(lowered, one_step, early).build()
