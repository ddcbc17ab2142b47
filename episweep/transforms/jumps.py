"""What happens at an instant: switches that were crossed take their new modes, and then events fire, in order.

Each of these is one *jump*, and a lane makes one in each turn of its loop. Its time depends on the parameters: by the
implicit function theorem, it is late by δ = −dg / ġ, where g is the level of the switch. Times here have no derivative,
so the states carry that instead. They gain their old slopes times δ before the jump, and lose their new slopes times δ
after it (the saltation matrix). These are nudges, which change no value.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from episweep.ir import derivatives, graph, numbers, ops, program
from episweep.ir.graph import Node, held, nudged, where
from episweep.ir.program import Program, Role, assign, only_where, variable
from episweep.transforms.lags import ORDER, SMOOTH
from episweep.transforms.lane import STALE, TIME, Lane, slope
from episweep.transforms.summits import Summits
from episweep.transforms.switches import Switches

ENDLESS = "the event {} fires for ever"
JUMPED = variable(Role.STATE, "has jumped")  # since the last step
FIRINGS = variable(Role.STATE, "the firings")  # since then
CULPRIT = variable(Role.STATE, "the culprit")  # the reason to give, if the last jump proves one too many
LATE = variable(Role.STATE, "the lateness")  # δ. Only its derivative means anything.
_OWED = variable(Role.STATE, "the nudge is owed")  # that which follows a jump
_WAITING = variable(Role.STATE, "a jump is waiting")
_JUMPING = variable(Role.LOCAL, "jumping")


class Trigger(NamedTuple):
    """An event, with the switches in its condition held."""

    name: str
    when: Node
    changes: Mapping[Node, Node]  # an equation for each variable that it sets
    repeats: bool = False  # It fires again if its condition still holds afterwards.

    def _own(self, what: str) -> Node:
        return variable(Role.STATE, f"event {self.name} {what}", self.when.shape)

    @property
    def was_true(self) -> Node:
        return self._own("was true")

    @property
    def is_due(self) -> Node:
        return self._own("is due")

    @property
    def late(self) -> Node:
        """The δ of the jump that set it off."""
        return self._own("is late")

    @property
    def reason(self) -> str:
        return ENDLESS.format(self.name)


def _first(waiting: Sequence[Node], may: Node) -> list[Node]:
    """Masks that hold only for the first element that is waiting, in any of these, and only if it `may` go."""
    chosen = []
    for each in waiting:
        rank = numbers.literal(np.arange(float(each.size)).reshape(each.shape))
        least = graph.reduce(ops.MIN, where(each, rank, math.inf))
        chosen.append(may & (rank <= least) & each if each.shape else may & each)
        may &= ~graph.anywhere([each])
    return chosen


@dataclass(frozen=True)
class Jumps:
    lane: Lane
    switches: Switches
    triggers: Sequence[Trigger]
    summits: Summits
    codes: Mapping[str, int]  # of the reasons for failing

    def __bool__(self) -> bool:
        return bool(self.switches.listed or self.triggers)

    @property
    def _crossed(self) -> list[Node]:
        return [each.crossed for each in self.switches.listed]

    @property
    def are_waiting(self) -> Node:
        return _WAITING if self else graph.constant(0)

    def noted(self) -> dict[Node, Node]:
        """After a switch has been crossed, or an event has fallen due."""
        return {_WAITING: graph.anywhere([*self._crossed, *(each.is_due for each in self.triggers)])}

    def first(self) -> dict[Node, float]:
        own = [
            JUMPED,
            FIRINGS,
            CULPRIT,
            LATE,
            _OWED,
            *(x for each in self.triggers for x in (each.is_due, each.late)),
        ]
        return self.switches.first() | dict.fromkeys(own, 0.0)

    def _noticed(self, holds: Node, time: Node) -> Program:
        """Once some states or modes have changed in the lanes where this `holds`: the other modes, and the events."""
        at = self.lane.instant({}, time)
        modes = self.switches.settled(at, {each.mode: each.crossed for each in self.switches.listed})
        # While a switch is crossed, a condition may be between two values.
        is_whole = holds & ~graph.anywhere(self._crossed)
        events = {}
        for each in self.triggers:
            is_true = at(each.when)
            events[each.is_due] = each.is_due | (is_whole & is_true & ~each.was_true)
            events[each.was_true] = where(is_whole, is_true, each.was_true)
        summits = self.summits.after_jump(at, time, holds & ~self.are_waiting)
        return assign(only_where(holds, modes)), assign(events), assign(self.noted()), assign(summits)

    def restart(self) -> Program:
        """When the states have been set from outside, as at the start, or in the morning."""
        cleared = [*self._crossed, FIRINGS, LATE, _OWED, *(each.late for each in self.triggers)]
        return assign({**dict.fromkeys(cleared, 0), JUMPED: 1}), *self._noticed(graph.constant(1), TIME)

    def _lateness(self, chosen: Sequence[Node]) -> Node:
        at = self.lane.instant({}, TIME)
        pairs = zip(self.switches.listed, chosen, strict=True)
        level = graph.total(graph.reduce(ops.ADD, where(mask, at(each.level), 0)) for each, mask in pairs)
        motion = {TIME: graph.constant(1), **{x: slope(x) for x in self.lane.rates}}
        speed = held(derivatives.jvp([level], motion).get(level, graph.constant(0)))
        return -level / where(abs(speed) > 0, speed, 1)

    def one(self, may: Node, *then: program.Statement) -> program.If:
        """The next jump of each lane that `may` make one. `then` can read its ORDER and how LATE it is."""
        crossing = _first(self._crossed, _JUMPING)
        firing, may_fire = [], _JUMPING & ~graph.anywhere(self._crossed)
        for each in self.triggers:  # The elements of one event fire together.
            firing.append(may_fire & each.is_due)
            may_fire &= ~graph.anywhere([each.is_due])
        events = list(zip(self.triggers, firing, strict=True))

        late = self._lateness(crossing)
        culprit, order = CULPRIT, graph.constant(SMOOTH)
        for switch, mask in zip(self.switches.listed, crossing, strict=True):
            culprit = where(graph.anywhere([mask]), self.codes[switch.reason], culprit)
            order = where(graph.anywhere([mask]), switch.order, order)
        for event, mask in events:
            count = graph.maximum(graph.reduce(ops.ADD, graph.number(mask)), 1)
            late += graph.reduce(ops.ADD, where(mask, event.late, 0)) / count
            culprit = where(graph.anywhere([mask]), self.codes[event.reason], culprit)
        forward = {x: nudged(x, held(slope(x)) * LATE) for x in self.lane.rates}

        time = nudged(TIME, LATE)
        at = self.lane.instant({}, time)
        writes = self.summits.before_jump(at, time, _JUMPING & ~JUMPED)
        for switch, mask in zip(self.switches.listed, crossing, strict=True):
            writes[switch.crossed] = switch.crossed & ~mask
        for event, mask in events:
            for x, new in event.changes.items():
                writes[x] = where(mask if x.shape else graph.anywhere([mask]), at(new), writes.get(x, x))
            writes[event.is_due] = event.is_due & ~mask
            writes[event.late] = where(_JUMPING & ~event.is_due & ~at(event.when), LATE, event.late)
            writes[event.was_true] = where(mask, 0, event.was_true) if event.repeats else event.was_true
        writes[FIRINGS] = FIRINGS + graph.anywhere(firing)
        writes |= only_where(_JUMPING, {JUMPED: 1, STALE: 1, _OWED: 1})
        return program.when(
            may & self.are_waiting,
            assign({_JUMPING: may & self.are_waiting}),
            assign({LATE: where(_JUMPING, late, LATE), CULPRIT: culprit, ORDER: order}),
            assign(only_where(_JUMPING, forward)),
            assign(writes),
            *self._noticed(_JUMPING, time),
            *then,
        )

    def paid(self, holds: Node) -> dict[Node, Node]:
        """Once the slopes after a jump are known. The nudge changes their derivatives, so they are stale again."""
        back = {x: nudged(x, -held(slope(x)) * LATE) for x in self.lane.rates}
        return only_where(holds & _OWED, back) | only_where(holds, {STALE: _OWED, _OWED: 0})
