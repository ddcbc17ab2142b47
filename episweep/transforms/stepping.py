"""The loop of error control. Each lane takes steps of its own, until all have passed the *target*, the next instant
at which the program looks. Values there are read from the piece, so where a tile stops never changes a step.

In a *daily* model the equations or the states change overnight, so no step passes an evening, and each morning begins
afresh. In any other a step may span many days.
"""

import functools
import math
from collections.abc import Iterable, Mapping

from episweep.integrators import controller
from episweep.integrators.controller import Method, Trial
from episweep.integrators.runge_kutta import Values
from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, held, minimum, where
from episweep.ir.program import Program, Role, Statement, assign, only_where, variable
from episweep.language import limits
from episweep.transforms import lags, watch
from episweep.transforms.flow import Flow
from episweep.transforms.instants import DAY, REASON
from episweep.transforms.jumps import CULPRIT, FIRINGS, JUMPED, LATE, Jumps
from episweep.transforms.lane import (
    ACCEPTED,
    ATOL,
    END,
    GIVEN_ATOL,
    PIECE_LENGTH,
    PIECE_START,
    RTOL,
    STALE,
    TIME,
    ahead,
    slope,
)
from episweep.transforms.switches import CUT, is_resolved

TOO_MANY = "the tolerance was not met within the limit of steps"
TOO_SHORT = "the tolerance was not met by the shortest step"
TARGET = variable(Role.LOCAL, "target")
TRIED = variable(Role.STATE, "the steps tried")
STEERED = variable(Role.STATE, "derivatives have steered")
_PROPOSED, _REJECTED = (variable(Role.STATE, name) for name in ("the next length", "was rejected"))
_CRAMPED = variable(Role.STATE, "the cramped steps")  # in a row, that a switch cut almost at once
_UNSTABLE = variable(Role.STATE, "the unstable steps")  # short ones that stability limited
_READY, _LENGTH, _ERROR, _IS_STIFF = (
    variable(Role.LOCAL, x) for x in ("ready", "length", "error", "is stiff")
)

_FIRST_LENGTH, _SHORTEST, _LONGEST = 0.01, 1e-30, 1e5  # days
_RESOLUTION = 1e-15  # of the time, below which a step is mostly rounding
_LONGEST_IF_FORCED = 16  # days, so that a smooth bump in time is seen even from a state of rest
# Times the size of all derivatives: their floor before one goes astray, and after.
_WATCHING_FLOOR, _STEERING_FLOOR = 100, 1e-4
# Of the time. A derivative that rises from 0 like a root has the same relative error in a first step of any length.
_SHORTEST_STEERED = 1e-13
_STRETCH = 1.01  # of a step, to reach the evening
_DEFAULT_ATOL = 1e-18  # of the largest first value of any state
_NOISE = 1e4  # times atol, each day: what rounding may add to a total that should be 0
_CRAMPED_SHARE, _MOST_CRAMPED = 1e-6, 10  # of the step that was tried; beyond one for each switch
_STIFF_LENGTH = 0.25  # days
_MOST_UNSTABLE, _MORE_FOR_EACH = 30, 4  # steps; and steps for each number of the states


def first(states: Iterable[Node]) -> dict[Node, Node | float]:
    atol = where(GIVEN_ATOL > 0, GIVEN_ATOL, watch.largest(states) * _DEFAULT_ATOL)
    counts = dict.fromkeys([TIME, TRIED, STEERED, _REJECTED, _CRAMPED, _UNSTABLE, PIECE_START], 0)
    return {**counts, ATOL: held(atol), _PROPOSED: _FIRST_LENGTH, PIECE_LENGTH: 1}


