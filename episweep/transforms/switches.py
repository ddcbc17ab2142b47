"""Located switches: no step crosses an instant at which the equations jump or bend.

A *switch* is a comparison, a rounding, or the choice of a minimum, maximum or `abs`, that reads time or a state that
moves. Through a step it is held at its *mode*, so the method sees smooth equations. The step is then searched for the
first instant at which a switch has left its mode, and is cut there.
"""

import math
from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

from episweep.integrators.dense import Samples, shares
from episweep.ir import graph, ops, program
from episweep.ir.graph import Node, apply, where
from episweep.ir.program import Program, Role, assign, beside, variable
from episweep.transforms.lane import ACCEPTED, ATOL, END, TIME, Lane, time_at

CUT = variable(Role.LOCAL, "cut")  # whether the step on trial ends at a switch
_BEFORE, _HALVINGS = (variable(Role.LOCAL, name) for name in ("before the switch", "halvings"))
_MOST_HALVINGS = 80  # Away from time 0, two neighbouring floats are reached sooner.
_ROUNDINGS = (ops.FLOOR, ops.CEIL, ops.RINT, ops.FLOORDIV)
_SLACK = 1e-12  # by which one side of a bend must pass the other, so that rounding alone moves nothing
_SHORTEST_RESOLVED = 1e-3  # days


class Switch(NamedTuple):
    """Its graphs read the modes of the switches within it."""

    mode: Node  # a variable
    live: Node  # what that would be now
    level: (
        Node  # whose passing through some value moves it; for a comparison, through 0 upwards makes it true
    )
    reason: str  # for failing, if it never rests
    order: int = 1  # of the derivative of the states that it may break

    @property
    def crossed(self) -> Node:
        """A variable: whether it moved at the lane's time, and that has still to be acted on."""
        return beside(self.mode, "crossed", Role.STATE)

    def has_left(self, at: graph.Rewrite) -> Node:
        live = at(self.live)
        return (live < self.mode) | (live > self.mode)


def _chatters(node: Node) -> str:
    leaves = (x for x in graph.order([node]) if x.op in (ops.STATE, ops.LAGGED, ops.PARAMETER, ops.TIME))
    names = dict.fromkeys("time" if x.op is ops.TIME else str(x.data) for x in leaves)
    return f"the switch on {' and '.join(list(names)[:4])} chatters"


def curving(node: Node, moving: Set[str]) -> tuple[bool, bool]:
    """Whether it is other than a straight line in time; and whether time itself, and not a state, makes it so."""
    timed = graph.depending([node], lambda x: x.op is ops.TIME)

    def is_straight(x: Node) -> bool:
        sides = [each in timed for each in x.args]
        is_sum = x.op in (ops.TIME, ops.ADD, ops.SUB, ops.NEG, ops.BARRIER, ops.VIEW, ops.SCATTER)
        is_scaled = x.op in (ops.MUL, ops.DIV) and not (all(sides) if x.op is ops.MUL else sides[1])
        return is_sum or is_scaled or x.op is ops.LAGGED or (x.op is ops.WHERE and not sides[0])

    by_time = not all(map(is_straight, timed))
    of_states = any(
        x.op is ops.LAGGED or (x.op is ops.STATE and x.data in moving) for x in graph.order([node])
    )
    return by_time or of_states, by_time


