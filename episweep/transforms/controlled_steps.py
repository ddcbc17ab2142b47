"""A day under error control. `stepping.py` has the loop within it.

Lanes wait for each other only where the program looks: at each stop, or else, if anything reads the evenings, at each
of those. A lane that has passed that instant rests, so most days of a long step cost next to nothing.
"""

import functools

from episweep.integrators import pairs
from episweep.integrators.controller import Method
from episweep.integrators.rosenbrock import RODAS5P
from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, minimum, where
from episweep.ir.program import If, Program, Statement, While, assign
from episweep.language.equations import Equations
from episweep.transforms import lags, stepping, watch
from episweep.transforms.days import LONGEST, Calendar
from episweep.transforms.flow import Flow, reads
from episweep.transforms.instants import DAY, Instants, paired
from episweep.transforms.jumps import Trigger
from episweep.transforms.lowered import Form, Lowered
from episweep.transforms.stepping import STEERED, TARGET, TRIED, Stepper
from episweep.transforms.tallies import STEPS_TRIED, Tallies

_SMALL = 400  # nodes in the rates, past which a method of many stages takes too long to compile
_MOST_NAMED = 20  # switches and events, in the reasons for failing
OTHER = "a switch chatters or an event fires for ever"


def _phases(equations: Equations) -> list[bool]:
    return [False, True] if equations.has_history else [True]


def reasons(equations: Equations) -> list[str]:
    """Those for which error control may fail a scenario."""
    at = Instants(equations, {}, False, None, True)
    flows = (Flow(at, Tallies(at), started, 0) for started in _phases(equations))
    named = list(dict.fromkeys(reason for flow in flows for reason in flow.reasons))
    others = [OTHER] * bool(named[_MOST_NAMED:] or lags.found(equations.nodes.values()))
    return [stepping.TOO_MANY, stepping.TOO_SHORT, *named[:_MOST_NAMED], *others]


class ControlledSteps(Calendar):
    def __init__(self, lowered: Lowered, form: Form) -> None:
        super().__init__(lowered, form, degree=4)

    def _sees_evenings(self, started: bool) -> bool:
        """A history may be kept on any of them, for the scenarios that start then."""
        equations = self.equations
        daily = [*equations.part("failures"), *equations.part("summed"), *self.tallies.of_evenings]
        is_read = reads(equations.nodes.values(), ops.MORNING, ops.DELAYED)
        return not started or bool(daily) or is_read or Flow(self.at, self.tallies, started, 0).is_daily

    def _method(self, started: bool) -> Method:
        """The pair of higher order gains only if its steps can be long."""
        if self.form.integrator == "stiff" and self.equations.moving(started):
            return RODAS5P
        is_small = len(graph.order(self.equations.part("rates", started).values())) <= _SMALL
        return pairs.of_order(8 if is_small and not self.past and not self._sees_evenings(started) else 5)

    @functools.cached_property
    def _steppers(self) -> dict[bool, Stepper]:
        steppers = {}
        for started in _phases(self.equations):
            method, codes = self._method(started), self.lowered.codes
            flow = Flow(self.at, self.tallies, started, method.degree)
            codes |= {reason: codes[OTHER] for reason in flow.reasons if reason not in codes}
            steppers[started] = Stepper(flow, method, codes, self.form.integrator == "auto")
        return steppers

    def first(self) -> Program:
        """An event that holds at the first instant is taken to have held before, unless it fires `at_first`."""
        equations, started = self.equations, not self.equations.has_history
        at = self.at.opening(started, {})
        every = (trigger for stepper in self._steppers.values() for trigger in stepper.flow.triggers)
        was_true: dict[Node, Node | float] = {trigger.was_true: 0 for trigger in every}
        fired = []
        for name, when in equations.part("when", started).items():
            holds = Trigger(name, when, {}).was_true
            was_true[holds] = graph.condition(at(when))
            changes = paired(self.states, equations.changes(name, started) if equations.events[name] else {})
            fired.append(assign(program.only_where(holds, {x: at(new) for x, new in changes.items()})))
        sized = (x for name, x in self.states.items() if name not in self.lowered.waiting)
        return assign(stepping.first(sized) | was_true), *fired

    def begun(self, started: bool) -> Program:
        stepper = self._steppers[started]
        mornings = assign(paired(self.at.mornings, self.states))
        return stepper.begun(), mornings, *(() if stepper.flow.is_daily else stepper.restart())

    def at_stop(self) -> dict[Node, Node]:
        return {STEPS_TRIED: TRIED, watch.FLAGS: STEERED * watch.STEERED}

    def _target(self, started: bool) -> Node:
        if not self._sees_evenings(started):
            return self.since_first_day(minimum(self.next_stop, LONGEST))
        stop = self.since_first_day(self.next_stop)
        return where(stop < DAY + 1, stop, DAY + 1) if self.stops_between(started) else DAY + 1

    def day(self, started: bool) -> Program:
        stepper, aim = self._steppers[started], assign({TARGET: self._target(started)})
        turn, goes_on = stepper.turn(self.watched.values()), stepper.is_busy
        if self.stops_between(started):
            is_due = self.since_first_day(self.next_stop) < DAY + 1
            stop = program.when(is_due, self.stop_between(started, stepper.looked(TARGET)), aim)
            turn += (If(graph.number(stepper.is_busy), (stop,), negated=True),)
            goes_on |= is_due
        loop = aim, While(graph.number(goes_on), turn)
        look = assign(stepper.at_evening())
        if not self._sees_evenings(started):
            watched = {x: x for x in self.watched.values()}
            checks = assign(watch.alarm(watched)), assign(watch.noted(watched))
            return *loop, assign({DAY: DAY + 1}), *self.night_stop(started, look, *checks)
        morning: list[Statement] = [assign(paired(self.at.mornings, self.states))]
        for name, summit in self.tallies.daily_summits.items() if started else ():
            morning.append(assign(summit.begun(self.at.opening(True, {})(self.tallies.of[name]), DAY)))
        morning += stepper.restart() if stepper.flow.is_daily else ()
        evening = self.evening(*self.updated({}, DAY + 1, started), started)
        return *morning, *loop, look, *evening, *self.night_stop(started)