class Stepper:
    """For the history, or for the days after it. With `gives_up`, a lane that proves stiff fails at once."""

    def __init__(self, flow: Flow, method: Method, codes: Mapping[str, int], gives_up: bool) -> None:
        self.flow, self.lane, self.past = flow, flow.lane, flow.past
        self.method, self.codes, self.gives_up = method, codes, gives_up
        self.jumps = Jumps(flow.lane, flow.switches, flow.triggers, flow.summits, codes)

    def _rates(self, values: Values, time: Node) -> Values:
        at = self.lane.instant(values, time)
        return {x: graph.apply(ops.BARRIER, at(rate)) for x, rate in self.lane.rates.items()}

    @functools.cached_property
    def _trial(self) -> Trial:
        return self.method.trial(self._rates, {x: slope(x) for x in self.lane.rates}, TIME, _LENGTH)

    def begun(self) -> Statement:
        """Before the first day of its loop."""
        own = [y for x in self.lane.rates for y in (slope(x), *self.lane.terms(x))]
        return assign({**dict.fromkeys(own, 0), **self.jumps.first()})

    def restart(self) -> Program:
        """From the states' own variables."""
        writes = {ahead(x): x for x in self.flow.carried}
        writes[TIME] = where(TIME < math.inf, DAY, TIME)
        return assign({**writes, STALE: 1}), self._broken(graph.constant(0), TIME), *self.jumps.restart()

    def _broken(self, order: Node, time: Node) -> Statement:
        states = {name: ahead(x) for name, x in self.lane.at.states.items()}
        return assign(self.past.broken(order, time, states) if self.past else {})

    def looked(self, time: Node) -> dict[Node, Node]:
        """The value of each state and each integral at the target."""
        within = self.lane.in_piece(time)
        if self.flow.is_daily:
            within = {x: where(TIME > time, value, x) for x, value in within.items()}
        is_alive = TIME < math.inf
        return {x: where(is_alive, within.get(ahead(x), ahead(x)), math.nan) for x in self.flow.carried}

    def at_evening(self) -> dict[Node, Node]:
        if self.flow.is_daily:
            return {x: where(TIME < math.inf, ahead(x), math.nan) for x in self.flow.carried}
        return self.looked(TARGET)

    @property
    def _has_day_left(self) -> Node:
        return TIME < DAY + 1 if self.flow.is_daily else graph.constant(1)

    @property
    def _is_unsettled(self) -> Node:
        return STALE | self.jumps.are_waiting

    @property
    def is_busy(self) -> Node:
        return (TIME <= TARGET) & (self._has_day_left | self._is_unsettled)

    def _failed(self, reasons: Mapping[Node, Node | float]) -> dict[Node, Node]:
        """The first of these conditions that holds gives the code."""
        code = graph.constant(0)
        for holds, own in reversed(list(reasons.items())):
            code = where(holds, own, code)
        return {REASON: where(REASON, REASON, code), TIME: where(code, math.inf, TIME)}

    def _refreshed(self) -> Statement:
        """The slopes at the lane's time, after a jump or a restart."""
        holds = (TIME <= TARGET) & STALE
        slopes = {slope(x): rate for x, rate in self._rates({}, TIME).items()}
        is_lost = holds & graph.anywhere(graph.apply(ops.ISNAN, x * 0) for x in slopes)
        return program.when(
            holds,
            assign(only_where(holds, slopes)),
            assign(self.jumps.paid(holds) | self._failed({is_lost & ~self.jumps.are_waiting: 1})),
        )

    def _lengths(self) -> dict[Node, Node]:
        at = self.lane.instant({}, TIME)
        is_forced = any(x.op is ops.TIME for x in graph.order(self.lane.rates.values()))
        length = minimum(_PROPOSED, _LONGEST_IF_FORCED if is_forced else _LONGEST)
        for lag in self.past.lags if self.past else ():
            length = minimum(length, held(at(lag)))
        end = TIME + length
        if self.flow.is_daily:
            end = where(TIME + length * _STRETCH < DAY + 1, end, DAY + 1)
        # A lane that rests tries a step of an ordinary length, so that no NaN reaches a derivative.
        return {END: end, _LENGTH: where(_READY, end - TIME, length)}

    def _judged(self) -> dict[Node, Node]:
        trial = self._trial
        atol = {x: ATOL if x in self.flow.states else ATOL * (1 + _LENGTH * _NOISE) for x in trial.ends}
        error = trial.error(controller.norm(trial.ends, RTOL, atol))
        error += controller.squares(trial.slopes) * 0  # NaN, if they are not finite
        # A state at rest has no error, however long the step, but its derivative may have. So that steers the steps
        # too, once it has gone far astray. The solver then takes the values from a run without derivatives.
        states = (x for x in trial.ends if x in self.flow.states)
        floor = where(STEERED, _STEERING_FLOOR, _WATCHING_FLOOR)
        astray = controller.of_derivatives(trial, states, RTOL, floor)
        steers = _READY & (error <= 1) & (astray > 0) & (astray > where(STEERED, error, 1))
        steers &= _LENGTH > _SHORTEST_STEERED * (1 + TIME)
        error = where(steers, astray, error)
        judged = {_ERROR: held(error), ACCEPTED: _READY & (error <= 1)}
        return judged | {STEERED: STEERED | steers, _IS_STIFF: trial.is_stiff}

    def _piece(self) -> Program:
        """Unless a switch or a lag may read it, most of it is needed only if the step passes the target."""
        lane, of_peaks = self.lane, self.lane.instant({}, TIME)
        read = set(graph.order(map(of_peaks, self.flow.summits.of.values())))
        always, seldom = {PIECE_START: TIME, PIECE_LENGTH: _LENGTH}, dict[Node, Node]()
        for x, terms in self._trial.terms.items():
            writes = always if self.jumps or self.past or x in read else seldom
            writes.update(zip(lane.terms(x), terms, strict=True))
        passing = program.when(ACCEPTED & (END > TARGET), assign(only_where(ACCEPTED, seldom)))
        return assign(only_where(ACCEPTED, always)), passing

    def _kept(self) -> dict[Node, Node]:
        if not self.past:
            return {}
        states = {name: ahead(self.lane.at.states[name]) for name in self.past.states}
        terms = {name: self.lane.terms(x) if x in self.lane.rates else [x] for name, x in states.items()}
        return self.past.kept(ACCEPTED, TIME, _LENGTH, terms)

    def _taken(self) -> dict[Node, Node]:
        trial = self._trial
        writes: dict[Node, Node | float] = {x: trial.ends[x] for x in self.lane.rates}
        writes |= {slope(x): trial.slopes[x] for x in self.lane.rates}
        writes |= {TIME: END, STALE: CUT, JUMPED: 0, FIRINGS: 0}
        writes[_CRAMPED] = where(CUT & (END - TIME < _LENGTH * _CRAMPED_SHARE), _CRAMPED + 1, 0)
        writes[_UNSTABLE] = _UNSTABLE + (_IS_STIFF & (_LENGTH < _STIFF_LENGTH))
        factor = controller.growth(_ERROR, self.method.order, _REJECTED)
        proposed = _LENGTH * where(ACCEPTED, factor, minimum(factor, where(_ERROR <= 1, 0.5, 1)))
        # A step that the evening cut short, or that a switch did, says nothing against a longer one.
        if self.flow.is_daily:
            proposed = where(ACCEPTED & (factor >= 1), graph.maximum(proposed, _PROPOSED), proposed)
        proposed = where(CUT & ACCEPTED, _PROPOSED, proposed)
        tried = {_PROPOSED: proposed, _REJECTED: ~ACCEPTED, TRIED: TRIED + 1}
        undone = {x.crossed: x.crossed & (ACCEPTED | ~_READY) for x in self.flow.switches.listed}
        return only_where(ACCEPTED, writes) | only_where(_READY, tried) | undone

    def _checked(self) -> dict[Node, Node]:
        switches = sum(each.mode.size for each in self.flow.switches.listed)
        is_short = _PROPOSED < TIME * _RESOLUTION + _SHORTEST
        is_over = TRIED > limits.STEPS + TIME * limits.STEPS_EACH_DAY
        if self.gives_up:
            is_over |= _UNSTABLE > _MOST_UNSTABLE + _MORE_FOR_EACH * sum(x.size for x in self.lane.rates)
        reasons: dict[Node, Node | float] = {is_short: self.codes[TOO_SHORT], is_over: self.codes[TOO_MANY]}
        if switches:
            reasons[_CRAMPED > _MOST_CRAMPED + switches] = CULPRIT
        if self.past:
            reasons[self.past.is_too_short(self.lane.instant({}, TIME))] = self.codes[lags.TOO_LONG]
        return self._failed({_READY & holds: code for holds, code in reasons.items()})

    def _step(self, watched: Iterable[Node]) -> Program:
        flow, trial = self.flow, self._trial
        is_ready = (TIME <= TARGET) & self._has_day_left & ~self._is_unsettled
        now = {x: where(_READY, ahead(x), 0) for x in watched}
        body = (
            assign(watch.alarm(now)),
            assign(watch.noted(now)),
            assign(self._lengths()),
            *trial.stages,
            assign(self._judged()),
            *self._piece(),
            *flow.switches.search(self.lane, trial.ends),
            assign({ACCEPTED: ACCEPTED & is_resolved(flow.summits.unresolved(self.lane))}),
            assign(flow.summits.stepped(self.lane, ACCEPTED)),
            assign(self._kept()),
            assign(self._taken()),
            assign(self._checked() | self.jumps.noted()),
        )
        return assign({_READY: is_ready}), program.when(_READY, *body)

    def turn(self, watched: Iterable[Node]) -> Program:
        """What each busy lane does next. `watched` has the states that should stay above zero."""
        jump: list[Statement] = []
        if self.jumps:
            broken = self._broken(lags.ORDER, graph.nudged(TIME, LATE))
            endless = self._failed({FIRINGS > limits.FIRINGS: CULPRIT})
            jump.append(self.jumps.one(TIME <= TARGET, broken, assign(endless)))
        return self._refreshed(), *jump, *self._step(watched)
