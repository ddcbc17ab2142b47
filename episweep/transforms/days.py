"""From equations to a program: the first values, the history, and then the days, with stops among them.

This is the calendar that every integrator shares. `fixed_steps.py` and `controlled_steps.py` each fill in a day.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TypeAlias

from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, apply, where
from episweep.ir.program import Assign, For, Over, Program, Role, assign, variable
from episweep.transforms import lags, tallies, watch
from episweep.transforms.instants import DAY, REASON, START, Instants, Named, paired
from episweep.transforms.lowered import Form, Lowered
from episweep.transforms.tallies import FAILURE, STOP, STOPS, Tallies

LONGEST = variable(Role.INPUT, "longest")  # the days to a tile's last stop
Instant: TypeAlias = Callable[..., graph.Rewrite]  # a method of `Instants`, from `started` on


class Calendar(ABC):
    def __init__(self, lowered: Lowered, form: Form, degree: int) -> None:
        """`degree` is that of the polynomials in which a lagged state's past is kept."""
        self.lowered, self.equations, self.form = lowered, lowered.equations, form
        lagged = lags.found(self.equations.nodes.values())
        self.past = lags.Past(lagged, form.pieces, degree) if lagged else None
        self.at = Instants(self.equations, lowered.kept, form.one_step, self.past, not lowered.tableau)
        self.tallies = Tallies(self.at)
        self.states = self.at.states
        below_zero = (name for each in lowered.watches if each.kind == "negative" for name in each.names)
        self.watched = {name: self.states[name] for name in below_zero}

    @abstractmethod
    def day(self, started: bool) -> Program:
        """With its evening, and its stops."""

    def first(self) -> Program:
        """What the integrator needs once the states have their first values."""
        return ()

    def begun(self, started: bool) -> Program:
        """What it needs before the first day of the history, or of the days after it."""
        return ()

    def at_stop(self) -> dict[Node, Node]:
        """Any results of its own."""
        return {}

    def after(self, writes: Mapping[Node, Node]) -> Named:
        return {name: writes.get(x, x) for name, x in self.states.items()}

    def updated(self, writes: dict[Node, Node], time: Node, started: bool) -> tuple[dict[Node, Node], Named]:
        """The writes once `update` has seen these, and its flows."""
        at = self.at.within_day(self.after(writes), time)
        new = {name: at(x) for name, x in self.equations.part("update", started).items()}
        flows = {name: at(x) for name, x in self.equations.part("summed", started).items()}
        return writes | paired(self.states, new), flows

    def evening(self, writes: dict[Node, Node], flows: Named, started: bool) -> Program:
        states, tomorrow = self.after(writes), DAY + 1
        at = self.at.evening(states, flows)
        reason = graph.constant(0)
        for name, holds in reversed(self.equations.part("failures", started).items()):
            reason = where(graph.reduce(ops.OR, at(holds)), self.lowered.codes[name], reason)
        if not graph.is_constant(reason, 0):
            writes[REASON] = where(REASON, REASON, reason)
        for name, ring in self.at.rings.items():
            writes[ring] = graph.with_row(ring, apply(ops.MOD, tomorrow, ring.shape[0]), states[name])
        if started:
            writes |= self.tallies.kept_up(at, self.at.elapsed(tomorrow))
        if self.stops_in(started):
            writes |= paired(self.at.flows(started), flows)
        alarm = watch.alarm({state: states[name] for name, state in self.watched.items()})
        noted = watch.noted({x: x for x in self.watched.values()})
        return assign(writes | alarm | {DAY: tomorrow}), assign(noted)

    def stops_in(self, started: bool) -> bool:
        """Outputs begin at the start, so only other equations can be seen in a history."""
        return started or (self.form.early and any(not key.started for key in self.lowered.seen))

    def stops_between(self, started: bool) -> bool:
        return self.form.between and self.stops_in(started)

    @property
    def next_stop(self) -> Node:
        """Since the start. A tile's last stop may not end its last day, and the next tile's stops come after it."""
        if not self.form.between:
            return graph.row(STOPS, STOP)
        are_done = (STOP > 0) & (graph.row(STOPS, graph.maximum(STOP - 1, 0)) >= LONGEST)
        return where(are_done, math.inf, graph.row(STOPS, STOP))

    def since_first_day(self, elapsed: Node) -> Node:
        return elapsed + START if self.equations.has_history else elapsed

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
            checked.append(where(apply(ops.ISNAN, value) if name in self.lowered.gaps else 0, 0, value))
        zeros = graph.total(graph.reduce(ops.ADD, each * 0) for each in checked)  # or NaN, if not finite
        return where(REASON, REASON, apply(ops.ISNAN, zeros))

    def _written(self, instant: Instant, now: Node, started: bool, may_fail: bool = True) -> dict[Node, Node]:
        """What a stop writes. One in the history is never flagged, and fails only for a stated reason."""
        outputs: Named = {}
        values = {FAILURE: graph.constant(0) if started else REASON, watch.FLAGS: graph.constant(0)}
        values |= self.at_stop()
        if started:
            peaks = self.tallies.finish(instant(started, outputs, days=self.at.elapsed(now)), outputs, now)
            if may_fail:  # The day of a peak is a number even if the peak is not.
                values[FAILURE] = self._failure(outputs | {name: peak for name, (peak, _) in peaks.items()})
                values[watch.FLAGS] += watch.flags(self.lowered.watches, self.states, peaks)
        values |= {
            self.lowered.result(x): outputs.get(x, graph.constant(math.nan)) for x in self.lowered.outputs
        }
        values |= self._seen(instant(started, outputs), started)
        return tallies.written(values) | {STOP: STOP + 1}

    def _if_due(self, *body: program.Statement) -> program.If:
        return program.when(apply(ops.EQ, self.at.elapsed(DAY), self.next_stop), *body)

    def night_stop(self, started: bool, *before: program.Statement) -> Program:
        """If the caller looks at the day that has just ended."""
        if not self.stops_in(started):
            return ()
        return (self._if_due(*before, assign(self._written(self.at.night, DAY, started))),)

    def stop_between(self, started: bool, values: Mapping[Node, Node]) -> Assign:
        """The next stop, at which the states and the integrals have these values."""
        now, then = self.since_first_day(self.next_stop), graph.Rewrite(given=values)
        written = self._written(functools.partial(self.at.between, now), now, started)
        return assign({target: then(value) for target, value in written.items()})

    def _phase(self, started: bool) -> Program:
        before = list(self.begun(started))
        if self.stops_between(started):
            before.append(assign(dict.fromkeys(self.at.flows(started).values(), 0)))
        if self.form.early and self.stops_in(started):
            before.append(self._if_due(assign(self._written(self.at.opening, DAY, started, may_fail=False))))
        if not started:
            return *before, For(START, self.day(started), Over.HISTORY)
        return *before, For(
            apply(ops.CEIL, LONGEST) if self.form.between else LONGEST, self.day(started), Over.DAYS
        )

    def build(self) -> Program:
        at = self.at.first()
        first = {name: at(x) for name, x in self.equations.part("initial", False).items()}
        writes = paired(self.states, first) | {ring: first[name] for name, ring in self.at.rings.items()}
        first_stop: dict[Node, Node | float] = {STOP: 0}
        in_history = self.equations.has_history and self.stops_in(False)
        return (
            assign({**writes, DAY: 0, REASON: 0, **(first_stop if in_history else {})}),
            assign(
                watch.begin(list(self.watched.values())) | (self.past.first(self.states) if self.past else {})
            ),
            *self.first(),
            *(self._phase(False) if self.equations.has_history else ()),
            assign({**self.tallies.begun(self.at.opening(True, {})), **({} if in_history else first_stop)}),
            *self._phase(True),
        )