class Switches:
    """Called on equations, it gives them with each switch held at its mode, and lists the switches, inner first."""

    def __init__(self, moving: Set[str], phase: str) -> None:
        self.moving, self._phase = moving, phase
        self.listed: list[Switch] = []
        self._flowing: dict[Node, bool] = {}
        self._held = graph.Rewrite(self._rule)

    def flows(self, root: Node) -> bool:
        known = self._flowing
        for x in graph.order([root], lambda x: () if x in known else x.args):
            if x not in known:
                is_own = x.op is ops.TIME or (x.op is ops.STATE and x.data in self.moving)
                known[x] = is_own or any(known[each] for each in x.args)
        return known[root]

    def _mode(self, like: Node) -> Node:
        return variable(Role.STATE, f"mode {len(self.listed)} {self._phase}", like.shape)

    def _switch(self, live: Node, level: Node) -> Node:
        self.listed.append(
            Switch(self._mode(live), live, graph.broadcast(level, live.shape), _chatters(live))
        )
        return self.listed[-1].mode

    def _exceeds(self, a: Node, b: Node) -> Node:
        slack = (abs(a) + abs(b)) * _SLACK + ATOL
        return self._switch(a - b > graph.held(where(self._mode(a), -slack, slack)), a - b)

    def _rule(self, node: Node) -> Node | None:
        if not node.op.is_elementwise or not self.flows(node):
            return None
        a, b = node.args[0], node.args[-1]
        if node.op in (ops.LT, ops.LE):
            return graph.condition(self._switch(node, b - a))
        if node.op in _ROUNDINGS:
            return self._switch(node, a / b if node.op is ops.FLOORDIV else a)
        if node.op is ops.MOD:
            return a - b * self._switch(apply(ops.FLOORDIV, a, b), a / b)
        if node.op in (ops.MIN, ops.MAX):
            return where(self._exceeds(a, b) if node.op is ops.MIN else self._exceeds(b, a), b, a)
        return where(self._exceeds(-a, a * 0), -a, a) if node.op is ops.ABS else None

    def __call__(self, node: Node) -> Node:
        """A root or a logarithm may have no value just past the switch that guards it. The switch then acts at once."""
        held = self._held(node)
        if held is node or node.is_condition or not any(x.op.is_steep for x in graph.order([held])):
            return held
        return where(apply(ops.ISNAN, held), node, held)

    def of_event(self, when: Node, reason: str, order: int = 1) -> Node:
        """The switches that an event's condition brings in are known by that event."""
        known, held = len(self.listed), self(when)
        self.listed[known:] = [each._replace(reason=reason, order=order) for each in self.listed[known:]]
        return held

    def first(self) -> dict[Node, float]:
        return {x: 0 for each in self.listed for x in (each.mode, each.crossed)}

    def settled(self, at: graph.Rewrite, waiting: Mapping[Node, Node]) -> dict[Node, Node]:
        """Each mode at an instant, but for the elements that are still `waiting` their turn."""
        modes: dict[Node, Node] = {}
        for each in self.listed:
            live = graph.Rewrite(given=modes)(at(each.live))
            modes[each.mode] = where(waiting.get(each.mode, 0), each.mode, live)
        return modes

    def _have_left(self, lane: Lane, time: Node, among: Iterable[Switch]) -> Node:
        at = lane.instant(lane.in_piece(time), time)
        return graph.anywhere(each.has_left(at) for each in among)

    def _scan(self, lane: Lane) -> dict[Node, Node]:
        """The first of some instants at which a switch has left its mode.

        One that curves may leave and come back. So it is tried along the step, and where it comes nearest to leaving.
        """
        curved = [x for x in self.listed if curving(x.level, self.moving)[0]]
        first = where(self._have_left(lane, END, self.listed), END, math.inf)
        nearest, unresolved = END, []
        for each in curved:
            sign = where(each.mode, -1, 1)
            samples = Samples(lambda x: lane.along_step(x)(each.level) * sign, lane.degree)  # noqa: B023
            unresolved += [samples.is_unresolved()] * curving(each.level, self.moving)[1]
            if each.live.is_condition:
                share, level = samples.summit()
                time = where((level > 0) & (share > 0), TIME + (END - TIME) * share, END)
                nearest = graph.minimum(nearest, graph.reduce(ops.MIN, where(samples.may_pass(0), time, END)))
        for time in [nearest, *map(time_at, shares(lane.degree)[1:-1])] if curved else ():
            first = where(self._have_left(lane, time, curved), graph.minimum(first, time), first)
        stands = ACCEPTED & is_resolved(unresolved)
        is_cut = stands & (first < math.inf)
        return {ACCEPTED: stands, CUT: is_cut, END: graph.held(where(is_cut, first, END))}

    def search(self, lane: Lane, ends: Mapping[Node, Node]) -> Program:
        """Cut an accepted step at its first switch, by bisection. `ends` has the variables for its last values."""
        if not self.listed:
            return (assign({CUT: 0}),)
        middle = (_BEFORE + END) * 0.5
        has_left = self._have_left(lane, middle, self.listed)
        halve = {_BEFORE: where(has_left, _BEFORE, middle), END: where(has_left, middle, END)}
        is_wide = CUT & (middle > _BEFORE) & (middle < END) & (_HALVINGS < _MOST_HALVINGS)
        values = lane.in_piece(END)
        cut = {ends[x]: value for x, value in values.items()}
        cut |= {each.crossed: each.has_left(lane.instant(values, END)) for each in self.listed}
        return assign(self._scan(lane)), program.when(
            CUT,
            assign({_BEFORE: TIME, _HALVINGS: 0}),
            *program.each_while("halving", is_wide, assign(halve | {_HALVINGS: _HALVINGS + 1})),
            assign(program.only_where(CUT, cut)),
        )


def is_resolved(unresolved: Iterable[Node]) -> Node:
    """Whether the step on trial is short enough for some functions of time that its error does not see."""
    return ~graph.anywhere(unresolved) | (END - TIME < _SHORTEST_RESOLVED)
